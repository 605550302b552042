"""A sample reduced to a few thousand cells for one line c = t * u.

On the line, r = 1 + a t + b t^2 and the expected count is n_0 + n_1 t + n_2 t^2. Events of nearly the same (a, b)
share a cell, which keeps the exact sums of their counts and their mean ratio. The cells are a slightly coarser
observable, so every test on them is a valid test. They lose about 0.1% of the information, and after one pass over
the events no point of the line costs more than the cells do.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eftlearn.inference.arrays import chunks, column_norms, combine, only_rounding
from eftlearn.inference.neyman_pearson.grid import FINE_BITS, Grid
from eftlearn.inference.neyman_pearson.tau_histogram import TauHistogram, averaging_weights
from eftlearn.inference.simulation import Simulation

RATIO_FLOOR = 0.01  # a ratio that is not positive by construction is held above this inside the logarithm

_LINE_BITS = 3  # 8 cells to the octave, in each of a and b
_PRODUCTS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
_SQUARES = [_PRODUCTS.index((k, k)) for k in range(3)]
_MOST_CACHED_CELLS = 1_600_000  # about 150 MB
_LARGEST_CHANGE = 1e3  # a line is searched until the weights have changed by this factor
_DEGENERATE = 1e-8  # a variation below this share of a quantity's size is rounding


@dataclass(frozen=True)
class SearchRange:
    """The |t| at which a limit could `first` appear, and the `last` at which to look for one."""

    first: float
    last: float


@dataclass(frozen=True, eq=False)
class ReducedSample:
    """The m cells of a line, which are the last axis of each array.

    Attributes:
        ratio: The mean of a and of b, (2, m).
        counts: The sums of n_0, n_1 and n_2, (3, m).
        products: The sums of n_i n_j in the order 00, 01, 02, 11, 12, 22, (6, m), which give the Monte Carlo noise.
        n_events: The number of simulated events.
    """

    ratio: np.ndarray
    counts: np.ndarray
    products: np.ndarray
    n_events: int

    def histogram(self, t: float) -> TauHistogram:
        """The cells in ascending order of tau at the point t."""
        excess = t * (self.ratio[0] + t * self.ratio[1])
        order = np.argsort(excess)
        n0, n1, n2 = self.counts[:, order]
        n00, n01, n02, n11, n12, n22 = self.products[:, order]
        return TauHistogram(
            tau=np.log1p(np.maximum(excess[order], RATIO_FLOOR - 1)),
            sm=np.ascontiguousarray(n0),
            change=t * (n1 + t * n2),
            sm_squared=n00,
            sm_times_change=t * (n01 + t * n02),
            change_squared=t**2 * (n11 + t * (2 * n12 + t * n22)),
            n_events=self.n_events,
        )

    def search_range(self) -> SearchRange | None:
        """It starts where the weights change by the statistical error of the rate. None if they never change."""
        sm, linear, quadratic = self.products[_SQUARES].sum(axis=1)
        if linear <= 0 and quadratic <= 0:
            return None

        def changing_by(relative: float) -> float:
            """Roughly the t at which the first of the two terms changes the weights by that much."""
            return 1 / (np.sqrt(linear / sm) / relative + np.sqrt(np.sqrt(quadratic / sm) / relative))

        n_expected = self.counts[0].sum()
        return SearchRange(
            first=changing_by(1 / np.sqrt(n_expected)), last=changing_by(_LARGEST_CHANGE * max(1, 1 / n_expected))
        )

    def cancellations(self) -> np.ndarray:
        """Values of t where the linear and the quadratic term cancel. A narrow allowed interval can hide there."""
        features = self._rate_and_shapes()
        responses = features @ self.counts[1:].T
        rate = slice(0, 1)
        shapes = slice(1, None)
        both = slice(None)
        found = []
        for rows in (rate, shapes, both):
            found += _chi2_extrema(features[rows], responses[rows], self.counts[0])
        return np.array([*found, *self._unshifted()])

    def _rate_and_shapes(self) -> np.ndarray:
        """Functions of the cell, (up to 3, m), with unit variance: a constant, and those of a and b that vary."""
        sm = self.counts[0]
        centred = self.ratio - (self.ratio @ sm / sm.sum())[:, None]
        spread = np.sqrt(centred**2 @ np.abs(sm))
        varies = spread > _DEGENERATE * np.sqrt(self.ratio**2 @ np.abs(sm))
        return np.vstack([np.full(len(sm), sm.sum() ** -0.5), centred[varies] / spread[varies, None]])

    def _unshifted(self) -> list[float]:
        """The roots of sum (a + b t)(n_1 + n_2 t), at which the mean of the statistic stays put, and their middle."""
        overlap = self.ratio @ self.counts[1:].T
        roots = _real_parts_of_roots(overlap[1, 1], overlap[0, 1] + overlap[1, 0], overlap[0, 0])
        return [*roots, float(np.mean(roots))] if roots else []


class Reducer:
    """Reduces a simulation to the cells of lines and points. It keeps the latest lines."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self._lines: dict[bytes, ReducedSample] = {}

    def line(self, u: np.ndarray) -> ReducedSample:
        """The cells of the line t * u, for u of shape (d,)."""
        key = u.tobytes()
        if key not in self._lines:
            if sum(line.ratio.shape[1] for line in self._lines.values()) > _MOST_CACHED_CELLS:
                self._lines.clear()
            to_a_and_b = self.simulation.basis.along(u)[:, 1:]
            self._lines[key] = self._reduced(u, to_a_and_b, _LINE_BITS)
        return self._lines[key]

    def point(self, c: np.ndarray) -> ReducedSample:
        """Much finer cells in r(x; c) alone, which hold only at t = 1."""
        to_excess = self.simulation.basis.along(c)[:, 1:].sum(axis=1, keepdims=True)
        return self._reduced(c, to_excess, FINE_BITS)

    @cached_property
    def _term_norms(self) -> np.ndarray:
        return column_norms(self.simulation.weights)

    def _reduced(self, u: np.ndarray, to_ratio: np.ndarray, bits: int) -> ReducedSample:
        """`to_ratio`, (T, 1 or 2), takes the terms of the ratio to the values that choose an event's cell."""
        simulation = self.simulation
        values = combine(simulation.ratio, to_ratio)
        cells = _cells_of(values, simulation.weights[:, 0], bits)
        to_counts = simulation.counts_per_pb * simulation.basis.along(u)
        reduced = _summed(simulation, to_counts, values, cells)
        if np.count_nonzero(u) > 1:  # along a flat direction, what rounding leaves of a term is no effect
            norms = np.sqrt(reduced.products[_SQUARES].sum(axis=1))
            cancelled = only_rounding(norms, self._term_norms, to_counts, simulation.weights.dtype)
            if cancelled.any():
                reduced = _summed(simulation, np.where(cancelled, 0, to_counts), values, cells)
        return reduced


def _cells_of(values: np.ndarray, sm_weights: np.ndarray, bits: int) -> np.ndarray:
    """The cell of each event, (n,), in a grid of its `values`, (1 or 2, n). Only filled cells get a number."""
    grids = [Grid.covering(row, bits, sm_weights) for row in values]
    keys = np.zeros(values.shape[1], np.intp)
    for rows in chunks(len(keys)):
        for row, grid in zip(values, grids, strict=True):
            keys[rows] = keys[rows] * grid.size + grid.keys(row[rows])
    cell_of_key = np.cumsum(np.bincount(keys) > 0) - 1
    for rows in chunks(len(keys)):
        keys[rows] = cell_of_key[keys[rows]]
    return keys


def _summed(simulation: Simulation, to_counts: np.ndarray, values: np.ndarray, cells: np.ndarray) -> ReducedSample:
    """The sums in each cell. `to_counts`, (T, 3), takes the terms of a weight to n_0, n_1 and n_2."""
    n_cells = cells.max() + 1
    total_weight = np.zeros((1, n_cells))
    weighted_ratio = np.zeros((2, n_cells))
    counts = np.zeros((3, n_cells))
    products = np.zeros((len(_PRODUCTS), n_cells))
    for rows in chunks(len(cells)):
        n = combine(simulation.weights[rows], to_counts)
        weights = averaging_weights(n[0])
        _add(total_weight, cells[rows], [weights])
        _add(weighted_ratio, cells[rows], values[:, rows] * weights)
        _add(counts, cells[rows], n)
        _add(products, cells[rows], [n[i] * n[j] for i, j in _PRODUCTS])
    return ReducedSample(weighted_ratio / total_weight, counts, simulation.noise_factor * products, len(cells))


def _add(sums: np.ndarray, cells: np.ndarray, rows: np.ndarray | list[np.ndarray]) -> None:
    for total, row in zip(sums, rows, strict=False):
        total += np.bincount(cells, row, len(total))


def _chi2_extrema(features: np.ndarray, responses: np.ndarray, sm: np.ndarray) -> list[float]:
    """The t, other than 0, at which the chi-squared of the sums of some features over the data is stationary.

    Args:
        features: Their values in each cell, (k, m).
        responses: The terms t and t^2 of their expected sums, (k, 2).
        sm: n_0, (m,).
    """
    covariance = (features * np.abs(sm)) @ features.T
    form = responses.T @ np.linalg.pinv(covariance, rcond=_DEGENERATE, hermitian=True) @ responses
    # chi2 = form[0, 0] t^2 + 2 form[0, 1] t^3 + form[1, 1] t^4
    return _real_parts_of_roots(2 * form[1, 1], 3 * form[0, 1], form[0, 0])


def _real_parts_of_roots(a: float, b: float, c: float) -> list[float]:
    """Of a t^2 + b t + c. Without a real root, that is where it comes nearest to 0."""
    return list({float(root.real) for root in np.roots([a, b, c])})
