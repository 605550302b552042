"""Which observables carry a coefficient's information.

The information of a statistic tau about a point c is its squared significance,

    (sum n u tau)^2 / sum n (1 + u / 2) tau^2

for expected counts n and u = r(x; c) - 1. Each share here is that of a histogram over that of the learned ratio itself.
The learned ratio stands in for the weights, whose noise would swamp the differences. A histogram is filled with half
of the events and judged on the other half, so that it gains nothing by singling out events.

That takes the network at its word: its own noise counts as information, which no histogram keeps. So the shift of tau
that it predicts, sum n u tau, is compared with the one that the weights give, and a note says where they disagree.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.inference import Interval

_EVENTS = 40_000  # enough for shares that are good to a percent or two
_FINE_BINS = 24
_COARSE_BINS = 8  # each is three fine ones. A pair has fine bins in one observable, and coarse ones in the other.
_PAIRED = 32  # the best observables, of which every pair is tried
_LOWEST_CHANGE = -0.99  # of r - 1, so that its logarithm is finite
_TRUSTED_SHIFT = 1.25  # a network that is off by a larger factor in the shift of tau is off by over 50% in information
_SIGNIFICANT_ERRORS = 2  # by which that must hold
_NEARLY_ALL = 0.9  # a baseline with such a share may well beat the network


@dataclass(frozen=True)
class Importance:
    """Shares, from 0 to 1, of the learned information on one coefficient. A limit goes roughly as share^-1/2.

    Attributes:
        size: The value of the coefficient at which they are taken.
        rate: What the total rate keeps. Every histogram includes it.
        alone: What a histogram of each observable keeps, the best first. Correlated observables share information, so
            these do not add up to 1.
        pair, pair_share: The two observables whose joint histogram keeps most, and what it keeps. With only one
            observable, or where no pair beats the best one, that one.
        note: Why the shares are no guide to the limits that such histograms would give, if they are not.
    """

    size: float
    rate: float
    alone: dict[str, float]
    pair: tuple[str, ...]
    pair_share: float
    note: str | None = None


def observable_importance(test: EventSample, learned: np.ndarray, sizes: Mapping[str, float]) -> dict[str, Importance]:
    """The record of each coefficient in `sizes` that has a finite size and changes the learned ratio.

    Args:
        learned: The terms of the learned ratio for the events, (n, T).
        sizes: Where to look for each coefficient: its expected limit.

    >>> from eftlearn import drell_yan
    >>> events = drell_yan.generate(4000, sliced=True)
    >>> next(iter(observable_importance(events, events.exact, {"clq3": 0.001})["clq3"].alone))
    'mass'
    """
    found = {}
    for name, size in sizes.items():
        if not (np.isfinite(size) and test.observables):
            continue
        u = np.maximum(learned[:, test.basis.axis(name)[1:]] @ [size, size**2], _LOWEST_CHANGE)
        if (test.terms[:, 0] * u).any():
            shares = _importance(test, _Information(test.terms[:, 0], u), float(size))
            found[name] = replace(shares, note=_doubt_from_weights(test, name, size, u))
    return found


def beside_limits(importance: Importance, limits: Mapping[str, Interval]) -> Importance:
    """With a note if a baseline has a low share, and yet a tighter Neyman-Pearson limit among these, by kind."""
    baselines = {
        "histogram": ("the best histogram", max(importance.alone.values())),
        "rate_only": ("the rate alone", importance.rate),
    }
    for kind, (label, share) in baselines.items():
        if kind in limits and share < _NEARLY_ALL and _is_tighter(limits[kind], limits["learned"]):
            note = (
                f"Yet {label} gives a tighter limit than the network. What the network has beyond it is not borne out "
                "by these events, so the true shares are higher."
            )
            return replace(importance, note=" ".join(filter(None, [importance.note, note])))
    return importance


def _is_tighter(baseline: Interval, learned: Interval) -> bool:
    return baseline.valid and baseline.upper - baseline.lower < learned.upper - learned.lower


def _doubt_from_weights(test: EventSample, name: str, size: float, u: np.ndarray) -> str | None:
    """A note if the weights at c = `size` contradict the learned change u, (n,), of which the shares are taken."""
    tau = np.log1p(u)
    predicted = test.terms[:, 0] * u * tau
    simulated = test.terms[:, test.basis.axis(name)[1:]] @ [size, size**2] * tau
    factor = simulated.sum() / predicted.sum()
    error = np.linalg.norm(simulated - factor * predicted) / abs(predicted.sum())
    if 1 / _TRUSTED_SHIFT <= factor <= _TRUSTED_SHIFT or abs(factor - 1) <= _SIGNIFICANT_ERRORS * error:
        return None
    return (
        f"These shares take the network at its word, but the simulated weights give {factor:.2g} times the effect "
        "that it predicts. Judge a histogram by its own limit."
    )


@dataclass(frozen=True, eq=False)
class _Histograms:
    """The `fine` and the `coarse` bin of m events in one observable, each (m,)."""

    fine: np.ndarray
    coarse: np.ndarray

    @classmethod
    def of(cls, fine: np.ndarray) -> "_Histograms":
        return cls(fine, fine // (_FINE_BINS // _COARSE_BINS))


class _Information:
    """That of a thinned sample, from the SM `weights` and the learned change u = r - 1 of all events, each (n,).

    Attributes:
        rows: The m events that are kept.
        rate: The share that the total rate keeps.
    """

    def __init__(self, weights: np.ndarray, u: np.ndarray) -> None:
        # Half of the attention, in choosing events and bin edges, goes by rate and half by information.
        by_rate = np.abs(weights)
        by_information = by_rate * np.log1p(u) ** 2
        attention = by_rate / by_rate.sum() + by_information / by_information.sum()
        chance = np.minimum(_EVENTS * attention / 2, 1) if len(u) > _EVENTS else np.ones(len(u))
        self.rows = np.flatnonzero(np.random.default_rng(len(u)).random(len(u)) < chance)

        u = u[self.rows]
        self._attention = attention[self.rows] / chance[self.rows]
        self._counts = weights[self.rows] / chance[self.rows]
        self._changes = self._counts * u
        self._variances = np.abs(self._counts) * (1 + u / 2)
        self._mean_change = self._changes.sum() / np.abs(self._counts).sum()
        self._half = np.arange(len(u)) % 2
        self._whole = self._of_statistic(np.log1p(u)) or 1
        self.rate = float(min(self._of_statistic(np.full(len(u), np.sign(self._mean_change))) / self._whole, 1))

    def fine_bins(self, x: np.ndarray) -> np.ndarray:
        """The bin of each kept event, (m,), among those of equal attention in an observable x, (n,)."""
        x = x[self.rows]
        order = np.argsort(x)
        cumulative = np.cumsum(self._attention[order])
        edges = x[order[np.searchsorted(cumulative, cumulative[-1] * np.arange(1, _FINE_BINS) / _FINE_BINS)]]
        return np.searchsorted(edges, x)

    def share(self, bins: np.ndarray, n_bins: int) -> float:
        """The share that a histogram keeps, given the bin of each kept event, (m,)."""
        own_cell = 2 * bins + self._half
        cell_of_other_half = 2 * bins + 1 - self._half
        sm = np.bincount(own_cell, self._counts, 2 * n_bins)
        change = np.bincount(own_cell, self._changes, 2 * n_bins)
        u = np.divide(change, sm, out=np.full(2 * n_bins, self._mean_change), where=sm > 0)
        tau = np.log1p(np.maximum(u, _LOWEST_CHANGE))
        return float(np.clip(self._of_statistic(tau[cell_of_other_half]) / self._whole, self.rate, 1))

    def _of_statistic(self, tau: np.ndarray) -> float:
        return max(self._changes @ tau, 0) ** 2 / (self._variances @ tau**2 or 1)


def _importance(test: EventSample, information: _Information, size: float) -> Importance:
    histograms = {name: _Histograms.of(information.fine_bins(x)) for name, x in test.observables.items()}
    shares = {
        name: max(information.share(bins.fine, _FINE_BINS), information.share(bins.coarse, _COARSE_BINS))
        for name, bins in histograms.items()
    }
    alone = dict(sorted(shares.items(), key=lambda entry: -entry[1]))
    candidates: dict[tuple[str, ...], float] = {(name,): share for name, share in alone.items()}
    candidates |= _shares_of_pairs({name: histograms[name] for name in list(alone)[:_PAIRED]}, information)
    pair = max(candidates, key=candidates.__getitem__)
    return Importance(size, information.rate, alone, pair, candidates[pair])


def _shares_of_pairs(histograms: Mapping[str, _Histograms], information: _Information) -> dict[tuple[str, ...], float]:
    shares: dict[tuple[str, ...], float] = {}
    for first, second in combinations(histograms, 2):
        bins = histograms[first].fine * _COARSE_BINS + histograms[second].coarse
        shares[first, second] = information.share(bins, _FINE_BINS * _COARSE_BINS)
    return shares
