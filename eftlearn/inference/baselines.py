"""What a learned ratio has to beat, as ratios that the same statistics can take: the rate, and one histogram.

A histogram is filled with training events. Its observable and its edges are those with the largest significance

    sum_e (w_e(c) - w_e(0)) tau_e / sqrt(sum_e |w_e(0)| tau_e^2),    tau = log r,

on validation events, averaged over a point c on either side of the SM. Test events play no part.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.inference.diagnostics import affordable_bins, bins_of, equal_edges
from eftlearn.inference.likelihood.binning.clusters import cell_sums
from eftlearn.inference.likelihood.binning.probes import rough_reach
from eftlearn.inference.likelihood.target import LEAST_SIMULATED

_FB_PER_PB = 1e3
_BIN_COUNTS = (6, 20)  # a coarse histogram for noisy weights, and a fine one
_MOST_EVENTS = 300_000  # ample for so few bins
_TAIL_STEP = 3.0  # each bin of a tail holds this many times fewer simulated events than the one before
_TAIL_BINS = 11  # as many as those events can fill
_LEAST_CHANGE = -0.99  # of r - 1, so that a bin with a negative yield has a finite tau


@dataclass(frozen=True, eq=False)
class Histogram:
    """The terms 1, c and c^2 of one coefficient's ratio, (B, 3), in bins of one observable."""

    observable: str
    edges: np.ndarray
    terms: np.ndarray

    def ratio(self, observables: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.terms[bins_of(observables[self.observable], self.edges)]


def rate_ratio(weights: np.ndarray) -> np.ndarray:
    """The ratio of total cross sections for every event, (n, T), as a view that takes no memory."""
    return np.broadcast_to(weights.sum(axis=0) / weights[:, 0].sum(), weights.shape)


def rough_limits(sample: EventSample, ratio: np.ndarray, luminosity: float) -> dict[str, float]:
    """The size of each coefficient's limit, by a ratio of these events, (n, T), or by their rate if that is better."""
    counts = _FB_PER_PB * luminosity * np.abs(sample.weights())
    linear = [sample.basis.term(name) for name in sample.coefficients]
    quadratic = [sample.basis.term(name, name) for name in sample.coefficients]
    rate = rate_ratio(sample.terms)[:1]
    by_ratio = rough_reach(counts, ratio[:, linear], ratio[:, quadratic])
    by_rate = rough_reach(counts.sum()[None], rate[:, linear], rate[:, quadratic])
    limits = np.minimum(by_ratio, by_rate)
    return sample.basis.point(np.where(np.isfinite(limits), limits, 1))


def best_histograms(train: EventSample, validation: EventSample, sizes: Mapping[str, float]) -> dict[str, Histogram]:
    """For each coefficient, the histogram of training events that best tells c = +-size from the SM in validation."""
    filling = _AxisTerms(train, list(sizes))
    judging = _AxisTerms(validation, list(sizes))
    monomials = np.array([[[-size, size**2], [size, size**2]] for size in sizes.values()])
    candidates = filling.candidate_axes()
    if not candidates:
        return {}
    significances = [_significances(filling.ratios(*axis), judging.sums(*axis), monomials) for axis in candidates]
    best = {}
    for index, name in enumerate(sizes):
        observable, edges = candidates[int(np.argmax(significances, axis=0)[index])]
        best[name] = Histogram(observable, edges, filling.ratios(observable, edges)[index].T)
    return best


class _AxisTerms:
    """The terms 1, c and c^2 of each of d coefficients in a sample's weights."""

    def __init__(self, sample: EventSample, names: list[str]) -> None:
        self.events = sample.select(slice(_MOST_EVENTS))
        columns = np.concatenate([sample.basis.axis(name) for name in names])
        self.terms = np.ascontiguousarray(self.events.terms[:, columns])

    def candidate_axes(self) -> list[tuple[str, np.ndarray]]:
        """Each observable with each set of edges that is tried for it."""
        sm = self.events.terms[:, 0]
        return [(name, edges) for name, x in self.events.observables.items() for edges in _candidate_edges(x, sm)]

    def sums(self, observable: str, edges: np.ndarray) -> np.ndarray:
        """In each bin, (d, 3, B)."""
        n_bins = len(edges) - 1
        bins = bins_of(self.events.observables[observable], edges)
        return cell_sums(bins, n_bins, self.terms).T.reshape(-1, 3, n_bins)

    def ratios(self, observable: str, edges: np.ndarray) -> np.ndarray:
        """The terms of r in each bin, (d, 3, B). A bin without a positive SM yield has r = 1."""
        sums = self.sums(observable, edges)
        sm = sums[:, :1]
        ratios = sums / np.where(sm > 0, sm, np.inf)
        ratios[:, 0] = 1
        return ratios


def _significances(ratios: np.ndarray, sums: np.ndarray, monomials: np.ndarray) -> np.ndarray:
    """Of each coefficient's `ratios` on events with these `sums`, both (d, 3, B), at two points (c, c^2), (d, 2, 2)."""
    tau = np.log1p(np.maximum(monomials @ ratios[:, 1:], _LEAST_CHANGE))
    shift = np.sum(monomials @ sums[:, 1:] * tau, axis=2)
    width = np.sqrt(np.sum(np.abs(sums[:, :1]) * tau**2, axis=2))
    return np.mean(shift / np.where(width > 0, width, np.inf), axis=1)


def _candidate_edges(x: np.ndarray, sm: np.ndarray) -> list[np.ndarray]:
    """Edges for equal SM yields, and edges for steep tails."""
    equal_yields = [equal_edges(x, sm, affordable_bins(sm, n_bins)) for n_bins in _BIN_COUNTS]
    return [*equal_yields, _tail_edges(x)]


def _tail_edges(x: np.ndarray) -> np.ndarray:
    """Bins with ever fewer simulated events towards both ends."""
    tail_fractions = _TAIL_STEP ** -np.arange(1, _TAIL_BINS + 1)
    tail_fractions = tail_fractions[tail_fractions * len(x) > _TAIL_STEP * LEAST_SIMULATED]
    inner = np.unique(np.quantile(x, np.append(tail_fractions, 1 - tail_fractions), method="nearest"))
    return np.concatenate([[x.min()], inner[inner > x.min()], [x.max()]])
