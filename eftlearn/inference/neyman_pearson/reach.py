"""Which points of a line a test allows: the roots of z(t) = critical value."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import optimize

from eftlearn.inference.neyman_pearson.hypothesis_tests import Criterion
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample
from eftlearn.inference.records import Interval, Span

# A limit is not quoted as valid if its Monte Carlo error, or the allowance for noise, is more than this share of it.
MAX_ERROR = 0.25
MAX_ALLOWANCE = 0.35
_STEP = 1.6
_BEYOND = 64  # the search goes this many times past the first limit, and to the landmarks wherever they are

Excess = Callable[[float], float]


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


def expected_crossings(line: ReducedSample, criterion: Criterion, sign: int) -> list[float]:
    """`crossings` of an expected limit on one side of the SM, as distances from it."""
    if (span := line.span()) is None:
        return []

    def excess(t: float) -> float:
        return (criterion.z(line, sign * t) if t else 0) - criterion.critical

    return crossings(excess, *span, sign * line.landmarks())


def allowed_spans(below: list[float], above: list[float], sm_allowed: bool = True) -> tuple[Span, ...]:
    """The allowed intervals, given the distances of the crossings on both sides."""
    edges = [-t for t in reversed(below)] + above
    if (len(below) % 2 == 0) == sm_allowed:
        edges.insert(0, -np.inf)
    if len(edges) % 2:
        edges.append(np.inf)
    return tuple(zip(edges[::2], edges[1::2], strict=True))


def reach(line: ReducedSample, criterion: Criterion, direction: dict[str, float]) -> Interval:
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
            # Where the number of bins changes between the two points, z is taken to rise at least like sqrt(t).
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


def summarised(problems: list[str]) -> tuple[str, ...]:
    """Each problem once, and one sentence where both ends have the same."""
    merged = []
    for problem in problems:
        twin = problem.replace("lower limit", "upper limit") if "lower limit" in problem else None
        twin = twin or problem.replace("upper limit", "lower limit")
        merged.append(
            problem.replace("lower limit", "limit").replace("upper limit", "limit") if twin in problems else problem
        )
    return tuple(dict.fromkeys(merged))


def _plain_limit(line: ReducedSample, criterion: Criterion, sign: int, honest: float) -> float:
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
