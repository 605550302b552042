"""The paper's loss, eq. (10), summed over the training points, and its gradient.

Events are taken a chunk at a time, so the memory needed does not grow with the size of the mini-batch.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eftlearn.models import kernels
from eftlearn.models.losses import LOSSES, quadratic
from eftlearn.models.ratio import Classifier
from eftlearn.threads import in_threads, own_threads
from eftlearn.training.data import EventTensors
from eftlearn.training.plugins import loss_of
from eftlearn.training.wilson import WilsonPoints

# Numbers in a chunk's largest tensor: on a CPU few enough to stay in cache, on a GPU enough to fill it.
_CHUNK_NUMBERS = {"cpu": 2**19, "other": 2**26}
_QUIET = 0.02


class Objective(nn.Module):
    """The loss of a classifier at the Wilson points.

    A weight is a squared amplitude, so the noise in its linear term grows with the mean squared term b(x). With
    damping, an event's gradient is multiplied by (1 + b / 0.02)^-damping for the learned b of the point's
    coefficients. A factor that depends on x alone leaves the optimum where it is, and the reported loss has none.

    Attributes:
        trained: Every parameter of the model that is not frozen.
        members: The size of the ensemble.
        built_in: Whether model and loss are ours, so that a CPU can run them in kernels and on several threads.
    """

    squares: Tensor
    monomials: Tensor
    weighted: Tensor
    importance: Tensor

    def __init__(self, model: Classifier, wilson: WilsonPoints, loss: Any) -> None:
        super().__init__()
        self.model, self.loss = model, loss_of(loss)
        self.members, self.built_in = model.networks.members, model.built_in and self.loss in LOSSES.values()
        self._compiled_loss: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None = None
        monomials = model.basis.monomials(wilson.points)[:, 1:]
        weighted = wilson.importance[:, None] * monomials
        importance = wilson.importance[:, None] if np.ptp(wilson.importance) else wilson.importance[:1, None]
        self._total = np.concatenate([[2 * wilson.importance.sum()], weighted.sum(axis=0)])
        self.damping, self._normalised = wilson.damping, wilson.normalised
        squares = monomials * np.equal(*model.basis.pairs)[1:]
        squares /= _QUIET * squares.sum(axis=1, keepdims=True)
        buffers = {"monomials": monomials, "weighted": weighted, "importance": importance, "squares": squares}
        for name, array in buffers.items():
            self.register_buffer(name, torch.from_numpy(array).float(), persistent=False)

    @property
    def trained(self) -> list[nn.Parameter]:
        return [parameter for parameter in self.model.parameters() if parameter.requires_grad]

    def norm(self, mean_terms: np.ndarray) -> float:
        """The mean over events of w(c) + w(0), summed over the points, unless their importance allows for it."""
        return 1.0 if self._normalised else abs(float(self._total @ mean_terms))

    def chunks(self, events: EventTensors) -> Iterator[EventTensors]:
        networks = self.model.networks
        per_event = max(networks.numbers_per_event, networks.members * len(self.monomials))
        numbers = _CHUNK_NUMBERS["cpu" if events.x.is_cpu else "other"]
        return events.chunks(max(256, 2 ** round(np.log2(numbers / per_event))))

    def value(self, excess_terms: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """The loss summed over members, points and events, and its gradient in u = r - 1, (M, K, n)."""
        u = torch.bmm(self.monomials.expand(len(excess_terms), -1, -1), excess_terms)
        return self.loss(u, self.weighted @ w[1:], self.importance * w[:1])

    def value_and_gradient(self, events: EventTensors) -> tuple[Tensor, list[Tensor]]:
        """That sum, and its gradient in the parameters `trained`."""
        parameters = self.trained

        @torch.enable_grad()
        def of_chunk(chunk: EventTensors) -> tuple[Tensor, tuple[Tensor, ...]]:
            excess_terms = self.model.excess_terms(chunk.x)
            self.members = len(excess_terms)
            value, slope = self._value_and_slope(excess_terms.detach(), chunk.w)
            return value, torch.autograd.grad(excess_terms, parameters, slope, materialize_grads=True)

        total = events.w.new_zeros((), dtype=torch.float64)
        gradients = [torch.zeros_like(parameter) for parameter in parameters]
        with own_threads(events.x.is_cpu and self.built_in):
            for value, parts in in_threads(of_chunk, self.chunks(events)):
                total += value
                torch._foreach_add_(gradients, parts)
        return total, gradients

    def ensemble_value(self, events: EventTensors, keep: Callable[[Tensor], None]) -> Tensor:
        """The summed loss of the mean of the members. Its terms, (T - 1, n), go to `keep` a chunk at a time."""

        @torch.no_grad()
        def of_chunk(chunk: EventTensors) -> tuple[Tensor, Tensor]:
            mean = self.model.excess_terms(chunk.x).mean(dim=0, keepdim=True)
            kernel = self._kernel(mean, chunk.w)
            return (kernel(mean, chunk.w) if kernel else self.value(mean, chunk.w))[0], mean[0]

        values = []
        with own_threads(events.x.is_cpu and self.built_in):
            for value, terms in in_threads(of_chunk, self.chunks(events)):
                values.append(value)
                keep(terms)
        return torch.stack(values).sum()

    def _value_and_slope(self, excess_terms: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """The loss, and its damped gradient in the terms, (M, T - 1, n). The kernel must do just the same."""
        if kernel := self._kernel(excess_terms, w):
            return kernel(excess_terms, w)
        value, slope = self.value(excess_terms, w)
        if self.damping:
            noise = torch.bmm(self.squares.expand(len(slope), -1, -1), excess_terms)
            slope *= noise.clamp_min_(0).add_(1).log_().mul_(-self.damping).exp_()
        return value, torch.bmm(self.monomials.T.expand(len(slope), -1, -1), slope)

    def _kernel(self, excess_terms: Tensor, w: Tensor) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None:
        if self.loss is not quadratic or not kernels.usable(excess_terms, w, self.monomials):
            return None
        if self._compiled_loss is None:
            from eftlearn.models.kernels.loss import QuadraticLoss

            self._compiled_loss = QuadraticLoss(self.monomials, self.squares, self.importance, self.damping)
        return self._compiled_loss
