"""Narrow peaks in the distribution of an observable, such as resonances."""

from typing import NamedTuple

import numpy as np

# The histogram has bins of equal numbers of events.
_EVENTS_PER_BIN = 50
_MOST_BINS = 256
_FEWEST_EDGES = 16  # an observable with fewer values is discrete
_LEAST_RISE = 2  # of the density, over that close by on both sides
_STANDARD_ERRORS = 7  # of a bin; many, since the rise is that of the highest of many bins over the lowest
_CLOSE_BY = 8  # the share of the bins that count as close by is one in this many
_FEWEST_CLOSE_BINS = 5
_BULK = (0.1, 0.9)  # quantiles
_NARROW = 0.1  # of the bulk of the distribution, and of twice the peak's distance from 0
_MOST_NUMBERS = 4_000_000  # of the terms, to bound the memory
_TINY = 1e-300


class Peak(NamedTuple):
    """`width` is the full one at half the height."""

    centre: float
    width: float


def resonances(values: np.ndarray, terms: np.ndarray) -> list[Peak]:
    """The peaks of the SM cross section, and those of the EFT terms, in which a rare signal's resonance shows.

    Args:
        values: The observable, (n,).
        terms: Of the events' weights, (n, T).
    """
    stride = 1 + terms.size // _MOST_NUMBERS
    shares = np.abs(terms[::stride])
    shares /= np.maximum(shares.sum(axis=0), _TINY)
    sm_peaks = narrow_peaks(values[::stride], weights=shares[:, 0])
    eft_peaks = narrow_peaks(values[::stride], weights=shares[:, 1:].sum(axis=1))
    return sm_peaks + eft_peaks


def narrow_peaks(values: np.ndarray, weights: np.ndarray | None = None) -> list[Peak]:
    """Those of `values`, (n,), the most prominent first."""
    n_inner_edges = min(_MOST_BINS, len(values) // _EVENTS_PER_BIN)
    edges = np.unique(np.quantile(values, np.linspace(0, 1, n_inner_edges + 2)))
    if len(edges) < _FEWEST_EDGES:
        return []
    counts, _ = np.histogram(values, edges, weights=weights)
    least_count = counts[counts > 0].min(initial=1)  # an empty bin would have no logarithm
    density = counts.clip(least_count) / np.diff(edges)
    poisson_error = np.sqrt(len(edges) / len(values))
    least_log_rise = max(np.log(_LEAST_RISE), _STANDARD_ERRORS * poisson_error)
    return _narrow_peaks_of(density, edges, least_log_rise, bulk=np.ptp(np.quantile(values, _BULK)))


def _narrow_peaks_of(density: np.ndarray, edges: np.ndarray, least_log_rise: float, bulk: float) -> list[Peak]:
    from scipy import signal  # slow to import, and not needed to read a table

    window = max(_FEWEST_CLOSE_BINS, len(edges) // _CLOSE_BY)
    summits, properties = signal.find_peaks(np.log(density), prominence=least_log_rise, wlen=window)
    summits = summits[np.argsort(-properties["prominences"])]
    _, _, left_bins, right_bins = signal.peak_widths(density, summits)
    centres = (edges[1:] + edges[:-1]) / 2
    lefts, rights = np.interp([left_bins, right_bins], np.arange(len(centres)), centres)
    is_narrow = rights - lefts < _NARROW * np.minimum(bulk, 2 * np.abs(centres[summits]))
    return list(map(Peak, ((lefts + rights) / 2)[is_narrow], (rights - lefts)[is_narrow]))
