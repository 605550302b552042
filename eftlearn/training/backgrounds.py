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
    background, process, positive = ~sample.terms[:, 1:].any(axis=1), sample.process_indices(), sm.copy()
    for index in np.unique(process[background & (sm < 0)]):
        own = background & (process == index)
        if np.count_nonzero(sm[own] < 0) < _FEW:
            positive[own] = np.abs(sm[own]) * max(sm[own].sum(), 0) / np.abs(sm[own]).sum()
    if (positive == sm).all():
        return sample
    terms = gather(sample.terms)
    terms[:, 0] = positive
    return sample.unchecked(terms=terms)
