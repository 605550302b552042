"""Which of many nuisances get a learned response.

A response serves only to let the bins resolve a nuisance, so that data can constrain it. The templates never use it.
Learning K of them takes K^2 / 2 terms for each event, and a few hundred bins cannot resolve hundreds of directions. So
only those are learned whose shape the data would measure best, by the information in the histogram of an observable:

    I = sum_b sigma_b (delta_b - mean of delta)^2

for the SM cross section sigma_b of each bin and its relative change delta_b at one standard deviation.
"""

from collections.abc import Mapping

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import Variation
from eftlearn.inference.diagnostics import bins_of, equal_edges

MOST_LEARNED = 10  # their 66 terms cost about what a ratio of ten coefficients does
_EVENTS = 20_000  # enough to rank effects that data could measure
_BINS = 8  # enough to see a slope or a bump


def most_measurable(
    variations: Mapping[str, Variation], sizes: Mapping[str, float], train: EventSample
) -> dict[str, Variation]:
    """Up to `MOST_LEARNED` of the variations, in their order. Those in `sizes` count as that many times themselves."""
    if len(variations) <= MOST_LEARNED:
        return dict(variations)
    events = train.select(slice(None, None, 1 + len(train) // _EVENTS))
    sm = np.abs(events.weights())
    histograms = [bins_of(x, equal_edges(x, sm, _BINS)) for x in events.observables.values()]
    information = {}
    for name, variation in variations.items():
        up, down = variation(events)
        change = sizes.get(name, 1) * (up - down) / 2
        information[name] = max(_shape_information(bins, sm, change) for bins in histograms)
    chosen = sorted(information, key=lambda name: (-information[name], name))[:MOST_LEARNED]
    return {name: variation for name, variation in variations.items() if name in chosen}


def _shape_information(bins: np.ndarray, sm: np.ndarray, change: np.ndarray) -> float:
    """I without its Monte Carlo noise, from each event's bin, SM weight and relative change, all (n,)."""
    excess = sm * (change - np.average(change, weights=sm))
    totals = np.bincount(bins, sm)
    squares = np.bincount(bins, excess) ** 2 - np.bincount(bins, excess**2)
    return float(np.sum(squares[totals > 0] / totals[totals > 0]))
