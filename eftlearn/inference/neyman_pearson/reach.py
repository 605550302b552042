"""Which points of a line c = t * u the Neyman-Pearson test is expected to allow.

A point is excluded if its median p-value (eq. 28) is below 1 - CL. The limits are the roots of z(t) = z(1 - CL), where
z is the Gaussian equivalent of a p-value.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from eftlearn.inference.neyman_pearson import allowance, p_value
from eftlearn.inference.neyman_pearson.crossings import crossing_near, crossings
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample, Reducer
from eftlearn.inference.neyman_pearson.tau_histogram import TauHistogram
from eftlearn.inference.records import MAX_ERROR, Interval, Span, summarised

NAME = "neyman_pearson"
MAX_ALLOWANCE = 0.35  # a limit is not valid if the test for noise has moved it by more than this share of it

_SLOPE_STEP = 0.05  # the slope of z is taken over this share of a limit
_LIKELY_UNCORRECTED = (0.97, 1.001)  # where the search for an uncorrected limit starts, in units of the corrected one


@dataclass(frozen=True)
class NeymanPearson:
    """The test at a confidence level, by the `method` `exact` or `skew_normal`. It knows no nuisances."""

    cl: float
    method: str = "exact"
    bins: int | None = None

    @property
    def critical(self) -> float:
        """The z above which a point is excluded."""
        return float(special.ndtri(self.cl))

    def z(self, line: ReducedSample, t: float) -> float:
        """It is 0 where the change from the SM cannot be told from Monte Carlo noise."""
        histogram = self._histogram(line, t)
        return self._z_of(histogram, allowance.significant_change(histogram))

    def uncorrected_z(self, line: ReducedSample, t: float) -> float:
        """Taking the Monte Carlo sample at its word."""
        histogram = self._histogram(line, t)
        return self._z_of(histogram, histogram.change)

    def z_error(self, line: ReducedSample, limit: float) -> float:
        """The Monte Carlo error of z at a limit."""
        return allowance.z_score_error(self._histogram(line, limit), self.critical)

    def problems(self, line: ReducedSample, t: float) -> list[str]:
        return p_value.method_problems(self._histogram(line, t), self.method)

    def crossings(self, line: ReducedSample, sign: int) -> list[float]:
        """The |t|, ascending, on one side of the SM at which z passes the critical value."""
        search = line.search_range()
        if search is None:
            return []
        return crossings(lambda t: self.z(line, sign * t) - self.critical, search, sign * line.cancellations())

    def _histogram(self, line: ReducedSample, t: float) -> TauHistogram:
        return p_value.discretised(line.histogram(t), self.method, self.bins)

    def _z_of(self, histogram: TauHistogram, change: np.ndarray) -> float:
        if not change.any():
            return 0.0
        hypotheses = p_value.Hypotheses(histogram.tau, histogram.sm, histogram.sm + change)
        return p_value.z_score(hypotheses.p_without_toys(self.method))


@dataclass(frozen=True)
class _End:
    """One end of the interval round the SM, as a value of t. Without a limit it is infinite, and its error is NaN."""

    value: float
    uncorrected: float
    error: float = np.nan
    problems: tuple[str, ...] = ()


def reach(line: ReducedSample, test: NeymanPearson, direction: dict[str, float]) -> Interval:
    """The expected interval on a line."""
    below = test.crossings(line, -1)
    above = test.crossings(line, 1)
    lower = _end(line, test, -1, below)
    upper = _end(line, test, 1, above)
    return Interval(
        direction,
        NAME,
        test.cl,
        lower=lower.value,
        upper=upper.value,
        lower_error=lower.error,
        upper_error=upper.error,
        allowed=_allowed_spans(below, above),
        plain=(lower.uncorrected, upper.uncorrected),
        problems=summarised([*lower.problems, *upper.problems]),
    )


def allowed_on_path(reducer: Reducer, test: NeymanPearson, path: np.ndarray, index: int) -> tuple[Span, ...]:
    """The allowed values of the coefficient `index` along the points `path`, (m, d), in ascending order of it."""
    z = np.array([test.z(reducer.point(c), 1) if c.any() else 0.0 for c in path])
    excess = z - test.critical
    values = path[:, index]
    before = np.flatnonzero(np.diff(excess > 0))
    after = before + 1
    interpolated = values[before] + (values[after] - values[before]) * excess[before] / (excess[before] - excess[after])
    return _spans(interpolated.tolist(), starts_allowed=excess[0] <= 0)


def _allowed_spans(below: list[float], above: list[float]) -> tuple[Span, ...]:
    """From the |t| of the crossings on both sides of the SM, which is itself allowed."""
    edges = [-t for t in reversed(below)] + above
    return _spans(edges, starts_allowed=len(below) % 2 == 0)


def _spans(edges: list[float], starts_allowed: bool) -> tuple[Span, ...]:
    """Every other interval between the ascending `edges`."""
    if starts_allowed:
        edges = [-np.inf, *edges]
    if len(edges) % 2:
        edges = [*edges, np.inf]
    return tuple(zip(edges[::2], edges[1::2], strict=True))


def _end(line: ReducedSample, test: NeymanPearson, sign: int, distances: list[float]) -> _End:
    distance = distances[0] if distances else np.inf
    end = _End(sign * distance, sign * _uncorrected_distance(line, test, sign, distance))
    if not distances:
        return replace(end, problems=(_why_no_limit(end),))
    error = _limit_error(line, test, end.value)
    problems = test.problems(line, end.value)
    if error > MAX_ERROR * distance or abs(end.uncorrected) < (1 - MAX_ALLOWANCE) * distance:
        problems.append(
            f"The sample is too small to support the {_side(end)} limit, which is only a rough figure. "
            "Simulate more events."
        )
    return replace(end, error=error, problems=tuple(problems))


def _why_no_limit(end: _End) -> str:
    if np.isinf(end.uncorrected):
        return f"No {_side(end)} limit: the test has no sensitivity in this direction."
    return f"No {_side(end)} limit: the effect cannot be told from Monte Carlo noise. Simulate more events."


def _side(end: _End) -> str:
    return "lower" if end.value < 0 else "upper"


def _limit_error(line: ReducedSample, test: NeymanPearson, limit: float) -> float:
    """The Monte Carlo error of z, over the slope of z."""
    rise = test.uncorrected_z(line, limit) - test.uncorrected_z(line, (1 - _SLOPE_STEP) * limit)
    # dz / d log t. Where z moves in steps, it is taken to rise at least like sqrt(t).
    slope = max(rise / _SLOPE_STEP, test.critical / 2)
    return abs(limit) * test.z_error(line, limit) / slope


def _uncorrected_distance(line: ReducedSample, test: NeymanPearson, sign: int, corrected: float) -> float:
    """The |t| of a limit if the Monte Carlo sample is taken at its word."""
    search = line.search_range()
    if search is None:
        return np.inf
    low, high = np.multiply(_LIKELY_UNCORRECTED, corrected) if np.isfinite(corrected) else (0, search.first)
    return crossing_near(lambda t: test.uncorrected_z(line, sign * t) - test.critical, low, high, search.last)
