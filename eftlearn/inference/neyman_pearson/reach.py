"""Which points of a line the Neyman-Pearson test allows: the roots of z(t) = critical value."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from eftlearn.inference.neyman_pearson import p_value
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample
from eftlearn.inference.records import MAX_ERROR, NEGATIVE_YIELD, Interval, Span, summarised

# A limit is not valid if the allowance for noise is more than this share of it.
MAX_ALLOWANCE = 0.35
_STEP = 1.6
_BEYOND = 64  # the search goes this many times past the first limit, and to the landmarks wherever they are

Excess = Callable[[float], float]


@dataclass(frozen=True)
class NeymanPearson:
    """The median p-value of the unbinned likelihood ratio. It knows no nuisances."""

    cl: float
    method: str = "exact"
    bins: int | None = None
    name = "neyman_pearson"

    @property
    def critical(self) -> float:
        return float(special.ndtri(self.cl))

    def z(self, line: ReducedSample, t: float, plain: bool = False) -> float:
        """The z-score at the point t, with Monte Carlo noise accounted for, or with `plain` without."""
        return p_value.conservative_z(line.histogram(t), self.method, self.bins, plain=plain)

    def examine(self, line: ReducedSample, t: float) -> tuple[float, list[str]]:
        """The Monte Carlo error of z, and what is wrong with the test at this point."""
        histogram = p_value.discretised(line.histogram(t), self.method, self.bins)
        problems = [NEGATIVE_YIELD] if p_value.has_negative_yield(histogram) else []
        if self.method == "skew_normal":
            problems += p_value.skew_normal(histogram)[1]
        return p_value.z_score_error(histogram, self.critical), problems


def crossings(excess: Excess, first: float, last: float, landmarks: Iterable[float] = ()) -> list[float]:
    """The t > 0, ascending, where `excess` changes sign. It is negative where a point is allowed."""
    excess = cache(excess)
    points, t, limit = [0.0], first, np.inf
    while t < last and (t < _BEYOND * limit or excess(points[-1]) <= 0):
        points.append(t)
        if excess(t) > 0:
            limit = min(limit, t)
        t *= _STEP if t < 4 * limit else _STEP**2
    for mark in sorted(landmarks):
        if first / 100 < mark < last:
            points += [mark] if mark < points[-1] else [mark / _STEP, mark]
            while excess(mark) <= 0 and mark >= max(points) and mark < last:
                points.append(mark := mark * _STEP)
            points.sort()
    # A dip that stays excluded at the points tried may be allowed between them.
    for before, middle, after in list(zip(points[1:], points[2:], points[3:], strict=False)):
        if 0 < excess(middle) < min(excess(before), excess(after), 2):
            options = {"xatol": 1e-2 * (after - before)}
            points.append(optimize.minimize_scalar(excess, bounds=(before, after), options=options).x)
    return [
        optimize.brentq(excess, low, high, xtol=2e-4 * min(high, limit))
        for low, high in pairwise(sorted(points))
        if (excess(low) > 0) != (excess(high) > 0)
    ]


def expected_crossings(line: ReducedSample, criterion: NeymanPearson, sign: int) -> list[float]:
    """`crossings` of an expected limit on one side of the SM, as distances from it."""
    if (span := line.span()) is None:
        return []

    def excess(t: float) -> float:
        return (criterion.z(line, sign * t) if t else 0) - criterion.critical

    return crossings(excess, *span, sign * line.landmarks())


def allowed_spans(below: list[float], above: list[float]) -> tuple[Span, ...]:
    """The allowed intervals, given the distances of the crossings on both sides."""
    edges = [-t for t in reversed(below)] + above
    if len(below) % 2 == 0:
        edges.insert(0, -np.inf)
    if len(edges) % 2:
        edges.append(np.inf)
    return tuple(zip(edges[::2], edges[1::2], strict=True))


def reach(line: ReducedSample, criterion: NeymanPearson, direction: dict[str, float]) -> Interval:
    """The expected interval on a line."""
    below, above = (expected_crossings(line, criterion, sign) for sign in (-1, 1))
    ends, errors, plain, problems = [], [], [], []
    for sign, found in ((-1, below), (1, above)):
        end = sign * (found[0] if found else np.inf)
        ends.append(end)
        plain.append(_plain_limit(line, criterion, sign, abs(end)))
        error, faults = np.nan, list[str]()
        if found:
            z_error, faults = criterion.examine(line, end)
            slope = (criterion.z(line, end, plain=True) - criterion.z(line, 0.95 * end, plain=True)) / 0.05
            # Where z moves in steps, it is taken to rise at least like sqrt(t).
            error = abs(end) * z_error / max(slope, criterion.critical / 2)
        errors.append(error)
        problems += faults + limit_problems(end, error, plain[-1])
    return Interval(
        direction,
        criterion.name,
        criterion.cl,
        lower=ends[0],
        upper=ends[1],
        lower_error=errors[0],
        upper_error=errors[1],
        allowed=allowed_spans(below, above),
        plain=(plain[0], plain[1]),
        problems=summarised(problems),
    )


def limit_problems(end: float, error: float, plain: float) -> list[str]:
    """Why one end of an expected interval should not be quoted."""
    side = "lower" if end < 0 else "upper"
    if np.isinf(end) and np.isinf(plain):
        return [f"No {side} limit: the test has no sensitivity in this direction."]
    if np.isinf(end):
        return [f"No {side} limit: the effect cannot be told from Monte Carlo noise. Simulate more events."]
    if error > MAX_ERROR * abs(end) or abs(plain) < (1 - MAX_ALLOWANCE) * abs(end):
        return [
            f"The sample is too small to support the {side} limit, which is only a rough figure. Simulate more events."
        ]
    return []


def _plain_limit(line: ReducedSample, criterion: NeymanPearson, sign: int, honest: float) -> float:
    if (span := line.span()) is None:
        return sign * np.inf

    @cache
    def excess(t: float) -> float:
        return (criterion.z(line, sign * t, plain=True) if t else 0) - criterion.critical

    low, high = (0.97 * honest, 1.001 * honest) if np.isfinite(honest) else (0, span[0])
    if excess(low) > 0:
        low, high = 0, low
    while excess(high) <= 0:
        low, high = high, high * _STEP**2
        if high > span[1]:
            return sign * np.inf
    return sign * optimize.brentq(excess, low, high, xtol=1e-9 * high, rtol=2e-4)


def reach_on_path(z: Callable[[np.ndarray], float], critical: float, path: np.ndarray, index: int) -> tuple[Span, ...]:
    """The allowed values of one coefficient along the points `path`, (m, d), in ascending order of it."""
    excess = np.array([z(c) - critical if c.any() else -critical for c in path])
    k = np.flatnonzero(np.diff(excess > 0))
    found = path[k, index] + np.diff(path[:, index])[k] * excess[k] / (excess[k] - excess[k + 1])
    edges = [-np.inf] * bool(excess[0] <= 0) + found.tolist() + [np.inf] * bool(excess[-1] <= 0)
    return tuple(zip(edges[::2], edges[1::2], strict=True))
