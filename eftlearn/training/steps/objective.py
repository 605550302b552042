"""The paper's loss, eq. (10), summed over the training points, and its gradient.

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
from eftlearn.models.losses import LOSSES, quadratic
from eftlearn.models.ratio import Classifier
from eftlearn.training.data import EventTensors
from eftlearn.training.plugins import loss_of
from eftlearn.training.points.wilson import WilsonPoints

# Numbers in a chunk's largest tensor: on a CPU few enough to stay in cache, on a GPU enough to fill it.
_CHUNK_NUMBERS = {"cpu": 2**19, "other": 2**26}
_COMPILED_CHUNK = 16384  # events; the kernel divides them into blocks of its own
_QUIET = 0.02
_Part = tuple[Tensor, list[Tensor]]  # a chunk's loss and gradient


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
        """That sum, and its damped gradient in the parameters `trained`."""
        parameters = self.trained
        with own_threads(events.x.is_cpu and self.built_in):
            if compiled := self._compiled(events, parameters):
                parts = in_threads(compiled, events.chunks(_COMPILED_CHUNK))
            else:
                parts = in_threads(partial(self._by_autograd, parameters), self.chunks(events))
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
            mean = (compiled or self.model).excess_terms(chunk.x).mean(dim=0, keepdim=True)
            return self.value(mean, chunk.w)[0], mean[0]

        values = []
        with own_threads(events.x.is_cpu and self.built_in):
            compiled = kernels.compiled(self.model, events.x)
            for value, terms in in_threads(of_chunk, self.chunks(events)):
                values.append(value)
                keep(terms)
        return torch.stack(values).sum()

    @torch.enable_grad()
    def _by_autograd(self, parameters: list[nn.Parameter], chunk: EventTensors) -> _Part:
        """`models/kernels` does just the same for the built-in quadratic classifiers on a CPU."""
        excess_terms = self.model.excess_terms(chunk.x)
        self.members = len(excess_terms)
        value, slope = self.value(excess_terms.detach(), chunk.w)
        if self.damping:
            noise = torch.bmm(self.squares.expand(len(slope), -1, -1), excess_terms.detach())
            slope *= noise.clamp_min_(0).add_(1).log_().mul_(-self.damping).exp_()
        slope = torch.bmm(self.monomials.T.expand(len(slope), -1, -1), slope)
        return value, list(torch.autograd.grad(excess_terms, parameters, slope, materialize_grads=True))

    def _compiled(self, events: EventTensors, parameters: list[nn.Parameter]) -> Callable[[EventTensors], _Part] | None:
        classifier = kernels.compiled(self.model, *events, self.monomials) if self.loss is quadratic else None
        if classifier is None or [parameter.shape for parameter in parameters] != classifier.shapes:
            return None
        points = self._sparse_points
        return lambda chunk: classifier.value_and_gradient(*chunk, points)

    @cached_property
    def _sparse_points(self) -> Any:
        from eftlearn.models.kernels.loss import points_of

        return points_of(self.monomials, self.squares, self.importance, self.damping)
