"""Profiled intervals: the values of one coefficient that are allowed for some values of all the others.

`Valley` proposes where the others should lie, and the real test, with its allowance for Monte Carlo noise, decides
there. So every value inside an interval is allowed, and an interval is never narrower than the individual one.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from eftlearn.inference.arrays import Arrays
from eftlearn.inference.neyman_pearson.hypothesis_tests import Criterion
from eftlearn.inference.neyman_pearson.reach import MAX_ALLOWANCE, MAX_ERROR, Excess, limit_problems, reach, summarised
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample
from eftlearn.inference.records import Interval, Progress, Span
from eftlearn.inference.valley import Valley

_FARTHEST = 1e5  # in individual limits: beyond this a valley counts as flat
_RESTARTS = 3
_EXCHANGES = 3

# Two allowed points with a valley between them.
Path = tuple[np.ndarray, np.ndarray]


def profiled(
    source: Arrays, names: tuple[str, ...], criterion: Criterion, progress: Progress | None
) -> dict[str, Interval]:
    """The interval of each of `names`, with every other coefficient free."""
    basis, axes = source.basis, np.eye(len(source.basis))
    total = 2 * len(basis)
    alone = []
    for index, u in enumerate(axes):
        alone.append(reach(source.line(u), criterion, source.named(u)))
        if progress:
            progress(index + 1, total)
    if len(basis) == 1:
        return dict.fromkeys(names, alone[0])
    units = np.array([_unit(interval, source.line(u)) for interval, u in zip(alone, axes, strict=True)])
    islands = [
        axes[index] * np.mean(span) / units[index]
        for index, interval in enumerate(alone)
        for span in interval.others
        if np.isfinite(span).all()
    ]
    valley = Valley(source, units, np.vstack([np.diag(units), -np.diag(units)]))

    # The far end of one coefficient's valley is an allowed point for all the others, which their own search may miss.
    reached: list[Path] = []
    searches = [_Search(source, criterion, valley, units, index, islands, reached) for index in range(len(basis))]
    for done, (search, interval) in enumerate(zip(searches, alone, strict=True), 1):
        search.widen(interval)
        if progress:
            progress(len(basis) + done, total)
    for _ in range(_EXCHANGES):
        grown = [search.take_up() for search in searches]
        if not any(grown):
            break
    return {name: searches[basis.index(name)].interval(alone[basis.index(name)]) for name in names}


def _unit(interval: Interval, line: ReducedSample) -> float:
    nearest = min(-interval.lower, interval.upper, *np.abs(interval.plain))
    return float(nearest) if np.isfinite(nearest) else (line.span() or (1.0,))[0]


class _Search:
    """Follows the valleys of one coefficient. Values and points are in `units`."""

    def __init__(
        self,
        source: Arrays,
        criterion: Criterion,
        valley: Valley,
        units: np.ndarray,
        index: int,
        islands: list[np.ndarray],
        reached: list[Path],
    ) -> None:
        self.source, self.criterion, self.valley = source, criterion, valley
        self.units, self.index, self.islands = units, index, islands
        self.reached, self.rng = reached, np.random.default_rng(index)
        self.spans: list[Span] = []
        self.end_points: dict[float, np.ndarray | None] = {}

    def widen(self, alone: Interval) -> None:
        """Widen each individually allowed interval, starting with that round the SM."""
        axis = np.eye(len(self.units))[self.index]
        for low, high in np.array([(alone.lower, alone.upper), *alone.others]) / self.units[self.index]:
            if not any(start <= low and high <= stop for start, stop in self.spans):
                origin = axis * (0 if low <= 0 <= high else low if np.isfinite(low) else high)
                self.spans.append((self._push(origin, low, -1, None), self._push(origin, high, 1, None)))

    def take_up(self) -> bool:
        """Go on from the points that other searches reached outside the known spans, and say if there were any."""
        grown = False
        for origin, point in sorted(self.reached, key=lambda path: -abs(path[1][self.index])):
            start, value = float(origin[self.index]), float(point[self.index])
            if not any(low - 0.01 <= value <= high + 0.01 for low, high in self.spans):
                end = self._push(origin, value, 1 if value > start else -1, point)
                self.spans.append((min(start, end), max(start, end)))
                grown = True
        return grown

    def _push(self, origin: np.ndarray, value: float, sign: int, start: np.ndarray | None) -> float:
        end, point = self._end(value, sign, start)
        self.end_points[end] = point
        if point is not None:
            self.reached.append((origin, point))
        return end

    def interval(self, alone: Interval) -> Interval:
        spans, unit = _union(self.spans), float(self.units[self.index])
        central = next(span for span in spans if span[0] <= 0 <= span[1])
        allowed, ends = tuple((low * unit, high * unit) for low, high in spans), [end * unit for end in central]

        errors, problems = [], []
        sides = zip(
            ends,
            (alone.lower, alone.upper),
            (alone.lower_error, alone.upper_error),
            alone.plain,
            map(self.end_points.get, central),
            strict=True,
        )
        for end, own_end, error, own_plain, at in sides:
            side = "lower" if end < 0 else "upper"
            if np.isinf(own_end) or (np.isfinite(end) and at is None):
                problems += limit_problems(own_end, error, own_plain)
            elif np.isinf(end) or at is None:
                error = np.nan
                problems.append(
                    f"No {side} limit: other coefficients can cancel the effect, to within the Monte Carlo noise."
                )
            else:
                line = self.source.point(at * self.units)
                z_error, faults = self.criterion.examine(line, 1)
                relative = z_error / self.criterion.critical
                noisy = self.criterion.z(line, 1, plain=True) * (1 - MAX_ALLOWANCE) > self.criterion.critical
                error = abs(end) * relative
                problems += faults + limit_problems(end, error, 0 if noisy or relative > MAX_ERROR else end)
            errors.append(error)
        return replace(
            alone,
            lower=ends[0],
            upper=ends[1],
            lower_error=errors[0],
            upper_error=errors[1],
            allowed=allowed,
            plain=(np.nan, np.nan),
            problems=summarised(problems),
        )

    def _end(self, value: float, sign: int, best: np.ndarray | None) -> tuple[float, np.ndarray | None]:
        """Push an allowed value as far as it goes, and say at which point it ends if the others helped."""
        d = len(self.units)
        for own in (False, True, False, True):
            if np.isinf(value):
                break
            probe = value + sign * (0.003 if best is None else 0.01) * min(abs(value), max(1, abs(value) / 30))
            here = np.zeros(d) if best is None else best
            starts = [here, *self.islands[:8], *(here + max(abs(value), 1) * self.rng.normal(size=(_RESTARTS, d)))]
            starts = [here + 0.01 * self.rng.normal(size=d)] if own else starts
            _, start = min((self.valley.lowest(self.index, probe, x, own) for x in starts), key=lambda found: found[0])
            further = self._follow(probe, start, sign, own)
            if further is not None:
                value, best = float(further[0]), further[1]
            elif own:
                break
        return value, best

    def _follow(self, value: float, start: np.ndarray, sign: int, own: bool) -> tuple[float, np.ndarray] | None:
        """Where the real test ends the valley through `start`, or None if it excludes the start."""
        critical, path = self.criterion.critical, {value: start}

        @cache
        def approximate(x: float) -> float:
            near = min(path, key=lambda known: abs(known - x) + (np.inf if sign * (known - x) > 0 else 0))
            guesses = [path[near]] if own else [path[near], path[near] * x / near]
            t, path[x] = min((self.valley.lowest(self.index, x, g, own) for g in guesses), key=lambda found: found[0])
            return float(np.sqrt(t))

        @cache
        def excess(x: float) -> float:
            approximate(x)
            return self.criterion.z(self.source.point(path[x] * self.units), 1) - critical

        if excess(value) > 0:
            return None
        low = high = value
        stride = 0.1
        while excess(high) <= 0:
            # Walk on until the approximation, scaled to the last real test, is a little past the limit.
            low, z = high, excess(high) + critical
            goal = 1.03 * critical * (approximate(low) / z if z > 0.3 * critical else 1)
            for _ in range(8):
                high += sign * stride
                stride *= 2
                if abs(high) > _FARTHEST:
                    return (sign * np.inf, path[low]) if excess(high) <= 0 else self._root(excess, low, high, path)
                if approximate(high) > goal:
                    break
        return self._root(excess, low, high, path)

    @staticmethod
    def _root(excess: Excess, low: float, high: float, path: dict[float, np.ndarray]) -> tuple[float, np.ndarray]:
        root = optimize.brentq(excess, low, high, xtol=2e-3 * min(abs(high), 10 * abs(high - low)))
        return root, path[root]


def _union(spans: list[Span]) -> tuple[Span, ...]:
    merged: list[Span] = []
    for low, high in sorted(spans):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((float(low), float(high)))
    return tuple(merged)
