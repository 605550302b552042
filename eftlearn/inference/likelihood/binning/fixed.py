"""Bins between a user's edges."""

from itertools import pairwise, product

import numpy as np

from eftlearn.errors import first_few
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


def merged_bins_warning(channel: Channel) -> str | None:
    """Which of a channel's fixed bins are merged and why, if any are."""
    if not channel.edges:
        return None
    placement = fixed_bins(channel)
    labels = placement.bins.labels
    if placement.bins.size == len(labels):
        return None
    names = _cell_names(GridCells(channel.edges))
    occupancy = Occupancy.of(placement.cells, len(labels), channel.sm)
    thin = occupancy.fewer_than(LEAST_SIMULATED)
    mergers = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        cells = np.flatnonzero(labels == label).tolist()
        parts = [f"{names[cell]} ({_fault(occupancy, cell)})" if thin[cell] else names[cell] for cell in cells]
        mergers.append(f"[{first_few(parts)}]")
    return (
        f"The {len(labels)} fixed bins were merged into {placement.bins.size}, since a bin needs a positive SM yield "
        f"from {LEAST_SIMULATED} effective simulated events. Each of these is now one bin: {first_few(mergers)}. "
        "Give wider bins, or simulate more events."
    )


def _cell_names(grid: GridCells) -> list[str]:
    """As in `x from 0 to 1 and y from 2 to 4`, in the order of the cells."""
    ranges = [
        [f"{name} from {low:g} to {high:g}" for low, high in pairwise(edges)] for name, edges in grid.edges.items()
    ]
    return [" and ".join(cell) for cell in product(*ranges)]


def _fault(occupancy: Occupancy, cell: int) -> str:
    if occupancy.variances[cell] == 0:
        return "empty"
    if occupancy.yields[cell] < 0:
        return "negative yield"
    return f"{occupancy.yields[cell] ** 2 / occupancy.variances[cell]:.2g} effective events"
