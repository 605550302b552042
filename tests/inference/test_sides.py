"""Variations whose up and down lie on the same side, against a likelihood that is written out here."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from eftlearn.common.polynomial import Basis
from eftlearn.inference import Data, Experiment, Shape
from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.minimise import minimise

YIELDS = np.array([1000, 500, 200, 50.0])
TAIL = np.array([0.05, 0.2, 0.5, 1])
EVENTS_PER_BIN = 20


def histfactory_shift(nu, up, down):
    """Code 4p, as HistFactory writes it."""
    mean = (up - down) / 2
    asymmetry = (up + down - 2) / 16
    inside = nu * (mean + nu * asymmetry * (15 + nu**2 * (3 * nu**2 - 10)))
    return np.where(nu > 1, (up - 1) * nu, np.where(nu < -1, (1 - down) * nu, inside))


@dataclass
class Problem:
    """B bins with the terms of their ratio, (B, T), and K variations `up` and `down`, each (K, B)."""

    yields: np.ndarray
    ratio: np.ndarray
    up: np.ndarray
    down: np.ndarray

    @property
    def basis(self):
        return Basis("a" if self.ratio.shape[1] == 3 else "ab")

    def likelihood(self, events_per_bin=EVENTS_PER_BIN, **options):
        n_bins = len(self.yields)
        x = np.repeat(np.arange(n_bins), events_per_bin)
        shapes = [Shape(f"s{k}", self.up[k, x], self.down[k, x]) for k in range(len(self.up))]
        weights = self.ratio[x] * self.yields[x, None] / events_per_bin / 1000
        source = Experiment(self.basis, weights, self.ratio[x], 1, shapes)
        return source.likelihood(observables={"x": x}, edges={"x": np.arange(n_bins + 1) - 0.5}, **options)

    def data(self, counts):
        return Data(self.ratio, counts, {"x": np.arange(len(counts))})

    def expected(self, c, nu):
        """For the nuisances (..., K)."""
        shifts = histfactory_shift(nu[..., None], self.up, self.down).sum(axis=-2)
        return np.maximum(self.yields * (self.ratio @ self.basis.monomials(np.atleast_1d(c))) * (1 + shifts), 1e-9)

    def deviance(self, c, nu, counts, centres=0):
        expected = self.expected(c, nu)
        poisson = 2 * np.sum(expected - counts + special.xlogy(counts, counts / expected), axis=-1)
        return poisson + np.sum((nu - centres) ** 2, axis=-1)

    def on_a_grid(self, c, counts):
        """The profile over one nuisance."""
        return self.deviance(c, np.linspace(-5, 5, 4001)[:, None], counts).min()

    def from_every_side(self, c, counts, centres):
        starts = product([-1.2, 1.2], repeat=len(self.up))
        return min(optimize.minimize(lambda nu: self.deviance(c, nu, counts, centres), start).fun for start in starts)


def raised_tail(up, down, ratio=None):
    ratio = np.column_stack([TAIL**0, TAIL, TAIL**2 / 4]) if ratio is None else ratio
    return Problem(YIELDS, ratio, 1 + up * TAIL[None], 1 + down * TAIL[None])


@pytest.mark.parametrize(("up", "down"), [(0.2, 0.12), (0.25, 0.3), (0.2, 0.2), (0.3, 0), (-0.2, -0.15)])
@pytest.mark.parametrize("linear", [False, True])
def test_each_end_of_an_interval_is_at_the_threshold_of_the_grid(up, down, linear):
    problem = raised_tail(up, down, np.column_stack([TAIL**0, TAIL, 0 * TAIL]) if linear else None)
    found = problem.likelihood(thresholds="wilks").interval("a")
    assert found.valid
    assert [problem.on_a_grid(end, YIELDS) for end in (found.lower, found.upper)] == pytest.approx([3.84] * 2, abs=0.03)


def test_a_contour_is_at_the_threshold_of_the_grid():
    ratio = np.column_stack([TAIL**0, TAIL, [0.3, -0.3, 0.1, 0], np.zeros((4, 3))])
    problem = raised_tail(0.2, 0.2, ratio)
    (curve,) = problem.likelihood(thresholds="wilks").contour("a", "b").curves
    assert [problem.on_a_grid(point, YIELDS) for point in curve[::4]] == pytest.approx(
        [5.99] * len(curve[::4]), abs=0.05
    )


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_toys_with_several_such_nuisances_reach_the_lowest_of_all_sides(seed):
    rng = np.random.default_rng(seed)
    even = rng.normal(0.05, 0.05, (3, 4))
    odd = rng.normal(0, 0.04, (3, 4)) * rng.integers(2, size=(3, 1))
    problem = Problem(YIELDS, raised_tail(0, 0).ratio, 1 + even + odd, 1 + even - odd)
    counts = rng.poisson(problem.expected(0, rng.normal(size=(2, 3)) * 1.5))
    centres = rng.normal(size=(2, 3))
    templates = problem.likelihood().combination.binned(["a"]).templates
    toys = Deviance(templates, counts, np.pad(centres, ((0, 0), (1, 0))), finite=False)
    lowest = [problem.from_every_side(0, *toy) for toy in zip(counts, centres, strict=True)]
    assert np.all(minimise(toys, np.zeros((2, 4)), (0,)).values < np.array(lowest) + 0.01)


def test_the_joint_fit_leaves_the_saddle():
    """The data are the variation at two standard deviations, which the coefficient cannot describe."""
    problem = raised_tail(0.3, 0.3, np.column_stack([TAIL**0, [1, -1, 0, 0], 0 * TAIL]))
    counts = problem.expected(0, np.array([2.0]))
    fit = problem.likelihood(20_000).fit(problem.data(counts))
    assert fit.valid
    assert fit.chi2 == pytest.approx(problem.on_a_grid(fit.point["a"], counts), abs=0.02)
    assert abs(fit.pulls["s0"]) > 1.5


@pytest.mark.parametrize("count", [1900, 2100, 2200, 2345, 2500])
def test_an_exact_fit_describes_the_data(count):
    problem = Problem(np.array([2000.0]), np.array([[1, 0.25, 0.01]]), np.empty((0, 1)), np.empty((0, 1)))
    assert problem.likelihood(10_000, thresholds="wilks").interval("a", problem.data([count])).valid
