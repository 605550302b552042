"""Which observables carry a coefficient's information.

The information of a statistic tau about a point c is its squared significance,

    (sum n u tau)^2 / sum n (1 + u / 2) tau^2

for expected counts n and u = r(x; c) - 1. Each share here is that of a histogram over that of the learned ratio itself.
The learned ratio stands in for the weights, whose noise would swamp the differences. A histogram is filled with half
of the events and judged on the other half, so that it gains nothing by singling out events.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from eftlearn.events.sample import EventSample

_EVENTS = 40_000
_BINS, _PAIR_BINS = 24, 8
_PAIRED = 32  # the best observables, of which every pair is tried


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
    """

    size: float
    rate: float
    alone: dict[str, float]
    pair: tuple[str, ...]
    pair_share: float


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
        if np.isfinite(size):
            u = np.maximum(learned[:, test.basis.axis(name)[1:]] @ [size, size**2], -0.99)
            if (test.terms[:, 0] * u).any() and test.observables:
                found[name] = _importance(test, u, float(size))
    return found


def _importance(test: EventSample, u: np.ndarray, size: float) -> Importance:
    # Half of the attention, in choosing events and bin edges, goes by rate and half by information.
    weights = test.terms[:, 0]
    attention = sum(part / part.sum() for part in (np.abs(weights), np.abs(weights) * np.log1p(u) ** 2))
    chance = np.minimum(_EVENTS * attention / 2, 1) if len(u) > _EVENTS else np.ones(len(u))
    rows = np.flatnonzero(np.random.default_rng(len(u)).random(len(u)) < chance)
    counts, attention, u = weights[rows] / chance[rows], attention[rows] / chance[rows], u[rows]
    halves = np.arange(len(u)) % 2
    changes, widths = counts * u, np.abs(counts) * (1 + u / 2)

    def information(tau: np.ndarray) -> float:
        return max(changes @ tau, 0) ** 2 / (widths @ tau**2 or 1)

    whole, mean = information(np.log1p(u)), changes.sum() / np.abs(counts).sum()

    def share(bins: np.ndarray, n_bins: int) -> float:
        sm, change = (np.bincount(2 * bins + halves, x, 2 * n_bins) for x in (counts, changes))
        tau = np.log1p(np.maximum(np.divide(change, sm, out=np.full(2 * n_bins, mean), where=sm > 0), -0.99))
        return float(np.clip(information(tau[2 * bins + 1 - halves]) / (whole or 1), rate, 1))

    rate = float(min(information(np.full(len(u), np.sign(mean))) / (whole or 1), 1))
    fine = {name: _bins(x[rows], attention) for name, x in test.observables.items()}
    coarse = {name: bins // (_BINS // _PAIR_BINS) for name, bins in fine.items()}
    shares = {name: max(share(fine[name], _BINS), share(coarse[name], _PAIR_BINS)) for name in fine}
    alone = dict(sorted(shares.items(), key=lambda item: -item[1]))
    candidates: dict[tuple[str, ...], float] = {(name,): value for name, value in alone.items()}
    for one, other in combinations(list(alone)[:_PAIRED], 2):
        candidates[one, other] = share(fine[one] * _PAIR_BINS + coarse[other], _BINS * _PAIR_BINS)
    pair = max(candidates, key=candidates.__getitem__)
    return Importance(size, rate, alone, pair, candidates[pair])


def _bins(x: np.ndarray, attention: np.ndarray) -> np.ndarray:
    """Each event's bin, among `_BINS` of equal attention."""
    order = np.argsort(x)
    cumulative = np.cumsum(attention[order])
    edges = x[order[np.searchsorted(cumulative, cumulative[-1] * np.arange(1, _BINS) / _BINS)]]
    return np.searchsorted(edges, x)
