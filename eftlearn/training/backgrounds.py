"""Backgrounds with a few heavy events of negative weight.

The loss rewards any ratio far from 1 at a negative weight, unless positive events close by cancel it. A small
background has none close by, and one of its events can outweigh all the information in the signal.
"""

import numpy as np

from eftlearn.common.streaming import gather
from eftlearn.events.sample import EventSample

_FEW = 1000  # negative events: too few to show how their share varies with the observables


def with_positive_backgrounds(sample: EventSample) -> EventSample:
    """For training only: give such a background the absolute values of its weights, scaled to the same sum."""
    sm = sample.terms[:, 0]
    if sm.min() >= 0:
        return sample
    is_background = ~sample.terms[:, 1:].any(axis=1)
    process = sample.process_indices()
    positive = sm.copy()
    for index in np.unique(process[is_background & (sm < 0)]):
        rows = is_background & (process == index)
        weights = sm[rows]
        if np.count_nonzero(weights < 0) < _FEW:
            positive[rows] = np.abs(weights) * max(weights.sum(), 0) / np.abs(weights).sum()
    if (positive == sm).all():
        return sample
    terms = gather(sample.terms)
    terms[:, 0] = positive
    return sample.unchecked(terms=terms)
