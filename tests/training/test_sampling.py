import numpy as np
import pytest
import torch

from eftlearn.training.steps.sampling import Sampler


@pytest.mark.parametrize("n", [1, 3, 50, 2001])
def test_each_event_is_drawn_as_often_as_its_factor_assumes(n):
    """The factors of an event's draws then add up to the same for every event, so the gradient is unbiased."""
    w = torch.from_numpy(np.random.default_rng(n).lognormal(0, 3, (3, n))).float()
    sampler = Sampler(w, torch.tensor([[1.0, 1.0], [-1.0, 1.0]]), np.ones(2))
    draws = [sampler.draw(7000, step, seed=0) for step in range(200)]
    sums = sum(np.bincount(draw.rows, draw.factors, minlength=n) for draw in draws)
    np.testing.assert_allclose(sums, 7000 * 200 / n, rtol=0.02)
