"""The p-value that is logged during training, against that of the exact ratio."""

from dataclasses import replace

import numpy as np

from eftlearn import median_p_value
from eftlearn.training.monitor import Monitor
from eftlearn.training.preparing import prepare
from eftlearn.training.settings import Settings
from tests.training.problem import events

POINT = {"a": 0.03}
LUMINOSITY = 3000
MODEL = prepare(events(1000), Settings()).model


def logged(validation, ratio_terms):
    excess_terms = (ratio_terms * MODEL.basis.monomials(MODEL.units))[:, 1:]
    return Monitor(MODEL, validation, slice(None), LUMINOSITY, POINT).measure(excess_terms)


def test_a_small_validation_sample_seldom_beats_the_exact_ratio():
    """Even a perfect model would beat it in half of the samples, if each were taken at its word."""
    large = events(200_000, 1000)
    at_sm = 1e3 * LUMINOSITY * large.weights()
    exact = large.basis.evaluate(large.exact, POINT)
    true = median_p_value(np.log(exact), at_sm, at_sm * exact).p
    samples = [events(200, seed) for seed in range(100)]
    rows = [logged(replace(sample, exact=None), sample.exact) for sample in samples]
    assert 0.01 < true < 0.2
    assert 30 < sum(row["p_value_estimate"] < true for row in rows) < 70
    assert sum(row["p_value"] < true for row in rows) <= 12  # 5 are expected, and more than 12 once in 700 trials


def test_no_model_beats_the_exact_ratio_on_the_same_events():
    sample = events(200)
    for blur in (0.05, 0.5):
        noise = np.random.default_rng(0).normal(0, blur, (200, 1)) * sample.basis.degrees.astype(bool)
        row = logged(sample, sample.exact + noise)
        assert row["optimal_p_value"] <= row["p_value_estimate"] <= row["p_value"]
