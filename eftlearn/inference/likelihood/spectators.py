"""The yields of one channel in bins of any observable. They take no part in the fit, and so can check it."""

from collections.abc import Mapping, Sequence

import numpy as np

from eftlearn.inference.likelihood.binning.bins import Bins, GridCells, Placement
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.combination import Observation
from eftlearn.inference.likelihood.likelihood import Likelihood
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.likelihood.yields import yields_in_other_bins
from eftlearn.inference.records import Data, Yields
from eftlearn.inference.validity import energies


class _SpectatorCells(GridCells):
    """A grid in one of the spectators, or in an expression of them."""

    def __call__(self, events: Data) -> np.ndarray:
        ((observable, edges),) = self.edges.items()
        return np.digitize(energies(observable, events), edges[1:-1])


def yields_against(
    likelihood: Likelihood, channel: str, edges: Mapping[str, Sequence[float]], data: Data | None, fitted: Observation
) -> Yields:
    """Before the joint fit to the data `fitted`, and after it.

    Args:
        edges: Those of the bins, under the one spectator or expression. The outer bins take the overflow.
        data: The channel's observed events, with their spectators; None if it is blind.
    """
    combination = likelihood.combination
    names = list(likelihood.basis.names)
    placement = _placement(combination.channels[channel], _SpectatorCells(edges))
    binned = combination.filled(Target.of(names, combination.linear), {channel: placement})
    profile = combination.profile(combination.binned(names), fitted)
    return yields_in_other_bins(binned, profile, None if data is None else placement.bins.counts(data))


def _placement(channel: Channel, cells: GridCells) -> Placement:
    """A cell without a positive SM yield joins the one before it, or else the first that has one."""
    of_events = cells(channel.seen)
    has_yield = np.bincount(of_events, channel.sm, len(cells.centres)) > 0
    labels = np.maximum(np.cumsum(has_yield) - 1, 0)
    return Placement(Bins(channel, cells, labels), of_events)
