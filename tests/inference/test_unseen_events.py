"""A heavy background whose tail reaches further than its simulated events makes no discovery."""

import numpy as np
import pytest

from eftlearn.inference import Asimov, Data, Experiment
from tests.inference.problem import ONE, TWO, squared

N_SIGNAL, N_BACKGROUND = 15_000, 100_000
SIMULATED_SIGNAL, SIMULATED_BACKGROUND = 30_000, 1000  # so that one simulated background event stands for 100


def growth(x):
    return np.minimum(x, 12)


def ratio(x):
    """The exact one, for a signal that falls as exp(-x / 3) and a background that falls as exp(-x)."""
    purity = 1 / (1 + 3 * N_BACKGROUND / N_SIGNAL * np.exp(-2 * x / 3))
    return np.where(x[:, None] < 0, [1, 0, 0], [1, 0, 0] + purity[:, None] * (squared(growth(x)) - [1, 0, 0]))


def likelihood(signal, background):
    weights = [
        squared(growth(signal)) * N_SIGNAL / len(signal),
        np.tile([N_BACKGROUND / SIMULATED_BACKGROUND, 0, 0], (len(background), 1)),
    ]
    x = np.append(signal, background)
    is_signal = np.arange(len(x)) < len(signal)
    processes = {"signal": is_signal, "top": ~is_signal} if len(background) else None
    return Experiment(ONE, np.vstack(weights), ratio(x), 1e-3, processes=processes).likelihood(thresholds="wilks")


def test_sm_data_give_no_discovery():
    """On average 0.3% of these tests should be beyond three sigma, and 5% beyond two."""
    p_values = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        simulated = likelihood(rng.exponential(3, SIMULATED_SIGNAL), rng.exponential(1, SIMULATED_BACKGROUND))
        x = np.append(rng.exponential(3, rng.poisson(N_SIGNAL)), rng.exponential(1, rng.poisson(N_BACKGROUND)))
        p_values.append(simulated.test({"a": 0}, Data(ratio(x))).p)
    assert np.sum(np.less(p_values, 0.0027)) <= 1
    assert np.sum(np.less(p_values, 0.05)) <= 5


def test_the_limit_says_what_to_simulate():
    rng = np.random.default_rng(0)
    interval = likelihood(rng.exponential(3, SIMULATED_SIGNAL), rng.exponential(1, SIMULATED_BACKGROUND)).interval("a")
    assert any("Simulate more of top" in note for note in interval.notes)


def test_a_background_that_lies_apart_costs_nothing():
    rng = np.random.default_rng(0)
    signal = rng.uniform(20, 30, SIMULATED_SIGNAL)
    alone = likelihood(signal, np.empty(0)).interval("a", Asimov(finite_simulation=True))
    beside = likelihood(signal, -rng.random(SIMULATED_BACKGROUND)).interval("a", Asimov(finite_simulation=True))
    assert beside.upper == pytest.approx(alone.upper, rel=0.01)
    assert not beside.notes


def test_no_bin_is_a_hole_in_a_heavy_slice():
    """A light and a heavy slice of one process cover the same plane, the heavy one with one or two events in a cell."""

    def terms(points):
        return squared(points[:, 0], points[:, 1])

    rng = np.random.default_rng(0)
    worst_pulls = []
    for _ in range(3):
        points = rng.uniform(-1, 1, (20_200, 2))
        weights = np.repeat([1, 100], [20_000, 200])
        simulation = Experiment(TWO, weights[:, None] * terms(points), terms(points), 1e-3).likelihood()
        binned = simulation.combination.binned(["a", "b"])
        truth = terms(rng.uniform(-1, 1, (200_000, 2)))
        expected = simulation.combination.counts(binned, Data(truth)) * weights.sum() / len(truth)
        predicted = binned.templates.nominal[:, 0]
        variance = binned.templates.variance(np.zeros((1, 2))).values[0]
        worst_pulls.append(np.max((expected - predicted) / np.sqrt(variance + predicted)))
    assert max(worst_pulls) < 5
