"""Weighted classification losses for f = 1 / (1 + r), each smallest where r = E[w(c) | x] / E[w(0) | x].

    quadratic:      w(c) f^2 + w(0) (1 - f)^2            eqs. (4) and (10) of the paper; its minimum is eq. (6)
    cross-entropy:  -w(c) log(1 - f) - w(0) log f

Each is written less its value at f = 1/2, and in the small quantities u = r - 1 and dw = w(c) - w(0), so that float32
loses nothing to cancellation. Divided by the sum of w(c) + w(0), the quadratic one is the paper's loss minus 1/4.

A loss takes u, (M, K, n), for M members at K points, dw, (K, n), and w(0), (K, n) or (1, n). It returns the sum over
all three and its gradient in u, whose closed form takes a third of the operations that autograd would.
"""

from collections.abc import Callable

import torch
from torch import Tensor

Loss = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]


def quadratic(u: Tensor, dw: Tensor, w0: Tensor) -> tuple[Tensor, Tensor]:
    f = (u + 2).reciprocal_()
    v = u * f  # 1 - 2 f
    value = torch.addcmul(-2 * dw, dw.add(w0, alpha=2), v).mul_(v).sum() / 4
    return value, torch.addcmul(-2 * dw, 2 * w0, u).mul_(f.pow_(3))


def cross_entropy(u: Tensor, dw: Tensor, w0: Tensor) -> tuple[Tensor, Tensor]:
    u = u.clamp_min(1e-6 - 1)
    value = ((2 * w0 + dw) * torch.log1p(u / 2) - (w0 + dw) * torch.log1p(u)).sum()
    return value, (w0 * u - dw) / ((1 + u) * (2 + u))


def by_autograd(value_of: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Loss:
    """A loss from `value_of(r, w(c), w(0))`, which gives only the value. It runs in float64, against cancellation."""

    def loss(u: Tensor, dw: Tensor, w0: Tensor) -> tuple[Tensor, Tensor]:
        w = dw.double() + w0
        w0 = w0.double().expand_as(w).contiguous()
        with torch.enable_grad():
            r = (1 + u.double()).requires_grad_()
            value = value_of(r, w, w0).sum()
            (slope,) = torch.autograd.grad(value, r)
        return value.detach() - value_of(torch.ones_like(r), w, w0).sum(), slope.to(u.dtype).contiguous()

    return loss


LOSSES: dict[str, Loss] = {"quadratic": quadratic, "cross_entropy": cross_entropy}
