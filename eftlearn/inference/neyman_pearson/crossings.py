"""Where a function of t > 0 changes sign. The function, `excess`, is positive where the point t is excluded."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import optimize

from eftlearn.inference.neyman_pearson.reduced_sample import SearchRange

Excess = Callable[[float], float]

_STEP = 1.6  # between the points tried, and its square once they are well past the first limit
_WELL_PAST = 4  # times the first limit
_FAR_ENOUGH = 64  # times the first limit; beyond that, only the landmarks are tried
_NEAREST_LANDMARK = 0.01  # times the start of the range; nearer to the SM, nothing is excluded
_DEEP_DIP = 2  # a dip whose excess stays above this is taken to be excluded all through
_DIP_PRECISION = 1e-2  # as a share of the dip's width
_PRECISION = 2e-4  # of a crossing, as a share of it


def crossings(excess: Excess, search: SearchRange, landmarks: Iterable[float] = ()) -> list[float]:
    """Every crossing, ascending. The `landmarks` are values of t at which a narrow allowed interval may lie."""
    excess = cache(excess)
    points = _ladder(excess, search)
    first_excluded = next((t for t in points if excess(t) > 0), np.inf)
    points = _with_landmarks(excess, search, points, landmarks)
    points = sorted(points + _bottoms_of_dips(excess, points))
    return [
        optimize.brentq(excess, low, high, xtol=_PRECISION * min(high, first_excluded))
        for low, high in pairwise(points)
        if (excess(low) > 0) != (excess(high) > 0)
    ]


def crossing_near(excess: Excess, low: float, high: float, last: float) -> float:
    """One crossing: between `low` and `high` if it is there, or else the nearest below or above, up to `last`."""
    excess = cache(excess)
    if excess(low) > 0:
        high = low
        low = 0
    while excess(high) <= 0:
        low = high
        high *= _STEP**2
        if high > last:
            return np.inf
    return optimize.brentq(excess, low, high, xtol=1e-9 * high, rtol=_PRECISION)


def _ladder(excess: Excess, search: SearchRange) -> list[float]:
    """0, and points in geometric steps up to an excluded one far past the first limit."""
    points = [0.0]
    first_excluded = np.inf
    t = search.first
    while t < search.last and (t < _FAR_ENOUGH * first_excluded or excess(points[-1]) <= 0):
        points.append(t)
        if excess(t) > 0:
            first_excluded = min(first_excluded, t)
        t *= _STEP if t < _WELL_PAST * first_excluded else _STEP**2
    return points


def _with_landmarks(excess: Excess, search: SearchRange, points: list[float], marks: Iterable[float]) -> list[float]:
    """The ascending points with the landmarks. One beyond them all gets a neighbour on each side that needs it."""
    points = list(points)
    for mark in sorted(marks):
        if not _NEAREST_LANDMARK * search.first < mark < search.last:
            continue
        if mark < points[-1]:
            points.append(mark)
        else:
            points += [mark / _STEP, mark]
            while excess(points[-1]) <= 0 and points[-1] < search.last:
                points.append(points[-1] * _STEP)
        points.sort()
    return points


def _bottoms_of_dips(excess: Excess, points: list[float]) -> list[float]:
    """A dip that stays excluded at the points tried may be allowed between them."""
    bottoms = []
    for before, middle, after in zip(points[1:], points[2:], points[3:], strict=False):
        if 0 < excess(middle) < min(excess(before), excess(after), _DEEP_DIP):
            options = {"xatol": _DIP_PRECISION * (after - before)}
            bottoms.append(optimize.minimize_scalar(excess, bounds=(before, after), options=options).x)
    return bottoms
