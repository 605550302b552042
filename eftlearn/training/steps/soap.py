"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner (Vyas et al., arXiv:2409.11321).

For a weight matrix with gradient G, running means of G G^T and G^T G give the rotations Q_L and Q_R, and Adam's
second moment is kept for Q_L^T G Q_R.

Every parameter is treated as a stack of independent matrices, (N, rows, columns), and the whole stack is stepped with
batched products. A layer of the built-in networks is such a stack, with one matrix for each network. Library versions
step one matrix at a time: `benchmarks/optimiser.py` measures the difference.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_LONGEST_SIDE = 1024  # of a matrix that is rotated; the cost grows as its cube
_TRACE_OF_OLD_BASIS = 1e-6  # keeps the directions in which no gradient has pointed yet


class Soap(torch.optim.Optimizer):
    """The arguments are AdamW's. The rotations are renewed every `refresh` steps, and at each of the first."""

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float = 1e-2,
        betas: tuple[float, float] = (0.95, 0.99),
        weight_decay: float = 0.0,
        refresh: int = 10,
        eps: float = 1e-12,
    ) -> None:
        super().__init__(
            params, {"lr": lr, "betas": betas, "weight_decay": weight_decay, "refresh": refresh, "eps": eps}
        )

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None and parameter.numel():
                        self._step_parameter(parameter, parameter.grad, group)
        return loss

    def _step_parameter(self, parameter: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        stack = parameter.reshape(_stack_shape(parameter))
        self._update(stack, gradient.reshape(stack.shape), self.state[parameter], group)
        if not parameter.is_contiguous():  # reshape may have made a copy
            parameter.copy_(stack.view_as(parameter))

    def _update(self, weight: Tensor, gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> None:
        """Step a stack of matrices in place."""
        if not state:
            state.update(_initial_state(weight))
        state["count"] += 1
        _adam_in_eigenbasis(weight, gradient, state, group)
        _, beta_2 = group["betas"]
        state["left"].baddbmm_(gradient, gradient.mT, beta=beta_2, alpha=1 - beta_2)
        state["right"].baddbmm_(gradient.mT, gradient, beta=beta_2, alpha=1 - beta_2)
        if state["count"] % group["refresh"] == 0 or state["count"] < group["refresh"]:
            _refresh_eigenbasis(state)


def _initial_state(weight: Tensor) -> dict[str, Any]:
    """Adam's `mean` and `square`, the means `left` and `right` of G G^T and G^T G, and their eigenvectors Q."""
    n_matrices, rows, columns = weight.shape
    state = {"count": 0, "mean": torch.zeros_like(weight), "square": torch.zeros_like(weight)}
    for side, size in (("left", rows), ("right", columns)):
        state[side] = weight.new_zeros(n_matrices, size, size)
        state[f"q_{side}"] = torch.eye(size).to(weight).repeat(n_matrices, 1, 1)
    return state


def _adam_in_eigenbasis(weight: Tensor, gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> None:
    """W = (1 - lr decay) W - lr Q_L (Q_L^T mean Q_R / sqrt(square)) Q_R^T, with Adam's corrections for early steps."""
    beta_1, beta_2 = group["betas"]
    q_left = state["q_left"]
    q_right = state["q_right"]

    def rotated(matrices: Tensor) -> Tensor:
        return q_left.mT.bmm(matrices).bmm(q_right)

    state["mean"].lerp_(gradient, 1 - beta_1)
    state["square"].lerp_(rotated(gradient).square_(), 1 - beta_2)
    direction = rotated(state["mean"]).div_(state["square"].sqrt().add_(group["eps"]))
    step_size = group["lr"] * (1 - beta_2 ** state["count"]) ** 0.5 / (1 - beta_1 ** state["count"])
    shrinking = 1 - group["lr"] * group["weight_decay"]
    weight.baddbmm_(q_left.bmm(direction), q_right.mT, beta=shrinking, alpha=-step_size)


def _refresh_eigenbasis(state: dict[str, Any]) -> None:
    """The second moment is carried into the new basis as a variance is carried."""
    q_left = _power_step(state["left"], state["q_left"])
    q_right = _power_step(state["right"], state["q_right"])
    turn_left = q_left.mT @ state["q_left"]
    turn_right = state["q_right"].mT @ q_right
    state.update(square=turn_left.square_() @ state["square"] @ turn_right.square_(), q_left=q_left, q_right=q_right)


def _stack_shape(parameter: Tensor) -> tuple[int, ...]:
    """Scalars, vectors and matrices too large to rotate become 1 x 1 matrices, for which SOAP is Adam."""
    if parameter.ndim == 3:
        return tuple(parameter.shape)
    if parameter.ndim < 2 or max(len(parameter), parameter[0].numel()) > _LONGEST_SIDE:
        return parameter.numel(), 1, 1
    return 1, len(parameter), parameter[0].numel()


def _power_step(matrix: Tensor, basis: Tensor) -> Tensor:
    """One step of orthogonal iteration towards the eigenvectors. Unlike `eigh`, it never waits for a GPU."""
    image = matrix @ basis
    size = image.abs().amax(dim=(1, 2), keepdim=True).clamp_min(1e-30)
    image = image / size + _TRACE_OF_OLD_BASIS * basis
    eigenvalues = (basis * image).sum(dim=1, keepdim=True)
    order = eigenvalues.argsort(dim=2, descending=True, stable=True)
    return torch.linalg.qr(image.take_along_dim(order, dim=2)).Q
