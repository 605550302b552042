"""The choice of bins, against limits that can be worked out without it."""

import numpy as np
import pytest
from scipy import optimize

from eftlearn.common.polynomial import Basis
from eftlearn.inference import Experiment
from tests.inference.problem import grid

ONE = Basis(["a"])


def likelihood(counts, ratio=None, basis=ONE, **options):
    """Of events whose expected counts have these terms. The ratio is the exact one unless it is given."""
    ratio = counts / counts[:, :1] if ratio is None else ratio
    return Experiment(basis, counts, ratio, 1e-3).likelihood(thresholds="wilks", **options)


def poisson_limit(yields, bound):
    """The expected 95% limit between 0 and `bound`, in bins whose yields have the terms (B, 3)."""

    def deviance(c):
        sm, changed = yields[:, 0], yields @ [1, c, c**2]
        return 2 * np.sum(changed - sm + sm * np.log(sm / changed))

    return optimize.brentq(lambda c: deviance(c) - 3.841, 0, bound)


def test_a_tail_that_could_turn_negative_keeps_its_bin_at_linear_order():
    """Three of 3000 events have the slope 50, and so a negative yield below a = -0.02. The rate's limit is 0.065."""
    x = grid(20_000)
    counts = 0.15 * np.column_stack([x**0, np.where(x > 0.998, 50, 0.5), 0 * x])
    found = likelihood(counts).linear().interval("a")
    two_bins = np.array([[3, 150, 0], [2997, 1498.5, 0]])
    assert found.valid
    assert [found.lower, found.upper] == pytest.approx([poisson_limit(two_bins, c) for c in (-0.0199, 1)], rel=0.01)
