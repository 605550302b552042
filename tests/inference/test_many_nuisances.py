"""With many nuisances, fits share a block of their Hessians. Their minima must still be those of the likelihood."""

import numpy as np
import pytest
from scipy import optimize

from eftlearn.inference import Asimov
from eftlearn.inference.likelihood import minimise
from eftlearn.inference.likelihood.deviance import Deviance
from tests.inference.test_sides import Problem

X = np.linspace(0, 1, 12)
K = 24


def waves(yield_per_bin, asymmetry, quadratic=0.25):
    rng = np.random.default_rng(0)
    shifts = 0.03 * rng.normal(size=(K, 1)) * np.cos(rng.normal(0, 5, (K, 1)) * X + rng.normal(0, 3, (K, 1)))
    ratio = np.column_stack([X**0, X, quadratic * X**2])
    return Problem(np.full(len(X), yield_per_bin), ratio, 1 + shifts, 1 - (1 - asymmetry) * shifts)


@pytest.mark.parametrize("yield_per_bin", [3.0, 300.0, 3e5])
@pytest.mark.parametrize("asymmetry", [0, 0.2])
def test_toys_reach_the_minimum_that_scipy_finds(yield_per_bin, asymmetry):
    problem = waves(yield_per_bin, asymmetry)
    rng = np.random.default_rng(1)
    counts = rng.poisson(problem.expected(0, np.zeros((30, K))))
    centres = rng.normal(size=(30, K))
    templates = problem.likelihood().combination.binned(["a"]).templates
    toys = Deviance(templates, counts, np.pad(centres, ((0, 0), (1, 0))), finite=False)
    found = minimise.minimise(toys, np.zeros((30, 1 + K)), tolerance=1e-3)
    for toy in range(2):

        def deviance(x, toy=toy):
            return problem.deviance(x[0] * templates.units[0], x[1:], counts[toy], centres[toy])

        assert deviance(found.theta[toy]) == pytest.approx(found.values[toy], abs=1e-3)
        assert optimize.minimize(deviance, found.theta[toy]).fun == pytest.approx(found.values[toy], abs=2e-3)


def test_most_steps_of_toys_need_no_hessian_of_their_own(monkeypatch):
    own = []
    original = minimise.OwnHessians
    monkeypatch.setattr(minimise, "OwnHessians", lambda *state: own.append(len(state[1])) or original(*state))
    waves(300.0, 0.2).likelihood(thresholds="toys", n_toys=300).test({"a": 0.1})
    assert sum(own) < 300


def test_the_interval_and_the_errors_are_those_of_the_gaussian_covariance():
    problem = waves(1e4, 0, quadratic=0)
    slopes = np.vstack([X, problem.up - 1]) * 100
    covariance = np.linalg.inv(slopes @ slopes.T + np.diag([0] + [1] * K))
    sigma = np.sqrt(np.diag(covariance))
    likelihood = problem.likelihood()
    fit = likelihood.fit(Asimov())
    assert [fit.errors["a"], *fit.pull_errors.values()] == pytest.approx(sigma, rel=0.01)
    half_impacts = [(up - down) / 2 for down, up in (impact["a"] for impact in fit.impacts.values())]
    assert half_impacts == pytest.approx(covariance[0, 1:] / sigma[1:], abs=0.01 * sigma[0])
    found = likelihood.wilks().interval("a")
    assert (found.upper - found.lower) / 2 == pytest.approx(1.96 * sigma[0], rel=0.02)
