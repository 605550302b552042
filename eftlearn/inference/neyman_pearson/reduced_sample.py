"""A sample reduced to a few thousand cells for one line c = t * u.

On the line, r = 1 + a t + b t^2 and the expected count is n_0 + n_1 t + n_2 t^2. Events of nearly the same (a, b)
share a cell, which keeps the exact sums of their counts and their mean ratio. The cells are a slightly coarser
observable, so every test on them is a valid test. They lose about 0.1% of the information, and after one pass over
the events no point of the line costs more than the cells do.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eftlearn.inference.neyman_pearson.tau_histogram import Grid, TauHistogram

# A ratio that is not positive by construction is held above this inside the logarithm.
RATIO_FLOOR = 0.01
_PRODUCTS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


@dataclass(frozen=True, eq=False)
class Cells:
    """Sums over the events of m cells, which is the last axis of each array.

    Attributes:
        counts: The terms n_0, n_1 and n_2, (3, m).
        products: Their products 00, 01, 02, 11, 12 and 22, (6, m).
    """

    counts: np.ndarray
    products: np.ndarray
    n_events: int

    def ordered(self, order: np.ndarray) -> "Cells":
        return Cells(self.counts[:, order], self.products[:, order], self.n_events)

    def histogram(self, tau: np.ndarray, t: float) -> TauHistogram:
        """The counts at the point t, in cells that have the values `tau`, (m,)."""
        n, p = self.counts, self.products
        sums = n[0], t * (n[1] + t * n[2]), p[0], t * (p[1] + t * p[2]), t**2 * (p[3] + t * (2 * p[4] + t * p[5]))
        return TauHistogram(tau, np.array(sums), self.n_events)


@dataclass(frozen=True, eq=False)
class ReducedSample:
    """The cells of a line and their mean (a, b), (2, m)."""

    ratio: np.ndarray
    cells: Cells

    def histogram(self, t: float) -> TauHistogram:
        """The cells in ascending order of tau at the point t."""
        excess = t * (self.ratio[0] + t * self.ratio[1])
        order = np.argsort(excess)
        return self.cells.ordered(order).histogram(np.log1p(np.maximum(excess[order], RATIO_FLOOR - 1)), t)

    def span(self) -> tuple[float, float] | None:
        """The |t| at which a limit could first appear and that at which to stop looking. None if nothing changes."""
        total, (sm, _, _, linear, _, quadratic) = self.cells.counts[0].sum(), self.cells.products.sum(axis=1)
        if linear <= 0 and quadratic <= 0:
            return None

        def changing_by(relative: float) -> float:
            return 1 / (np.sqrt(linear / sm) / relative + np.sqrt(np.sqrt(quadratic / sm) / relative))

        return changing_by(1 / np.sqrt(total)), changing_by(1e3 * max(1, 1 / total))

    def landmarks(self) -> np.ndarray:
        """Values of t where the linear and the quadratic term cancel. A narrow allowed interval can hide there."""
        sm, *changes = self.cells.counts
        centred = self.ratio - (self.ratio @ sm / sm.sum())[:, None]
        spread = np.sqrt(centred**2 @ np.abs(sm))
        useful = spread > 1e-8 * np.sqrt(self.ratio**2 @ np.abs(sm))
        features = np.vstack([np.full(len(sm), sm.sum() ** -0.5), centred[useful] / spread[useful, None]])
        response = features @ np.transpose(changes)
        found = []
        for rows in (slice(0, 1), slice(1, None), slice(None)):  # the rate, the shape, and both
            metric = np.linalg.pinv((features[rows] * np.abs(sm)) @ features[rows].T, rcond=1e-8, hermitian=True)
            (linear, cross), (_, quadratic) = response[rows].T @ metric @ response[rows]
            found += _real_roots(2 * quadratic, 3 * cross, linear)
        overlap = self.ratio @ np.transpose(changes)  # where the mean of the statistic does not move
        blind = _real_roots(overlap[1, 1], overlap[0, 1] + overlap[1, 0], overlap[0, 0])
        return np.array([*found, *blind, *([np.mean(blind)] if blind else [])])


def project(
    weights: np.ndarray,
    to_counts: np.ndarray,
    ratio: np.ndarray,
    to_ratio: np.ndarray,
    noise_factor: float,
) -> ReducedSample:
    """Make the cells.

    Args:
        weights, ratio: The terms of each event, (n, T).
        to_counts: Takes weight terms to n_0, n_1 and n_2, (T, 3).
        to_ratio: Takes ratio terms to a and b, (T, 2). With one column, (T, 1), the cells are those of a single
            point: they are much finer, and their order holds only there.
        noise_factor: Multiplies the Monte Carlo variances.
    """
    values = combine(ratio, to_ratio)
    grids = [Grid.covering(row, 3 if len(values) == 2 else 9, weights[:, 0]) for row in values]
    size = int(np.prod([grid.size for grid in grids]))
    keys = _keys(values, grids)
    simulated = np.bincount(keys, minlength=size)
    filled = np.flatnonzero(simulated)
    cell_of, m = np.zeros(size, np.intp), len(filled)
    cell_of[filled] = np.arange(m)
    means, counts, products = np.zeros((3, m)), np.zeros((3, m)), np.zeros((6, m))
    for rows in chunks(len(weights)):
        cell, n = cell_of[keys[rows]], combine(weights[rows], to_counts)
        heft = np.abs(n[0]) + 1e-100  # the heavy events of a sliced sample set the ratio of their cell
        _add(means, cell, [heft, *(values[:, rows] * heft)])
        _add(counts, cell, n)
        _add(products, cell, [n[i] * n[j] for i, j in _PRODUCTS])
    return ReducedSample(means[1:] / means[0], Cells(counts, noise_factor * products, len(weights)))


def chunks(n: int, size: int = 32768) -> Iterator[slice]:
    """Runs of events short enough to stay in the cache."""
    return (slice(start, start + size) for start in range(0, n, size))


def combine(terms: np.ndarray, matrix: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """(terms @ matrix).T for terms (n, T) and a matrix (T, k), reading only the columns that are needed."""
    used = np.flatnonzero(matrix.any(axis=1))
    columns = used if 8 * len(used) < len(matrix) else slice(None)
    result = np.empty((matrix.shape[1], len(terms))) if out is None else out
    for rows in chunks(len(terms), 4096):
        result[:, rows] = (terms[rows, columns] @ matrix[columns]).T
    return result


def _keys(values: np.ndarray, grids: list[Grid]) -> np.ndarray:
    keys = np.zeros(values.shape[1], np.intp)
    for rows in chunks(len(keys)):
        for row, grid in zip(values, grids, strict=True):
            keys[rows] = keys[rows] * grid.size + grid.keys(row[rows])
    return keys


def _add(sums: np.ndarray, cell: np.ndarray, rows: np.ndarray | list[np.ndarray]) -> None:
    for total, row in zip(sums, rows, strict=False):
        total += np.bincount(cell, row, len(total))


def _real_roots(a: float, b: float, c: float) -> list[float]:
    """The real parts of the roots of a t^2 + b t + c."""
    return list({float(root.real) for root in np.roots([a, b, c])})
