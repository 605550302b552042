"""The quadratic loss of `losses.py` and its damped gradient, from the terms of the ratio, with nothing in between.

A training point turns on few coefficients, so only its monomials that are not zero are visited. The work for d
coefficients then grows as d^2, and not as d^4.
"""

import numpy as np
import torch
from torch import Tensor

from eftlearn.models.kernels import blocks
from eftlearn.models.kernels.compiler import compiled
from eftlearn.models.kernels.language import Array, Code, Integers, Number, Variable
from eftlearn.threads import in_shares


class QuadraticLoss:
    """The arguments are those of `Objective`: `monomials` and `squares`, (K, T - 1), and `importance`."""

    def __init__(self, monomials: Tensor, squares: Tensor, importance: Tensor, damping: float) -> None:
        points, terms = monomials.nonzero().T.contiguous()
        (self.n_points, self.n_terms), self.damped = monomials.shape, bool(damping)
        starts = torch.from_numpy(np.searchsorted(points.numpy(), np.arange(self.n_points + 1))).long()
        factors = importance.flatten().expand(self.n_points).contiguous()
        power = monomials.new_tensor([-damping])
        self.points = starts, terms, monomials[points, terms], squares[points, terms], factors, power

    def __call__(self, excess_terms: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """The sum over members, points and events, and its gradient in `excess_terms`, (M, T - 1, n)."""
        members, n_terms, n = excess_terms.shape
        excess_terms, w = excess_terms.contiguous(), w if w.stride(1) == 1 else w.contiguous()
        values, slope = w.new_empty(members * blocks.count_blocks(n)), torch.empty_like(excess_terms)
        if w.shape != (self.n_terms + 1, n) or n_terms != self.n_terms:
            raise ValueError(f"The terms {excess_terms.shape} and weights {w.shape} do not fit the training points.")
        kernel = compiled(_loss, self.damped)

        def job(start: int, stop: int) -> None:
            events, held = (excess_terms, w, w.stride(0)), w.new_empty(3, (n_terms + 1) * blocks.STRIDE)
            kernel(start, stop, n, n_terms, *events, *held, self.n_points, *self.points, values, slope)

        in_shares(job, len(values))
        return values.sum(), slope


def _loss(
    code: Code,
    start: Number,
    stop: Number,
    n: Number,
    n_terms: Number,
    all_terms: Array,
    all_w: Array,
    w_stride: Number,
    terms: Array,
    w: Array,
    slopes: Array,
    n_points: Number,
    starts: Integers,
    term_of: Integers,
    monomials: Array,
    squares: Array,
    importance: Array,
    power: Array,
    values: Array,
    all_slopes: Array,
    damped: bool,
) -> None:
    for task in code.range(start, stop):
        member, first, count, length = blocks.locate(task, n)
        own, total = member * n_terms * n + first, Variable(code.zeros())
        blocks.load(code, terms, all_terms + own, n, n_terms, count, length)
        blocks.load(code, w, all_w + first, w_stride, n_terms + 1, count, length)
        for row in code.range(0, n_terms):
            blocks.fill(code, slopes + row * blocks.STRIDE, 0, length, 0.0)
        for point in code.range(0, n_points):
            for event in code.range(0, length, code.span):
                sums = [Variable(code.zeros()) for _ in range(3)]
                for entry in code.range(starts[point], starts[point + 1]):
                    place = term_of[entry] * blocks.STRIDE + event
                    sums[0].add(terms.vector(place) * monomials[entry])
                    sums[1].add(w.vector(place + blocks.STRIDE) * monomials[entry])
                    if damped:
                        sums[2].add(terms.vector(place) * squares[entry])
                u, dw, noise = (one.now for one in sums)
                w0, f = w.vector(event), 1 / (u + 2)
                v = u * f
                total.add(((dw + 2 * w0) * v - 2 * dw) * v * (importance[point] / 4))
                slope = (w0 * u - dw) * (f * f * f) * (2 * importance[point])
                if damped:
                    slope *= ((noise.at_least(0.0) + 1).log() * power[0]).exp()
                for entry in code.range(starts[point], starts[point + 1]):
                    place = term_of[entry] * blocks.STRIDE + event
                    slopes[place] = slopes.vector(place) + slope * monomials[entry]
        values[task] = total.now.sum()
        blocks.store(code, slopes, all_slopes + own, n, n_terms, count)
