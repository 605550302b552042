"""Compiled CPU kernels for the built-in networks and the paper's loss. Plain torch does the same everywhere else."""

import os
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from eftlearn.errors import EftlearnWarning
from eftlearn.machine.threads import thread_count

if TYPE_CHECKING:
    from eftlearn.models.kernels.classifier import CompiledClassifier


def usable(*tensors: Tensor) -> bool:
    """Only training and scoring, within `own_threads`, use kernels: they cannot be traced or differentiated twice."""
    if not thread_count() or os.environ.get("EFTLEARN_KERNELS") == "0" or torch.is_autocast_enabled("cpu"):
        return False
    return all(tensor.is_cpu and tensor.dtype == torch.float32 for tensor in tensors) and _can_compile()


def compiled(model: Any, *tensors: Tensor) -> "CompiledClassifier | None":
    """The kernel for a whole classifier as it now is, if there is one that can run on these tensors."""
    if not usable(*tensors, *model.networks.parameters()) or not model.built_in:
        return None
    from eftlearn.models.kernels.classifier import CompiledClassifier
    from eftlearn.models.kernels.heads import head_of

    head = head_of(model)
    return CompiledClassifier(model.networks, head) if head and usable(*head[:4]) else None


@cache
def _can_compile() -> bool:
    try:
        from eftlearn.models.kernels.compiler import vector_unit

        vector_unit()
    except (ImportError, OSError, RuntimeError) as error:
        warnings.warn(
            f"The CPU kernels cannot be compiled here ({error}), so the networks run in plain torch, which is slower. "
            "Reinstall llvmlite, or set EFTLEARN_KERNELS=0 to do without.",
            EftlearnWarning,
            stacklevel=1,
        )
        return False
    return True
