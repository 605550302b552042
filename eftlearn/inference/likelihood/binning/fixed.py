"""Bins between a user's edges."""

import numpy as np

from eftlearn.inference.likelihood.binning.bins import Bins, GridCells, Placement
from eftlearn.inference.likelihood.binning.merging import CellLayout, Occupancy, coarser_binnings
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.target import LEAST_SIMULATED


def fixed_bins(channel: Channel) -> Placement:
    """The channel's own bins, where those with too few simulated events have joined their neighbours."""
    grid = GridCells(channel.edges)
    cells = grid(channel.seen)
    n_cells = len(grid.centres)
    layout = CellLayout(
        grid.centres,
        sizes=np.bincount(cells, np.abs(channel.sm), n_cells),
        is_background=np.bincount(cells[channel.with_eft_terms], minlength=n_cells) == 0,
    )
    finest = next(coarser_binnings(layout, Occupancy.of(cells, n_cells, channel.sm), LEAST_SIMULATED))
    return Placement(Bins(channel, grid, finest), cells)
