import numpy as np
import pytest
import torch

from eftlearn.training.steps.sampling import _GOLDEN, Sampler


@pytest.mark.parametrize("n", [1, 3, 50, 20_001])
def test_the_table_of_starts_finds_the_rows_that_bisection_does(n):
    w = torch.from_numpy(np.random.default_rng(n).lognormal(0, 3, (3, n))).float()
    sampler = Sampler(w, torch.tensor([[1.0, 1.0], [-1.0, 1.0]]), np.ones(2))
    for step in range(20):
        points = (np.arange(700) + step * _GOLDEN % 1) / 700
        expected = np.searchsorted(sampler.cumulative.numpy(), points).clip(max=n - 1)
        assert sampler.draw(700, step, 0)[0].tolist() == expected.tolist()
