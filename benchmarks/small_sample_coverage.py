"""How often the test of the true value passes on data, when every pseudo-experiment has a small simulation of its own.

    python benchmarks/small_sample_coverage.py [--toys 1000] [number of a case ...]

The events are uniform in x. A hidden variable scatters each term of their weights about its true value.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
from harness import header, row
from scipy import special
from toy_problems import basis_of, experiment, grid, squared

from eftlearn import EftlearnWarning
from eftlearn.inference import Data

CELLS = grid(400)
SURELY_IN = 2.0  # a smaller t needs no toys


def weak_interference(x, rng=None):
    noise = rng.normal(size=len(x)) if rng else 0
    return np.column_stack([x**0, 0.1 * x + noise, 0 * x])


def scattered_amplitude(x, rng=None):
    """The amplitude is x / 2 plus a unit normal number."""
    if rng:
        return squared(x / 2 + rng.normal(size=len(x)))
    return np.column_stack([x**0, x, x**2 / 4 + 1])


def lognormal_square(spread):
    def terms(x, rng=None):
        factor = rng.lognormal(-(spread**2) / 2, spread, len(x)) if rng else 1
        return np.column_stack([x**0, 0 * x, 5 * x**4 * factor])

    return terms


def uneven_weights(x, rng=None):
    factor = rng.lognormal(-0.5, 1, len(x)) if rng else np.ones(len(x))
    return squared(x + 0.3) * factor[:, None]


def two_alike(x, rng=None):
    """Two coefficients that nearly cancel, so that what remains is mostly noise."""
    amplitudes = np.array([x, x + 0.2 * x**2])
    if rng:
        return squared(*(amplitudes + 0.5 * rng.normal(size=amplitudes.shape)))
    return squared(*amplitudes) + np.array([0, 0, 0, 0.25, 0, 0.25])


@dataclass
class Case:
    label: str
    terms: object
    simulated: int
    n_expected: float
    truth: tuple
    bins: int

    def likelihood(self, rng):
        x = rng.uniform(-1, 1, rng.poisson(self.simulated))
        source = experiment(self.terms(x, rng), self.n_expected * len(x) / self.simulated, self.terms(x))
        edges = {"x": np.linspace(-1, 1, self.bins + 1)}
        return source.likelihood(observables={"x": x}, edges=edges, n_toys=400)

    def data(self, rng):
        terms = self.terms(CELLS)
        expected = self.n_expected / len(CELLS) * terms @ basis_of(terms).monomials(np.array(self.truth))
        return Data(terms, rng.poisson(expected), {"x": CELLS})


CASES = [
    Case("linear, 75% noise", weak_interference, 2000, 1e4, (0.0,), 20),
    Case("linear, 75% noise", weak_interference, 2000, 1e5, (1.0,), 20),
    Case("linear, 40% noise", weak_interference, 20_000, 1e6, (0.5,), 40),
    Case("linear and quadratic", scattered_amplitude, 400, 1e4, (0.3,), 20),
    Case("linear and quadratic", scattered_amplitude, 400, 100, (0.5,), 10),
    Case("uneven SM weights", uneven_weights, 200, 1000, (0.2,), 5),
    Case("quadratic, log-normal 1.5", lognormal_square(1.5), 2000, 1000, (0.5,), 10),
    Case("quadratic, log-normal 3", lognormal_square(3), 20_000, 1000, (0.5,), 10),
    Case("quadratic, log-normal 3", lognormal_square(3), 20_000, 1000, (0.0,), 10),
    Case("profiled over a similar coefficient", two_alike, 2000, 1e4, (0.2, -0.1), 20),
]


def coverage(case, n_toys, seed):
    """With the default thresholds, and with Wilks'."""
    rng = np.random.default_rng(seed)
    covered = []
    for _ in range(n_toys):
        likelihood = case.likelihood(rng)
        arguments = ({"a": case.truth[0]}, case.data(rng), len(case.truth) > 1)
        t = likelihood.wilks().test(*arguments).t
        covered.append((t < SURELY_IN or likelihood.test(*arguments).p > 0.05, t < special.chdtri(1, 0.05)))
    return np.mean(covered, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", type=int)
    parser.add_argument("--toys", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", EftlearnWarning)  # of merged bins
    header("Problem", "Simulated events", "SM events", "Truth", "Coverage", "With Wilks' threshold")
    for number in given.cases or range(len(CASES)):
        case = CASES[number]
        shares = [f"{share:.1%}" for share in coverage(case, given.toys, given.seed + number)]
        row(case.label, case.simulated, f"{case.n_expected:g}", case.truth[0], *shares)
