"""What a learned ratio has to beat, as ratios that the same statistics can take: the rate, and one histogram."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.inference.diagnostics import affordable_bins, bins_of, equal_edges
from eftlearn.inference.likelihood.binning import LEAST_SIMULATED, cell_sums, radii

_BIN_COUNTS = (6, 20)
_MOST_EVENTS = 300_000


def rate_ratio(weights: np.ndarray) -> np.ndarray:
    """The ratio of total cross sections for every event, (n, T), as a view that takes no memory."""
    return np.broadcast_to(weights.sum(axis=0) / weights[:, 0].sum(), weights.shape)


@dataclass(frozen=True, eq=False)
class Histogram:
    """The terms 1, c and c^2 of one coefficient's ratio, (B, 3), in bins of one observable."""

    observable: str
    edges: np.ndarray
    terms: np.ndarray

    def ratio(self, observables: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.terms[bins_of(observables[self.observable], self.edges)]


def rough_limits(sample: EventSample, ratio: np.ndarray, luminosity: float) -> dict[str, float]:
    """The size of each coefficient's limit, by a ratio of these events, (n, T), or by their rate if that is better."""
    counts, axes = (
        1e3 * luminosity * np.abs(sample.weights()),
        np.array([sample.basis.axis(x) for x in sample.coefficients]),
    )
    rate = rate_ratio(sample.terms)[:1]
    found = np.minimum(
        *(radii(n, r[:, axes[:, 1]], r[:, axes[:, 2]]) for n, r in ((counts, ratio), (counts.sum()[None], rate)))
    )
    return sample.basis.point(np.where(np.isfinite(found), found, 1))


def best_histograms(train: EventSample, validation: EventSample, sizes: Mapping[str, float]) -> dict[str, Histogram]:
    """For each coefficient, the histogram of training events that best tells c = +-size from the SM in validation."""
    train, validation = (sample.select(slice(_MOST_EVENTS)) for sample in (train, validation))
    columns = np.array([train.basis.axis(name) for name in sizes])
    powers = np.array([[[sign * size, size**2] for sign in (-1, 1)] for size in sizes.values()])
    terms = [np.ascontiguousarray(sample.terms[:, columns.ravel()]) for sample in (train, validation)]
    best: dict[str, tuple[float, Histogram]] = {}
    for observable, x in train.observables.items():
        for edges in _binnings(x, train.terms[:, 0]):
            filled = _sums(bins_of(x, edges), terms[0], len(edges) - 1)
            checked = _sums(bins_of(validation.observables[observable], edges), terms[1], len(edges) - 1)
            ratios = filled / np.where(filled[:, :1] > 0, filled[:, :1], np.inf)
            ratios[:, 0] = 1
            tau = np.log1p(np.maximum(powers @ ratios[:, 1:], -0.99))
            shift = np.sum(powers @ checked[:, 1:] * tau, axis=2)
            width = np.sqrt(np.sum(np.abs(checked[:, :1]) * tau**2, axis=2))
            scores = np.mean(shift / np.where(width > 0, width, np.inf), axis=1)
            for name, score, ratio in zip(sizes, scores, ratios, strict=True):
                if name not in best or score > best[name][0]:
                    best[name] = score, Histogram(observable, edges, ratio.T)
    return {name: histogram for name, (_, histogram) in best.items()}


def _binnings(x: np.ndarray, sm: np.ndarray) -> list[np.ndarray]:
    """Edges for equal SM yields and, for steep tails, for a third as many simulated events in each bin further out."""
    found = [equal_edges(x, sm, affordable_bins(sm, n_bins)) for n_bins in _BIN_COUNTS]
    shares = 3.0 ** -np.arange(1, 12)
    shares = shares[shares * len(x) > 3 * LEAST_SIMULATED]
    inner = np.unique(np.quantile(x, [*shares, *(1 - shares)], method="nearest")) if len(shares) else shares
    return [*found, np.concatenate([[x.min()], inner[inner > x.min()], [x.max()]])]


def _sums(bins: np.ndarray, terms: np.ndarray, n_bins: int) -> np.ndarray:
    """The three terms of each of d coefficients in each bin, (d, 3, B), from (n, 3 d)."""
    return cell_sums(bins, n_bins, terms).T.reshape(-1, 3, n_bins)
