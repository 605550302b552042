"""Weighted classification losses for f = 1 / (1 + r), each smallest where r = E[w(c) | x] / E[w(0) | x].

    quadratic:      w(c) f^2 + w(0) (1 - f)^2            eqs. (4) and (10) of the paper; its minimum is eq. (6)
    cross-entropy:  -w(c) log(1 - f) - w(0) log f

Each is written less its value at f = 1/2, and in the small quantities u = r - 1 and dw = w(c) - w(0), so that float32
loses nothing to cancellation. Divided by the sum of w(c) + w(0), the quadratic one is the paper's loss minus 1/4.

A loss takes u, (M, K, n), for M members at K points, dw, (K, n), and w0 = w(0), (K, n) or (1, n). It gives its slope in
closed form, which takes a third of the operations that autograd would.

`kernels/loss.py` repeats `quadratic` as compiled code.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

_SMALLEST_RATIO = 1e-6  # at r = 0 the cross-entropy is infinite


class LossAndSlope(NamedTuple):
    """The loss summed over members, points and events, and its derivative in each u, (M, K, n)."""

    value: Tensor
    slope: Tensor


Loss = Callable[[Tensor, Tensor, Tensor], LossAndSlope]


def quadratic(u: Tensor, dw: Tensor, w0: Tensor) -> LossAndSlope:
    """With v = 1 - 2 f = u f, the paper's loss and its derivative are

        w(c) f^2 + w(0) (1 - f)^2 = (w(c) + w(0)) / 4 + v ((w(c) + w(0)) v - 2 dw) / 4
        d / du of that            = (2 w(0) u - 2 dw) f^3

    addcmul(a, b, c) is a + b c, in one pass and with one rounding.
    """
    f = 1 / (2 + u)
    v = u * f
    value = (v * torch.addcmul(-2 * dw, dw + 2 * w0, v)).sum() / 4
    slope = torch.addcmul(-2 * dw, 2 * w0, u) * f**3
    return LossAndSlope(value, slope)


def cross_entropy(u: Tensor, dw: Tensor, w0: Tensor) -> LossAndSlope:
    """In terms of r, it is (w(c) + w(0)) log((1 + r) / 2) - w(c) log r."""
    u = u.clamp_min(_SMALLEST_RATIO - 1)
    value = ((2 * w0 + dw) * torch.log1p(u / 2) - (w0 + dw) * torch.log1p(u)).sum()
    slope = (w0 * u - dw) / ((1 + u) * (2 + u))
    return LossAndSlope(value, slope)


def by_autograd(value_of: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Loss:
    """A loss from `value_of(r, w(c), w(0))`, which gives only the value. It runs in float64, against cancellation."""

    def loss(u: Tensor, dw: Tensor, w0: Tensor) -> LossAndSlope:
        w = dw.double() + w0
        w0 = w0.double().expand_as(w).contiguous()
        with torch.enable_grad():
            r = (1 + u.double()).requires_grad_()
            value = value_of(r, w, w0).sum()
            (slope,) = torch.autograd.grad(value, r)
        at_ratio_one = value_of(torch.ones_like(r), w, w0).sum()
        return LossAndSlope(value.detach() - at_ratio_one, slope.to(u.dtype).contiguous())

    return loss


LOSSES: dict[str, Loss] = {"quadratic": quadratic, "cross_entropy": cross_entropy}
