"""The allowed region of two coefficients: the points (x, y) at which t is at most its threshold.

A grid would miss the narrow curved valleys of a large data set. Instead each of a number of values of x gets its own
scan of y from its own minima. That is a column, and the crossings of neighbouring columns are joined.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eftlearn.inference.curves import chains
from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.noise import LEAST_NOT_NOISE
from eftlearn.inference.likelihood.problems import fit_problems, wilks_problems, yield_problems
from eftlearn.inference.likelihood.scan import Scan, constant
from eftlearn.inference.likelihood.toys import Calibrate, StatisticDistribution
from eftlearn.inference.records import NO_CONTOUR, Contour

# Where the columns lie in each allowed span of x: closer at its ends, where the curve turns.
_COLUMNS = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2
_ROWS = np.linspace(-0.05, 1.05, 14)  # the same for the points of a column, which reach just beyond each span of y
_STARTS_IN_A_COLUMN = (0, 0.35, 0.65, 1)  # quantiles of the rows, from which its minima are sought
_HEADROOM = 1.03  # the spans are those of a threshold this much higher, so that they hold the whole contour
_WINDOW = 20  # in units: how far an open contour is drawn

# The gaps in which a curve turns back are halved in this many rounds. If its tip lies beyond the outermost column, the
# ranges of x and y grow by these shares and the rounds begin again, up to a total.
_ROUNDS = 4
_MORE_X = 0.03
_MORE_Y = 0.1
_MOST_ROUNDS = 8
_CROSSING_TOLERANCE = 2e-3  # in sqrt(t)
_MOST_ITERATIONS = 20

_NODES = 8  # the places on a contour at which toys are drawn
_BLUR = 0.02  # a squared distance, in sizes of the contour, within which the thresholds of nodes are averaged

# The threshold, (M,), at points of the plane, (M, 2).
PlaneLevel = Callable[[np.ndarray], np.ndarray | float]


class _Outline(NamedTuple):
    """The curves, each (m, P) in theta, whether they are all closed, and whether noise decides where they lie."""

    curves: list[np.ndarray]
    closed: bool
    noisy: bool


class _Points(NamedTuple):
    """Conditional fits theta, (..., P), with sqrt(t) less its threshold, and the threshold over the uncorrected t."""

    theta: np.ndarray
    excess: np.ndarray
    fraction_needed: np.ndarray


def contour_of(scans: list[Scan], calibrate: Calibrate, cl: float, test: str, dof: int) -> Contour:
    """From the scans of x and y. Toys at a few places on Wilks' contour give the thresholds between."""
    plane = _Plane(*scans)
    wilks = StatisticDistribution(dof).critical(cl)
    outline = plane.outline(constant(wilks), wilks)
    problems = fit_problems(plane.profile) if plane.profile.observed else []
    if outline.noisy:
        return Contour(plane.names, test, cl, (), False, np.empty((0, 2)), dof=dof, problems=(*problems, NO_CONTOUR))

    method = "wilks"
    if outline.curves:
        nodes = _Nodes(plane, outline, calibrate if dof == 2 else None)
        problems += nodes.problems()
        if nodes.need_toys:
            method = "toys"
            outline = plane.outline(nodes.level(cl), nodes.critical(cl).max())
    if not outline.closed:
        problems.append("The contour is open: some directions have no limit.")
    curves = tuple(plane.in_own_units(curve) for curve in outline.curves)
    return Contour(
        names=plane.names,
        test=test,
        cl=cl,
        curves=curves,
        closed=outline.closed,
        points=np.vstack([np.empty((0, 2)), *curves]),
        dof=dof,
        thresholds=method,
        problems=tuple(dict.fromkeys(problems)),
    )


class _Nodes:
    """A few points of an outline, each as far as can be from those before, and how t is distributed at them."""

    def __init__(self, plane: "_Plane", outline: _Outline, calibrate: Calibrate | None) -> None:
        theta = np.vstack(outline.curves)
        places = theta[:, plane.pair]
        self._plane = plane
        self._size = np.ptp(places, axis=0)
        chosen = []
        distance = np.full(len(theta), np.inf)
        for _ in range(_NODES):
            chosen.append(int(distance.argmax()))
            distance = np.minimum(distance, self._squared_distance(places, places[chosen[-1]]))
        self._theta = theta[chosen]
        self._distributions = [calibrate(node, plane.pair) for node in self._theta] if calibrate else []

    @property
    def need_toys(self) -> bool:
        return any(one.method == "toys" for one in self._distributions)

    def problems(self) -> list[str]:
        profile = self._plane.profile
        found = [problem for node in self._theta for problem in yield_problems(profile, node)]
        if not any(one.checked for one in self._distributions):
            found += wilks_problems(profile, self._theta, self._plane.pair)
        return found

    def critical(self, cl: float) -> np.ndarray:
        return np.array([one.critical(cl) for one in self._distributions])

    def level(self, cl: float) -> PlaneLevel:
        """The thresholds at the nodes, weighted by the inverse fourth power of the distance (Shepard's method)."""
        critical = self.critical(cl)
        places = self._theta[:, self._plane.pair]

        def interpolated(points: np.ndarray) -> np.ndarray:
            weights = (self._squared_distance(points[:, None], places) + _BLUR) ** -2
            return weights @ critical / weights.sum(axis=1)

        return interpolated

    def _squared_distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sum(((a - b) / self._size) ** 2, axis=-1)


class _Plane:
    """Two coefficients of one profile, from their scans. `pair` has their positions in theta."""

    def __init__(self, x_scan: Scan, y_scan: Scan) -> None:
        self.x_scan = x_scan
        self.y_scan = y_scan
        self.profile = x_scan.profile
        self.pair = (x_scan.index, y_scan.index)
        names = self.profile.templates.basis.names
        self.names = (names[x_scan.index], names[y_scan.index])

    def in_own_units(self, theta: np.ndarray) -> np.ndarray:
        """The two coefficients, (m, 2), of the points theta, (m, P)."""
        return theta[:, self.pair] * self.profile.templates.units[list(self.pair)]

    def outline(self, level: PlaneLevel, highest: float) -> _Outline:
        """Where t meets the `level`, which is nowhere above `highest`."""
        scans = (self.x_scan, self.y_scan)
        x_spans, y_spans = (np.array(scan.allowed(constant(_HEADROOM * highest))) for scan in scans)
        closed = bool(np.isfinite(x_spans).all() and np.isfinite(y_spans).all())
        if not closed and all(np.isfinite(scan.allowed(constant(highest), uncorrected=True)).all() for scan in scans):
            return _Outline([], closed=False, noisy=True)
        x = _spread_over(x_spans, _COLUMNS, self.profile.best[self.x_scan.index])
        y = _spread_over(y_spans, _ROWS, self.profile.best[self.y_scan.index])
        columns = self._refined_columns(level, x, y, closed)
        noisy = any(np.any(column.fraction_needed < LEAST_NOT_NOISE) for column in columns)
        return _Outline(self._joined(columns), closed, noisy)

    def _refined_columns(self, level: PlaneLevel, x: np.ndarray, y: np.ndarray, closed: bool) -> list[_Points]:
        """The crossings in the columns x and in more where a curve turns back, in ascending order of x."""
        columns: dict[float, _Points] = {}
        rounds_left = _ROUNDS
        for _ in range(_MOST_ROUNDS):
            columns.update(zip(x, self._crossings(level, x, y), strict=True))
            known = np.array(sorted(columns))
            n_crossings = np.array([len(columns[value].theta) for value in known])
            x = (known[:-1] + np.diff(known) / 2)[np.diff(n_crossings) != 0]
            # The allowance for noise differs a little from that in the scans, so a tip can lie beyond their range.
            cut_off = n_crossings[[0, -1]] > 0
            if closed and cut_off.any():
                x = np.append(x, _widened_range(known, _MORE_X)[cut_off])
                y = np.append(y, _widened_range(y, _MORE_Y))
                rounds_left = _ROUNDS
            rounds_left -= 1
            if not len(x) or not rounds_left:
                break
        return [columns[value] for value in sorted(columns)]

    def _joined(self, columns: list[_Points]) -> list[np.ndarray]:
        """The curves through the crossings, with the one nearest the best fit first."""
        linked = chains([column.theta[:, self.y_scan.index] for column in columns], periodic=False)
        curves = [np.array([columns[column].theta[crossing] for column, crossing in chain]) for chain in linked]
        return sorted(curves, key=lambda curve: np.linalg.norm((curve - self.profile.best)[:, self.pair], axis=1).min())

    def _crossings(self, level: PlaneLevel, x: np.ndarray, y: np.ndarray) -> list[_Points]:
        """For each x, the points where t meets the threshold, in ascending y."""
        starts = self._starts_in_columns(x, y)
        fitted = self._fitted(level, starts.reshape(-1, starts.shape[2]))
        excluded = fitted.excess.reshape(starts.shape[:2]) > 0
        column, row = np.nonzero(np.diff(excluded, axis=1))
        below = column * starts.shape[1] + row
        found = self._roots_between(level, _rows_of(fitted, below), _rows_of(fitted, below + 1))
        return [_rows_of(found, column == number) for number in range(len(x))]

    def _starts_in_columns(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The minima of each column, and its rows y with the other parameters of the nearest, (len(x), S, P)."""
        x_index, y_index = self.pair
        on_scan = self.x_scan.theta[[self.x_scan.nearest(value) for value in x]]
        starts = np.repeat(on_scan[:, None], 1 + len(_STARTS_IN_A_COLUMN), axis=1)
        starts[:, 1:, y_index] = np.quantile(y, _STARTS_IN_A_COLUMN)
        starts[:, :, x_index] = x[:, None]
        found = minimise(self.profile.objective, starts.reshape(-1, starts.shape[2]), (x_index,))
        minima = found.theta.reshape(starts.shape)
        minima[:, :, y_index] = np.clip(minima[:, :, y_index], y.min(), y.max())
        nearest = np.abs(y[:, None] - minima[:, None, :, y_index]).argmin(axis=2)
        rows = np.take_along_axis(minima, nearest[:, :, None], axis=1)
        rows[:, :, y_index] = y
        both = np.concatenate([minima, rows], axis=1)
        return np.take_along_axis(both, both[:, :, y_index].argsort(axis=1)[:, :, None], axis=1)

    def _fitted(self, level: PlaneLevel, starts: np.ndarray) -> _Points:
        """The conditional fits at the x and y of the `starts`, (M, P)."""
        fits = self.profile.fit(self.pair, starts[:, self.pair], starts[:, None])
        threshold = level(fits.theta[:, self.pair])
        uncorrected = np.maximum(fits.values - self.profile.lowest, 1e-12)
        # Far above the threshold a point is excluded, whether or not the sample can say by how much.
        t = uncorrected * np.maximum(fits.fraction_not_noise, LEAST_NOT_NOISE / 2)
        return _Points(fits.theta, np.sqrt(t) - np.sqrt(threshold), threshold / uncorrected)

    def _roots_between(self, level: PlaneLevel, other: _Points, latest: _Points) -> _Points:
        """The crossing between each pair of points, by the Illinois form of the regula falsi."""
        if not len(latest.theta):
            return latest
        bracket = other.theta
        excess_at_bracket = other.excess
        for _ in range(_MOST_ITERATIONS):
            along = latest.excess / (latest.excess - excess_at_bracket)
            new = self._fitted(level, latest.theta + (bracket - latest.theta) * along[:, None])
            crossed = (new.excess > 0) != (latest.excess > 0)
            bracket = np.where(crossed[:, None], latest.theta, bracket)
            excess_at_bracket = np.where(crossed, latest.excess, excess_at_bracket / 2)
            latest = new
            if np.abs(latest.excess).max() < _CROSSING_TOLERANCE:
                break
        return latest


def _rows_of(points: _Points, rows: np.ndarray) -> _Points:
    return _Points(*(field[rows] for field in points))


def _spread_over(spans: np.ndarray, places: np.ndarray, best: float) -> np.ndarray:
    """Values at these `places`, from 0 to 1, in each of the `spans`, (k, 2). An open one is cut to the window."""
    spans = spans.copy()
    if np.isinf(spans[0, 0]):
        spans[0, 0] = min(spans[0, 1], best) - _WINDOW
    if np.isinf(spans[-1, 1]):
        spans[-1, 1] = max(spans[-1, 0], best) + _WINDOW
    return np.concatenate([low + (high - low) * places for low, high in spans])


def _widened_range(values: np.ndarray, share: float) -> np.ndarray:
    margin = share * np.ptp(values)
    return np.array([values.min() - margin, values.max() + margin])
