"""Cells that sparse heavy events have missed by chance.

Where a heavy process or slice has about one simulated event in a cell, some cells have none. Such a hole does not look
thin. It would stay as a bin whose small error hides a missing yield, and the data in it would pass for a signal. So it
joins the nearest of its neighbours whose variance rests on a few far heavier events.

For the SM weights w in a cell, those events have the weight h and the number m:

    h^2 = sum w^4 / sum w^2,    m = sum w^2 / h^2.
"""

import numpy as np
from scipy.spatial import distance

from eftlearn.inference.likelihood.binning.merging import CellLayout
from eftlearn.inference.likelihood.target import LEAST_SIMULATED

_NEIGHBOURS = 6  # at one heavy event for each cell, the chance that all of these lack one too is 0.2%
_FAR_HEAVIER = 2  # one such event would be this many times the whole error of the hole


def partners_of_holes(layout: CellLayout, cells: np.ndarray, sm: np.ndarray) -> dict[int, int]:
    """The cell that each hole joins, from the cell and the SM weight of each simulated event, each (n,)."""
    squares = np.square(sm / np.abs(sm).max(), dtype=np.float64)
    n_cells = len(layout.centres)
    variances = np.bincount(cells, squares, n_cells)
    fourth_powers = np.bincount(cells, squares**2, n_cells)
    heavy_squares = np.divide(fourth_powers, variances, out=np.zeros(n_cells), where=variances > 0)
    rests_on_few = variances < LEAST_SIMULATED * heavy_squares

    neighbours = _nearest_cells(layout.centres)
    outweighs = heavy_squares[neighbours] > _FAR_HEAVIER**2 * variances[:, None]
    lies_apart = layout.is_background[neighbours] & ~layout.is_background[:, None]
    is_partner = rests_on_few[neighbours] & outweighs & ~lies_apart
    holes = np.flatnonzero(is_partner.any(axis=1) & (variances > 0))  # an empty cell is thin in any case
    return {int(hole): int(neighbours[hole, is_partner[hole].argmax()]) for hole in holes}


def _nearest_cells(centres: np.ndarray) -> np.ndarray:
    """The neighbours of each cell, the nearest first, (C, k)."""
    by_distance = np.argsort(distance.cdist(centres, centres), axis=1, kind="stable")
    return by_distance[:, 1 : 1 + _NEIGHBOURS]
