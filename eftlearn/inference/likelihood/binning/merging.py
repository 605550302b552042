"""Ward's method: cells are joined into ever fewer bins, always the pair whose union adds the least scatter,

    cost(a, b) = N_a N_b / (N_a + N_b) |centre_a - centre_b|^2.

A bin is thin if it has too few effective simulated events, (sum w)^2 / sum w^2. Thin bins are joined first.
"""

from collections.abc import Iterator

import numpy as np

from eftlearn.inference.likelihood.binning.clusters import cell_sums

_SHRINKAGE = 0.75  # each binning has at most this part of the bins of the last; finer steps move no limit
_EMPTY_SIZE = 1e-12  # the part of the total that an empty cell counts as, so that it too joins its nearest neighbour
_ROUNDING = 1e-6  # exactly the required number of equal weights is enough


def coarser_binnings(centres: np.ndarray, cells: np.ndarray, sm: np.ndarray, least: int) -> Iterator[np.ndarray]:
    """The bin of each cell, (C,), for ever fewer bins down to one.

    Args:
        centres: Of the cells, (C, k).
        cells, sm: The cell and the SM weight of each simulated event, each (n,).
        least: The effective simulated events that every bin must hold.
    """
    ward = _Ward(centres, cells, sm)
    next_size = len(centres)
    while ward.n_bins > 1:
        thin = ward.thin(least)
        if not thin.any() and ward.n_bins <= next_size:
            yield ward.labels()
            next_size = int(_SHRINKAGE * ward.n_bins)
        ward.join_cheapest(thin if thin.any() else ward.active)
    yield ward.labels()


class _Ward:
    """The bins so far. Each goes by the number of one of its cells, which is marked in `active`, (C,)."""

    def __init__(self, centres: np.ndarray, cells: np.ndarray, sm: np.ndarray) -> None:
        n_cells = len(centres)
        self.centres = centres.astype(float)
        self.bin_of_cell = np.arange(n_cells)
        self.active = np.ones(n_cells, bool)
        sums = cell_sums(cells, n_cells, np.column_stack([sm, sm**2, np.abs(sm)]))
        self.yields, self.variances, self.sizes = sums.T.copy()
        self.sizes += _EMPTY_SIZE * self.sizes.sum()
        self.costs = np.array([self._costs_with(cell) for cell in range(n_cells)])

    @property
    def n_bins(self) -> int:
        return int(self.active.sum())

    def labels(self) -> np.ndarray:
        """The bin of each cell, (C,), numbered from 0 without gaps."""
        return np.unique_inverse(self.bin_of_cell).inverse_indices

    def thin(self, least: int) -> np.ndarray:
        """Which bins have fewer than `least` effective events, or no positive yield, (C,)."""
        return self.active & (np.maximum(self.yields, 0) ** 2 <= (least - _ROUNDING) * self.variances)

    def join_cheapest(self, among: np.ndarray) -> None:
        """Join one of the bins that are marked in `among`, (C,), to any other."""
        rows = np.flatnonzero(among)
        row, kept = divmod(int(np.argmin(self.costs[rows])), len(self.costs))
        self._join(rows[row], kept)

    def _join(self, gone: int, kept: int) -> None:
        step = self.centres[gone] - self.centres[kept]
        self.centres[kept] += step * self.sizes[gone] / (self.sizes[gone] + self.sizes[kept])
        for sums in (self.yields, self.variances, self.sizes):
            sums[kept] += sums[gone]
        self.bin_of_cell[self.bin_of_cell == gone] = kept
        self.active[gone] = False
        self.costs[:, gone] = np.inf
        self.costs[kept] = self.costs[:, kept] = self._costs_with(kept)

    def _costs_with(self, one: int) -> np.ndarray:
        reduced_sizes = self.sizes * self.sizes[one] / (self.sizes + self.sizes[one])
        squared_distances = np.sum((self.centres - self.centres[one]) ** 2, axis=1)
        costs = np.where(self.active, reduced_sizes * squared_distances, np.inf)
        costs[one] = np.inf
        return costs
