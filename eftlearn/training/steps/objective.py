"""The paper's loss, eq. (10), summed over the training points c_k, and its gradient.

    loss = sum over members, points k and events of   importance_k [w(c_k) f^2 + w(0) (1 - f)^2],   f = 1 / (1 + r)

The paper has one member and an importance of 1. `models/losses.py` has the expression in brackets, and others that may
replace it. A polynomial at the points is a matrix product: r(c_k) - 1 = monomials @ excess_terms.

On a CPU, `models/kernels` repeats `Objective._by_autograd` for the built-in quadratic classifiers as compiled code.
Events are taken a chunk at a time, so the memory needed does not grow with the size of the mini-batch.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eftlearn.machine.threads import in_threads, own_threads
from eftlearn.models import kernels
from eftlearn.models.kernels.points import TrainingPoints
from eftlearn.models.losses import LOSSES, LossAndSlope, quadratic
from eftlearn.models.ratio import Classifier
from eftlearn.training.data import EventTensors
from eftlearn.training.plugins import loss_of
from eftlearn.training.points.wilson import WilsonPoints

# Numbers in a chunk's largest tensor: on a CPU few enough to stay in cache, on a GPU enough to fill it.
_CPU_CHUNK_NUMBERS = 2**19
_GPU_CHUNK_NUMBERS = 2**26
_SMALLEST_CHUNK = 256  # events, enough for a user's batch normalisation
_COMPILED_CHUNK = 16384  # events; the kernel divides them into blocks of its own
_QUIET_SQUARED_TERM = 0.02  # below this, damping leaves an event's gradient nearly whole

LossAndGradient = tuple[Tensor, list[Tensor]]


class Objective(nn.Module):
    """The loss of a classifier at the Wilson points.

    A weight is a squared amplitude, so the noise in its linear term grows with the mean squared term b(x). With
    damping, an event's gradient is multiplied by (1 + b / 0.02)^-damping for the learned b of the point's
    coefficients. A factor that depends on x alone leaves the optimum where it is, and the reported loss has none.

    Attributes:
        members: The size of the ensemble.
        built_in: Whether model and loss are ours, so that a CPU can run them in kernels and on several threads.
        monomials: What multiplies each term of r - 1 at each point, (K, T - 1).
        importance: (K, 1), or (1, 1) if it is the same for all points.
        weighted_monomials: The product of the two.
        squares: Their product with the terms of r - 1 is b / 0.02 at each point, (K, T - 1).
    """

    monomials: Tensor
    importance: Tensor
    weighted_monomials: Tensor
    squares: Tensor

    def __init__(self, model: Classifier, wilson: WilsonPoints, loss: Any) -> None:
        super().__init__()
        self.model = model
        self.wilson = wilson
        self.loss = loss_of(loss)
        self.members = model.networks.members
        self.built_in = model.built_in and self.loss in LOSSES.values()
        monomials = model.basis.monomials(wilson.points)[:, 1:]
        importance = wilson.importance[:, None]
        is_square = np.equal(*model.basis.pairs)[1:]
        squares = monomials * is_square
        buffers = {
            "monomials": monomials,
            "importance": importance if np.ptp(importance) else importance[:1],
            "weighted_monomials": importance * monomials,
            "squares": squares / (_QUIET_SQUARED_TERM * squares.sum(axis=1, keepdims=True)),
        }
        for name, array in buffers.items():
            self.register_buffer(name, torch.from_numpy(array).float(), persistent=False)

    @property
    def damping(self) -> float:
        return self.wilson.damping

    @property
    def trained(self) -> list[nn.Parameter]:
        """Every parameter of the model that is not frozen."""
        return [parameter for parameter in self.model.parameters() if parameter.requires_grad]

    def norm(self, mean_terms: np.ndarray) -> float:
        """The mean over events of w(c) + w(0), summed over the points, unless their importance allows for it.

        Args:
            mean_terms: The mean of the weights' terms, (T,).
        """
        if self.wilson.normalised:
            return 1.0
        importance = self.wilson.importance
        at_points = (importance[:, None] * self.model.basis.monomials(self.wilson.points)[:, 1:]).sum(axis=0)
        return abs(float(np.concatenate([[2 * importance.sum()], at_points]) @ mean_terms))

    def chunks(self, events: EventTensors) -> Iterator[EventTensors]:
        networks = self.model.networks
        per_event = max(networks.numbers_per_event, networks.members * len(self.monomials))
        numbers = _CPU_CHUNK_NUMBERS if events.x.is_cpu else _GPU_CHUNK_NUMBERS
        return events.chunks(max(_SMALLEST_CHUNK, 2 ** round(np.log2(numbers / per_event))))

    def value(self, excess_terms: Tensor, w: Tensor) -> LossAndSlope:
        """The loss of the terms of r - 1, (M, T - 1, n), for events whose weights have the terms w, (T, n)."""
        u = _for_each_member(self.monomials, excess_terms)
        dw = self.weighted_monomials @ w[1:]
        w0 = self.importance * w[:1]
        return self.loss(u, dw, w0)

    def value_and_gradient(self, events: EventTensors) -> LossAndGradient:
        """The loss summed over members, points and events, and its damped gradient in the parameters `trained`."""
        with own_threads(events.x.is_cpu and self.built_in):
            parts = self._parts(events)
            total, gradients = next(parts)
            total = total.double()
            for value, more in parts:
                total += value
                gradients = list(map(torch.add, gradients, more))
        return total, gradients

    def ensemble_value(self, events: EventTensors, keep: Callable[[Tensor], None]) -> Tensor:
        """The summed loss of the mean of the members. Its terms, (T - 1, n), go to `keep` a chunk at a time."""

        @torch.no_grad()
        def of_chunk(chunk: EventTensors) -> tuple[Tensor, Tensor]:
            mean = excess_terms(chunk.x).mean(dim=0)
            return self.value(mean[None], chunk.w).value, mean

        values = []
        with own_threads(events.x.is_cpu and self.built_in):
            compiled = kernels.compiled_classifier(self.model, events.x)
            excess_terms = compiled.excess_terms if compiled else self.model.excess_terms
            for value, terms in in_threads(of_chunk, self.chunks(events)):
                values.append(value)
                keep(terms)
        return torch.stack(values).sum()

    def _parts(self, events: EventTensors) -> Iterator[LossAndGradient]:
        """Those of each chunk of the events."""
        parameters = self.trained
        loss = self._compiled_loss(events, parameters)
        if loss is None:
            return in_threads(partial(self._by_autograd, parameters), self.chunks(events))
        return in_threads(lambda chunk: loss.value_and_gradient(chunk.x, chunk.w), events.chunks(_COMPILED_CHUNK))

    def _compiled_loss(self, events: EventTensors, parameters: list[nn.Parameter]) -> Any:
        """The kernel, if there is one for this loss whose gradient is in just these parameters."""
        if self.loss is not quadratic:
            return None
        classifier = kernels.compiled_classifier(self.model, *events, self.monomials)
        if classifier is None or classifier.shapes != [parameter.shape for parameter in parameters]:
            return None
        return kernels.compiled_loss(classifier, self._training_points)

    @torch.enable_grad()
    def _by_autograd(self, parameters: list[nn.Parameter], chunk: EventTensors) -> LossAndGradient:
        excess_terms = self.model.excess_terms(chunk.x)
        self.members = len(excess_terms)  # a user's model may have other members than its networks
        value, slope_in_u = self.value(excess_terms.detach(), chunk.w)
        if self.damping:
            noise = _for_each_member(self.squares, excess_terms.detach()).clamp_min(0)
            slope_in_u *= torch.exp(-self.damping * torch.log(1 + noise))  # which is faster than a power
        slope_in_terms = _for_each_member(self.monomials.T, slope_in_u)
        return value, list(torch.autograd.grad(excess_terms, parameters, slope_in_terms, materialize_grads=True))

    @cached_property
    def _training_points(self) -> TrainingPoints:
        return TrainingPoints.from_dense(self.monomials, self.squares, self.importance, self.damping)


def _for_each_member(matrix: Tensor, stack: Tensor) -> Tensor:
    """matrix @ stack, for a stack of M matrices."""
    return torch.bmm(matrix.expand(len(stack), -1, -1), stack)
