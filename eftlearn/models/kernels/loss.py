"""The quadratic loss of `losses.py` and its damped gradient as `Objective` defines it, for one vector of events.

A training point turns on few coefficients, so only its monomials that are not zero are visited. The work for d
coefficients then grows as d^2, and not as d^4.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from eftlearn.models.kernels.blocks import STRIDE
from eftlearn.models.kernels.compiler import kernel
from eftlearn.models.kernels.language import Code, Variable
from eftlearn.models.kernels.values import Array, Integers, Number


class Points(NamedTuple):
    """Sparse rows: point k has the entries from starts[k] to starts[k + 1] of `terms`, `monomials` and `squares`."""

    n: Number
    starts: Integers
    terms: Integers
    monomials: Array
    squares: Array
    importance: Array
    damping: Array


def points_of(monomials: Tensor, squares: Tensor, importance: Tensor, damping: float) -> Any:
    """The `Points` of the attributes of `Objective` with these names."""
    n, (points, terms) = len(monomials), monomials.nonzero().T.contiguous()
    sparse = torch.searchsorted(points, torch.arange(n + 1)), terms, monomials[points, terms], squares[points, terms]
    fields: Any = n, *sparse, importance.flatten().expand(n).contiguous(), monomials.new_tensor([damping])
    return Points(*fields)


@kernel
def add_loss(code: Code, points: Points, terms: Array, w: Array, slopes: Array, total: Array, *, damped: bool) -> None:
    """Add to the vector `total`, and to the rows of the `slopes` in the terms."""
    for point in code.range(0, points.n):
        sums, entries = [Variable(code.zeros()) for _ in range(3)], (points.starts[point], points.starts[point + 1])
        for entry in code.range(*entries):
            row = points.terms[entry] * STRIDE
            sums[0].add(terms.vector(row) * points.monomials[entry])
            sums[1].add(w.vector(row + STRIDE) * points.monomials[entry])
            sums[2].add(terms.vector(row) * points.squares[entry])
        u, dw, noise = (one.now for one in sums)
        w0, f = w.vector(0), 1 / (u + 2)
        v = u * f
        total[0] = total.vector(0) + ((dw + 2 * w0) * v - 2 * dw) * v * (points.importance[point] / 4)
        slope = (w0 * u - dw) * (f * f * f) * (2 * points.importance[point])
        if damped:
            slope *= ((noise.at_least(0.0) + 1).log() * (0 - points.damping[0])).exp()
        for entry in code.range(*entries):
            row = points.terms[entry] * STRIDE
            slopes[row] = slopes.vector(row) + slope * points.monomials[entry]
