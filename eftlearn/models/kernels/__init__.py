"""Compiled CPU code that repeats the built-in models and the paper's loss. Plain torch does the same everywhere else.

    This module     repeats
    layers          `Networks.forward`, and its gradient
    heads, polar    `radii_and_angles` and `excess_terms` of the quadratic classifiers, and their gradient
    loss            `losses.quadratic`, with the training points and the damping of `training.steps.objective`

`classifier` joins the three in one pass over each of the `blocks` of events. `networks` offers `layers` alone to
autograd, for every other model and loss.

They are written in a small `language`, with its `values` and `elementary` functions, which the `compiler` hands to
LLVM. numba would give code as fast, but takes ten times as long to compile it: see "Speed" in docs/method.md.
Those modules need llvmlite, so they are imported only when a kernel is about to run.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from eftlearn.errors import EftlearnWarning
from eftlearn.machine.threads import thread_count
from eftlearn.models.accelerator import Accelerator
from eftlearn.models.kernels.heads import head_of
from eftlearn.models.kernels.points import TrainingPoints
from eftlearn.models.networks import Networks
from eftlearn.models.ratio import Classifier

if TYPE_CHECKING:
    from eftlearn.models.kernels.classifier import CompiledClassifier, CompiledLoss

_has_failed = False


class CpuKernels(Accelerator):
    """Runs a model's work in a kernel wherever there is one for it."""

    def network_outputs(self, networks: Networks, x: Tensor) -> Tensor | None:
        layers = list(networks.layers.parameters())
        n_inputs = layers[0].shape[2] - 1
        activation = networks.activation_name
        if activation is None or x.requires_grad or x.shape[:-1] != (n_inputs,) or not _usable(x, *layers):
            return None
        with _giving_up_on_failure():
            from eftlearn.models.kernels.networks import run_networks

            return run_networks(x, layers, activation).view(networks.members, networks.n_outputs, x.shape[1])
        return None

    def excess_terms(self, classifier: Classifier, x: Tensor) -> Tensor | None:
        compiled = compiled_classifier(classifier, x)
        return compiled.excess_terms(x) if compiled else None


def compiled_classifier(classifier: Classifier, *tensors: Tensor) -> "CompiledClassifier | None":
    """The kernel for a whole classifier as it now is, if there is one that can run on these tensors."""
    if not _usable(*tensors, *classifier.networks.parameters()) or not classifier.built_in:
        return None
    head = head_of(classifier)
    if head is None or not _usable(head.gain, head.offset, head.gain_on_mean, head.scale):
        return None
    with _giving_up_on_failure():
        from eftlearn.models.kernels.classifier import CompiledClassifier

        return CompiledClassifier(classifier.networks, head)
    return None


def compiled_loss(classifier: "CompiledClassifier", points: TrainingPoints) -> "CompiledLoss | None":
    """The kernel for the paper's loss of that classifier, unless it cannot be compiled."""
    with _giving_up_on_failure():
        from eftlearn.models.kernels.classifier import CompiledLoss

        return CompiledLoss(classifier, points)
    return None


def _usable(*tensors: Tensor) -> bool:
    """Only training and scoring, within `own_threads`, use kernels: they cannot be traced or differentiated twice."""
    if _has_failed or os.environ.get("EFTLEARN_KERNELS") == "0":
        return False
    if not thread_count() or torch.is_autocast_enabled("cpu"):
        return False
    return all(tensor.is_cpu and tensor.dtype == torch.float32 for tensor in tensors)


@contextmanager
def _giving_up_on_failure() -> Iterator[None]:
    """If llvmlite cannot be loaded or cannot compile, warn, and leave all further work to torch."""
    global _has_failed
    try:
        yield
    except (ImportError, OSError) as error:
        _has_failed = True
        warnings.warn(
            f"The CPU kernels cannot be compiled here ({error}), so the networks run in plain torch, which is slower. "
            "Reinstall llvmlite, or set EFTLEARN_KERNELS=0 to do without.",
            EftlearnWarning,
            stacklevel=1,
        )
