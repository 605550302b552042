"""`losses.quadratic` at all training points, and its damped gradient as `Objective` defines it."""

from typing import Any, NamedTuple

from eftlearn.models.kernels.blocks import Rows
from eftlearn.models.kernels.compiler import kernel, record
from eftlearn.models.kernels.elementary import exp, log
from eftlearn.models.kernels.language import Code, Variable
from eftlearn.models.kernels.points import TrainingPoints
from eftlearn.models.kernels.values import Array, Integers, Number


class Points(NamedTuple):
    """The fields of `TrainingPoints`, for n points. `damping` holds one number."""

    n: Number
    starts: Integers
    terms: Integers
    monomials: Array
    squares: Array
    importance: Array
    damping: Array


def points_of(points: TrainingPoints) -> Any:
    return record(
        Points,
        n=len(points.importance),
        starts=points.starts,
        terms=points.terms,
        monomials=points.monomials,
        squares=points.squares,
        importance=points.importance,
        damping=points.monomials.new_tensor([points.damping]),
    )


class _AtPoint(NamedTuple):
    """u = r - 1, w0 = w(0), dw = w(c) - w(0), and the measure of noise that damps the gradient."""

    u: Number
    w0: Number
    dw: Number
    noise: Number


@kernel
def add_loss(code: Code, points: Points, terms: Rows, w: Rows, slopes: Rows, total: Rows, *, damped: bool) -> None:
    """Add one vector of events' loss to the one row of `total`, and its derivative in the `terms` to `slopes`.

    Args:
        terms, slopes: T - 1 rows, for the terms of r - 1.
        w: T rows, for the terms of the weights.
    """
    for k in code.range(0, points.n):
        at_point = _evaluate(code, points, k, terms, w)
        value, slope = _quadratic(at_point, points.importance[k])
        total[0] += value
        if damped:
            slope *= exp(log(at_point.noise.at_least(0.0) + 1) * -points.damping[0])
        for entry in code.range(points.starts[k], points.starts[k + 1]):
            slopes[points.terms[entry]] += slope * points.monomials[entry]


def _quadratic(at_point: _AtPoint, importance: Number) -> tuple[Number, Number]:
    """Each event's loss, and its derivative in u."""
    u, w0, dw, _ = at_point
    f = 1 / (2 + u)
    v = u * f
    value = ((dw + 2 * w0) * v - 2 * dw) * v * (importance / 4)
    slope = (w0 * u - dw) * (f * f * f) * (2 * importance)
    return value, slope


def _evaluate(code: Code, points: Points, k: Number, terms: Rows, w: Rows) -> _AtPoint:
    """The polynomials at point k."""
    u = Variable(code.zeros())
    dw = Variable(code.zeros())
    noise = Variable(code.zeros())
    for entry in code.range(points.starts[k], points.starts[k + 1]):
        term = points.terms[entry]
        u.add(terms[term] * points.monomials[entry])
        dw.add(w[term + 1] * points.monomials[entry])
        noise.add(terms[term] * points.squares[entry])
    return _AtPoint(u=u.now, w0=w[0], dw=dw.now, noise=noise.now)
