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

_LONGEST_SIDE = 1024


class Soap(torch.optim.Optimizer):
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
                        stack = parameter.reshape(_stack_shape(parameter))
                        self._update(stack, parameter.grad.reshape(stack.shape), self.state[parameter], group)
                        if not parameter.is_contiguous():  # reshape may have made a copy
                            parameter.copy_(stack.view_as(parameter))
        return loss

    def _update(self, weight: Tensor, gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> None:
        beta_1, beta_2 = group["betas"]
        if not state:
            state.update(count=0, mean=torch.zeros_like(weight), square=torch.zeros_like(weight))
            for side, size in (("left", weight.shape[1]), ("right", weight.shape[2])):
                state[side] = weight.new_zeros(len(weight), size, size)
                state[f"q_{side}"] = torch.eye(size).to(weight).repeat(len(weight), 1, 1)
        count = state["count"] = state["count"] + 1
        q_left, to_left, q_right = state["q_left"], state["q_left"].mT, state["q_right"]

        state["mean"].lerp_(gradient, 1 - beta_1)
        state["square"].lerp_(to_left.bmm(gradient).bmm(q_right).square_(), 1 - beta_2)
        direction = to_left.bmm(state["mean"]).bmm(q_right).div_(state["square"].sqrt().add_(group["eps"]))
        step_size = group["lr"] * (1 - beta_2**count) ** 0.5 / (1 - beta_1**count)
        weight.baddbmm_(
            q_left.bmm(direction), q_right.mT, beta=1 - group["lr"] * group["weight_decay"], alpha=-step_size
        )

        state["left"].baddbmm_(gradient, gradient.mT, beta=beta_2, alpha=1 - beta_2)
        state["right"].baddbmm_(gradient.mT, gradient, beta=beta_2, alpha=1 - beta_2)
        if count % group["refresh"] == 0 or count < group["refresh"]:
            new_left, new_right = _power_step(state["left"], q_left), _power_step(state["right"], q_right)
            # Carry the second moment into the new basis as a variance is carried.
            state["square"] = (new_left.mT @ q_left).square_() @ state["square"] @ (q_right.mT @ new_right).square_()
            state["q_left"], state["q_right"] = new_left, new_right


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
    image = image / size + 1e-6 * basis
    order = (basis * image).sum(dim=1, keepdim=True).argsort(dim=2, descending=True, stable=True)
    return torch.linalg.qr(image.take_along_dim(order, dim=2)).Q
