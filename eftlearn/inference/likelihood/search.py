"""The wide search for the minima of -2 log L, which is not convex.

A quadratic term can cancel a linear one, and one coefficient another. So there are minima at the sign-flipped solutions
and along curved valleys, at any distance from the SM. A variation with an even part can add one on its other side. No
search is sure to find them all; `benchmarks/likelihood_optimality.py` counts how often this one misses an allowed
point.
"""

import numpy as np

from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.minimise import FARTHEST, Minima, cancelling, descend, on_best_sides
from eftlearn.inference.likelihood.templates import Templates

MANY_COEFFICIENTS = 10  # from here on each start is so dear that a search makes do with fewer

# Random starts reach this many times as far as the linear terms dominate, and at least this many units.
_BEYOND_LINEAR = 3
_LEAST_REACH = 6
_SCALES = (-0.2, 1)  # the size of a start is the reach to a power in this range, so from just under a unit
_JITTER = 0.01  # in units: takes a start off any line of symmetry, which a fit would never leave
_FAR_OUTSIDE = 6  # a small island is most easily reached from this many times as far out
_PULL = 1.5  # the spread of the starts of a nuisance that has two sides, which puts half of them beyond its bend

# All starts get a rough fit. Those that end within this of the lowest -2 log L get a precise one.
_WORTH_REFINING = 100
_ROUGH_TOLERANCE = 1e-2
_ROUGH_STEPS_ON_A_LINE = 25
_ROUGH_STEPS = 100
_EQUALLY_GOOD = 1e-3  # in -2 log L
_SAME_PLACE = 0.1  # in units


def wide_starts(templates: Templates, n: int, rng: np.random.Generator) -> np.ndarray:
    """d + n points, (d + n, P): the sign-flipped solution of each coefficient, and others at all scales out to them."""
    basis = templates.basis
    d = templates.d
    sm, linear, quadratic = np.moveaxis(templates.nominal[:, [basis.axis(name) for name in basis.names]], 2, 0)
    linear_size = np.sqrt(np.sum(linear**2 / sm, axis=0))
    quadratic_size = np.sqrt(np.sum(quadratic**2 / sm, axis=0))
    reach = np.divide(_BEYOND_LINEAR * linear_size, quadratic_size, out=np.zeros(d), where=quadratic_size > 0)
    scattered = rng.normal(size=(n, d)) * np.clip(reach, _LEAST_REACH, FARTHEST) ** rng.uniform(*_SCALES, (n, 1))
    flipped = np.diag(np.clip(cancelling(sm[:, 0], linear, quadratic), -FARTHEST, FARTHEST))
    flipped = flipped + _JITTER * rng.normal(size=(d, d))
    return templates.theta(np.vstack([flipped, scattered]) * templates.units)


def local_minima(objective: Deviance, known: np.ndarray, n: int) -> Minima:
    """The distinct minima from `known` points, (S, P), and n wide starts, best first. Of equals, the nearest the SM."""
    d = objective.templates.d
    rng = np.random.default_rng(0)
    wide = _starts_of_a_search(objective.templates, n, rng)
    starts = np.vstack([known, wide, _on_random_sides(objective.templates, known[0], n, rng)])
    steps = _ROUGH_STEPS_ON_A_LINE if d == 1 else _ROUGH_STEPS
    values, theta = descend(objective, starts, tolerance=_ROUGH_TOLERANCE, steps=steps, competing=len(starts))
    close = values < values.min() + _WORTH_REFINING
    values[close], theta[close] = descend(objective, theta[close])
    found = _distinct(Minima(values, theta), d)
    # A minimum stays on the list even if another side is lower, since it may hold an allowed region of its own.
    close = found.values < found.values[0] + _WORTH_REFINING
    lower = on_best_sides(objective, Minima(found.values[close], found.theta[close]))
    return _distinct(Minima(np.append(found.values, lower.values), np.vstack([found.theta, lower.theta])), d)


def _starts_of_a_search(templates: Templates, n: int, rng: np.random.Generator) -> np.ndarray:
    starts = wide_starts(templates, n, rng)
    if templates.linear:
        return starts[:0]
    if 1 < templates.d < MANY_COEFFICIENTS:
        return np.vstack([starts, np.clip(_FAR_OUTSIDE * starts[templates.d :], -FARTHEST, FARTHEST)])
    return starts


def _on_random_sides(templates: Templates, theta: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """n copies of theta, (P,), with the nuisances that have two sides pulled at random; or none without those."""
    starts = np.tile(theta, (n if len(templates.bent) else 0, 1))
    starts[:, templates.bent] = _PULL * rng.normal(size=(len(starts), len(templates.bent)))
    return starts


def _distinct(minima: Minima, d: int) -> Minima:
    """In order, and without those whose d coefficients are the same as a better one's."""
    rise = np.maximum(minima.values - minima.values.min(), _EQUALLY_GOOD)
    order = np.lexsort([np.linalg.norm(minima.theta[:, :d], axis=1), rise])
    values = minima.values[order]
    theta = minima.theta[order]
    distances = np.abs(theta[:, None, :d] - theta[None, :, :d]).max(axis=2)
    repeated = np.tril(distances < _SAME_PLACE, -1).any(axis=1)
    kept = ~repeated & np.isfinite(values)
    return Minima(values[kept], theta[kept])
