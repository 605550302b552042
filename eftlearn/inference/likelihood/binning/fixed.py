"""Bins between a user's edges."""

from eftlearn.inference.likelihood.binning.bins import Bins, GridCells, Placement
from eftlearn.inference.likelihood.binning.merging import coarser_binnings
from eftlearn.inference.likelihood.channel import Channel


def fixed_bins(channel: Channel, least_simulated: int) -> Placement:
    """The channel's own bins, where those with too few simulated events have joined their neighbours."""
    grid = GridCells(channel.edges)
    cells = grid(channel.seen)
    finest = next(coarser_binnings(grid.centres, cells, channel.sm, least_simulated))
    return Placement(Bins(channel, grid, finest), cells)
