"""Ward's method: cells are joined into ever fewer bins, always the pair whose union adds the least scatter,

    cost(a, b) = N_a N_b / (N_a + N_b) |centre_a - centre_b|^2.

A bin is thin if it has too few effective simulated events, (sum w)^2 / sum w^2. Thin bins are joined first.

A few heavy events keep any bin thin that they join. Where they lie among the signal, it is right that they swallow its
bins, whose background the simulation does not know. But where the ratio has set them apart, in cells that no
coefficient changes, their bin adds no false sensitivity however thin it is. Such a bin of background never joins one
with signal, provided that its yield exceeds its error.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from eftlearn.inference.likelihood.target import LEAST_SIMULATED

_SHRINKAGE = 0.75  # each binning has at most this part of the bins of the last; finer steps move no limit
_EMPTY_SIZE = 1e-12  # the part of the total that an empty cell counts as, so that it too joins its nearest neighbour
_ROUNDING = 1e-6  # exactly the required number of equal weights is enough


@dataclass(frozen=True, eq=False)
class CellLayout:
    """C cells, as the binning sample sees them.

    Attributes:
        centres: (C, k).
        sizes: N, (C,).
        is_background: Which of them the coefficients leave as good as unchanged, (C,).
    """

    centres: np.ndarray
    sizes: np.ndarray
    is_background: np.ndarray


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The sums of the SM weights, `yields`, and of their squares, `variances`, in C cells or bins, each (C,).

    They are all that the merging knows of the events that will fill the bins. They hold no EFT term.
    """

    yields: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray, n_cells: int, sm: np.ndarray) -> "Occupancy":
        """From the cell and the SM weight of each simulated event, each (n,)."""
        return cls(np.bincount(cells, sm, n_cells), np.bincount(cells, np.square(sm, dtype=np.float64), n_cells))

    def fewer_than(self, effective_events: int) -> np.ndarray:
        """Which hold fewer, or have no positive yield, (C,)."""
        return np.maximum(self.yields, 0) ** 2 <= (effective_events - _ROUNDING) * self.variances


def coarser_binnings(
    layout: CellLayout, occupancy: Occupancy, least: int, partners: Mapping[int, int] | None = None
) -> Iterator[np.ndarray]:
    """The bin of each cell, (C,), for ever fewer bins down to one. Each holds the `least` effective events.

    Cells that have `partners` share a bin with those from the start.
    """
    ward = _Ward(layout, occupancy)
    for cell, partner in (partners or {}).items():
        ward.join_bins_of(cell, partner)
    next_size = ward.n_bins
    while ward.n_bins > 1:
        if ward.mend_a_thin_bin(least):
            continue
        if ward.n_bins <= next_size:
            yield ward.labels()
            next_size = int(_SHRINKAGE * ward.n_bins)
        ward.join_cheapest()
    yield ward.labels()


class _Ward:
    """The bins so far. Each goes by the number of one of its cells, which is marked in `active`, (C,)."""

    def __init__(self, layout: CellLayout, occupancy: Occupancy) -> None:
        n_cells = len(layout.centres)
        self.bin_of_cell = np.arange(n_cells)
        self.active = np.ones(n_cells, bool)
        self.centres = layout.centres.astype(float)
        self.sizes = layout.sizes + _EMPTY_SIZE * layout.sizes.sum()
        self.is_background = layout.is_background.copy()
        self.occupancy = Occupancy(occupancy.yields.copy(), occupancy.variances.copy())
        self.costs = np.array([self._costs_with(cell) for cell in range(n_cells)])

    @property
    def n_bins(self) -> int:
        return int(self.active.sum())

    def labels(self) -> np.ndarray:
        """The bin of each cell, (C,), numbered from 0 without gaps."""
        return np.unique_inverse(self.bin_of_cell).inverse_indices

    def mend_a_thin_bin(self, least: int) -> bool:
        """Join one bin with fewer than `least` effective events to another, and say if there was any to join."""
        thin = self.active & self.occupancy.fewer_than(least)
        apart = thin & self.is_background & ~self.occupancy.fewer_than(1)
        rows = np.flatnonzero(thin)
        costs = self.costs[rows]
        nearest_has_signal = ~self.is_background[costs.argmin(axis=1)]
        costs[apart[rows] & nearest_has_signal] = np.inf
        # A bin with signal would be lost in such background, so it joins that only to become a valid bin at all.
        can_do_without = ~self.is_background[rows] & ~self.occupancy.fewer_than(LEAST_SIMULATED)[rows]
        costs[np.ix_(can_do_without, apart)] = np.inf
        if not np.isfinite(costs).any():
            return False
        self._join_at_the_lowest(costs, rows)
        return True

    def join_bins_of(self, cell: int, other: int) -> None:
        if self.bin_of_cell[cell] != self.bin_of_cell[other]:
            self._join(self.bin_of_cell[cell], self.bin_of_cell[other])

    def join_cheapest(self) -> None:
        rows = np.flatnonzero(self.active)
        self._join_at_the_lowest(self.costs[rows], rows)

    def _join_at_the_lowest(self, costs: np.ndarray, rows: np.ndarray) -> None:
        """`costs`, (k, C), are those of joining each of k bins, the `rows`, to any other."""
        row, kept = divmod(int(np.argmin(costs)), len(self.costs))
        self._join(rows[row], kept)

    def _join(self, gone: int, kept: int) -> None:
        step = self.centres[gone] - self.centres[kept]
        self.centres[kept] += step * self.sizes[gone] / (self.sizes[gone] + self.sizes[kept])
        variances = self.occupancy.variances
        if variances[gone] > variances[kept]:  # a bin is background if the events that make it thin are
            self.is_background[kept] = self.is_background[gone]
        for sums in (self.occupancy.yields, variances, self.sizes):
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
