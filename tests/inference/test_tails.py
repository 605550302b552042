"""An observed limit says so if the weights behind it have too heavy a tail."""

import numpy as np
import pytest

from eftlearn.inference import Data
from eftlearn.inference.likelihood.tails import HEAVY_TAIL, tail_index
from tests.inference.problem import experiment


@pytest.mark.parametrize("index", [0.3, 1.0])
def test_the_index_of_a_pareto_distribution(index):
    sizes = np.random.default_rng(0).random(100_000) ** -index
    assert tail_index(np.append(sizes, np.zeros(1000))) == pytest.approx(index, rel=0.1)


@pytest.mark.parametrize(("spread", "is_noted"), [(3, True), (0.5, False)])
def test_log_normal_weights(spread, is_noted):
    """With the wider spread, intervals cover a signal in only 56% of simulations."""
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 20_000)
        ratio = np.column_stack([x**0, 0 * x, 5 * x**4])
        weights = ratio * np.column_stack([x**0, x**0, rng.lognormal(-(spread**2) / 2, spread, len(x))])
        likelihood = experiment(weights, 1000, ratio).likelihood(thresholds="wilks")
        interval = likelihood.interval("a", Data(ratio[:1000]))
        assert (HEAVY_TAIL in interval.notes) == is_noted
