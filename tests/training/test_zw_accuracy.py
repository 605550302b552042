"""The paper's figure of merit, p / p*: the median p-value of the learned ratio over that of the exact one."""

import numpy as np

import eftlearn
from eftlearn import median_p_value, zw

LUMINOSITY = 3000  # fb^-1
PAPERS_BINS = 1000
# docs/benchmarks.md has 1.10 for the 300,000 training events used here. A third of them gives about 1.3.
LARGEST_P_RATIO = 1.15


def p_ratio(model, events, point):
    exact = events.basis.evaluate(events.exact, point)
    at_sm = 1e3 * LUMINOSITY * events.weights()
    learned = median_p_value(model.log_ratio(events.observables, point), at_sm, at_sm * exact, bins=PAPERS_BINS)
    optimal = median_p_value(np.log(exact), at_sm, at_sm * exact, bins=PAPERS_BINS)
    return learned.p / optimal.p


def mean_p_ratio(**settings):
    """At G_W = +-0.007 TeV^-2, on events that the training has not seen."""
    train, validation, test = zw.generate(640_000, seed=41).split([300_000, 40_000, 300_000])
    model = eftlearn.train(train, validation, progress=False, **settings)
    return np.mean([p_ratio(model, test, {"G_W": value}) for value in (0.007, -0.007)])


def test_the_default_training_comes_near_the_exact_ratio():
    assert 1 < mean_p_ratio() < LARGEST_P_RATIO
