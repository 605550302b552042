"""`analysis.data_plots`: the data against the prediction in any observable, before the joint fit and after it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from eftlearn.common.config import parse
from eftlearn.errors import EftlearnError
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.evaluation.likelihood.validity import columns_in
from eftlearn.evaluation.observed import Columns
from eftlearn.evaluation.options import DataPlotOptions
from eftlearn.evaluation.records import DataPlot, Job, Part
from eftlearn.events.sample import EventSample
from eftlearn.inference import Data, Yields
from eftlearn.inference.diagnostics import affordable_bins, equal_edges
from eftlearn.inference.likelihood.spectators import yields_against
from eftlearn.inference.validity import energies

# Gives some columns of a channel's data, or None if the channel is blind.
ReadColumns = Callable[[Sequence[str]], Columns | None]


@dataclass(frozen=True, eq=False)
class _Histogram:
    """One plot before it is filled. `data` holds only what the observable is made of."""

    channel: str
    observable: str
    edges: list[float]
    data: Data | None


def data_plot_jobs(combined: CombinedLimits, readers: Mapping[str, ReadColumns]) -> list[Job]:
    """One for each plot in each channel. The data are read at once, so that a fault shows before any fit."""
    entries = combined.options.data_plots or ()
    if entries and not combined.joint:
        raise EftlearnError("analysis.data_plots needs the joint fit, and so weights with mixed terms. Leave it out.")
    jobs: list[Job] = []
    for entry in entries:
        options = parse(
            DataPlotOptions, {"observable": entry} if isinstance(entry, str) else entry, "analysis.data_plots"
        )
        for channel in _channels_of(options, combined):
            try:
                histogram = _histogram(options, channel, combined.regions[channel].events, readers[channel])
            except EftlearnError as error:
                raise EftlearnError(f"analysis.data_plots, in the channel {channel}: {error}") from None
            jobs.append(partial(_filled, histogram, combined))
    return jobs


def _channels_of(options: DataPlotOptions, combined: CombinedLimits) -> list[str]:
    """The one that is named, or else all that have the observable. If none has it, the first will say so."""
    regions = combined.regions
    if options.channel is None:
        having = [name for name, region in regions.items() if _can_compute(options.observable, region.events)]
        return having or list(regions)[:1]
    if options.channel not in regions:
        raise EftlearnError(
            f"analysis.data_plots: there is no channel {options.channel}. Use one of: {', '.join(regions)}."
        )
    return [options.channel]


def _can_compute(observable: str, events: EventSample) -> bool:
    try:
        _values(observable, events.select(slice(1)))
    except EftlearnError:
        return False
    return True


def _values(observable: str, events: EventSample) -> np.ndarray:
    return energies(observable, Data(events.terms, spectators=events.observables))


def _histogram(options: DataPlotOptions, channel: str, events: EventSample, read: ReadColumns) -> _Histogram:
    """The edges come from the simulation alone."""
    x = _values(options.observable, events)
    if isinstance(options.bins, int):
        sm = events.weights()
        edges = equal_edges(x, sm, affordable_bins(sm, options.bins)).tolist()
    elif len(options.bins) > 1 and np.all(np.diff(options.bins) > 0):
        edges = options.bins
    else:
        raise EftlearnError(f"the bins of {options.observable} are {options.bins}. Give two or more rising numbers.")
    columns = read(columns_in(options.observable, events) or list(events.observables)[:1])
    if columns is None:
        return _Histogram(channel, options.observable, edges, None)
    no_ratio = np.empty((len(next(iter(columns.values()))), 0))
    return _Histogram(channel, options.observable, edges, Data(no_ratio, spectators=columns))


def _filled(histogram: _Histogram, combined: CombinedLimits) -> Part:
    edges = {histogram.observable: histogram.edges}
    fitted = combined.data or combined.expected
    yields = yields_against(combined.full, histogram.channel, edges, histogram.data, fitted)
    chi2 = _prefit_chi2(yields) if yields.observed else np.nan
    p_value = float(special.chdtrc(len(yields.data), chi2))
    return {"data_plots": [DataPlot(histogram.channel, histogram.observable, yields, chi2, p_value)]}


def _prefit_chi2(yields: Yields) -> float:
    """(n - N)^T C^-1 (n - N) at the SM. C has the Poisson errors and those of the constraints and the simulation."""
    prefit = yields.prefit
    covariance = np.diag(prefit.total + prefit.mc_error**2) + prefit.modes.T @ prefit.modes
    difference = yields.data - prefit.total
    return float(difference @ np.linalg.solve(covariance, difference))
