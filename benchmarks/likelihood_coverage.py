"""How often the likelihood's 95% intervals hold the true value, beside Wilks' threshold on the same pseudo-data.

    python benchmarks/likelihood_coverage.py [--toys 1900] [number of a case ...]

A value lies in the interval if `Likelihood.test` gives it p > 0.05. The pseudo-data are drawn here, apart from the
package's own toys, and each has its own true nuisances, drawn from their constraints.
"""

import argparse
from dataclasses import dataclass, field

import numpy as np
from harness import header, row
from scipy import special
from toy_problems import basis_of, experiment, grid, squared

from eftlearn.inference import Data, Normalisation, Shape

SIMULATED = 400_000
CELLS = 20_000
# Where each pseudo-experiment needs toys of its own, Wilks' verdict stands for values of t outside these.
SURELY_IN = 1.5
SURELY_OUT = 9.0


def linear(x):
    return np.column_stack([x**0, 0.3 + 0.6 * x, 0 * x])


def mixed(x):
    return np.column_stack([x**0, 0.2 * x, x**0])


def quadratic(x):
    return np.column_stack([x**0, 0 * x, 3 * x**4])


def tail(x):
    return squared((1.01 - x) ** -0.5)


def three(x):
    return squared(0.5 + x, 0.4 * x + x**2, np.sin(4 * x)) + squared(0.3 * x**0, -0.3 * x, x**0) * (
        basis_of(squared(x, x, x)).degrees == 2
    )


def poor(x):
    return squared(3 * np.sin(4 * x) + x + 0.5)


@dataclass
class Case:
    """The truth is `limits` times each coefficient's expected upper limit. `unsure` is a process with a nuisance."""

    terms: object
    n_expected: float
    limits: tuple = (1,)
    ratio: object = None
    unsure: str | None = None
    shape: bool = False
    simulated: int | None = None
    label: str = field(init=False)

    def __post_init__(self):
        notes = [f"nuisance on the {self.unsure}{' shape' * self.shape}"] * bool(self.unsure)
        notes += ["poor ratio"] * bool(self.ratio) + [
            f"{self.simulated} noisy simulated events, anew each time"
        ] * bool(self.simulated)
        self.label = ", ".join(["profiled over 3" if self.terms is three else self.terms.__name__, *notes])

    def likelihood(self, x):
        """Each simulated event has the same weight, so a sample of random size has a random cross section."""
        terms = self.terms(x)
        ratio = (self.ratio or self.terms)(x)
        options = {"n_toys": 1000 if self.terms is three else 4000}
        if self.simulated:  # a hidden variable scatters the interference
            terms = terms + np.outer(np.random.default_rng(len(x)).normal(0, 0.5, len(x)), [0, 1, 0])
        if not self.unsure:
            return experiment(terms, self.n_expected * len(x) / (self.simulated or len(x)), ratio).likelihood(**options)
        signal = np.arange(2 * len(x)) < len(x)  # a fifth of the SM events
        both = np.vstack([terms, np.eye(1, terms.shape[1]).repeat(len(x), axis=0)])
        nuisance = Normalisation("nu", 0.25, self.unsure)
        if self.shape:
            nuisance = Shape("nu", np.tile(1 + 0.2 * x, 2), process=self.unsure)
        parts = {"sm": np.where(signal, 1, 4.0), "processes": {"signal": signal, "background": ~signal}}
        return experiment(both, self.n_expected, np.tile(self.seen(x), (2, 1)), [nuisance], **parts).likelihood(
            **options
        )

    def seen(self, x):
        ratio = (self.ratio or self.terms)(x)
        return 0.2 * ratio + 0.8 * np.eye(1, ratio.shape[1]) if self.unsure else ratio

    def density(self, x, c, nu):
        r = (terms := self.terms(x)) @ basis_of(terms).monomials(c)
        factor = np.maximum(1 + 0.2 * x * nu, 0) if self.shape else 1.25**nu
        if not self.unsure:
            return r
        return 0.2 * r * factor + 0.8 if self.unsure == "signal" else 0.2 * r + 0.8 * factor


CASES = [
    Case(linear, 10, (0.5,)),
    Case(linear, 1000, (0,)),
    Case(linear, 1e6, (1,), simulated=5000),
    Case(mixed, 10, (1,)),
    Case(mixed, 1000, (0,)),
    Case(mixed, 1000, (1,)),
    Case(mixed, 3e4, (1,)),
    Case(quadratic, 10, (0,)),
    Case(quadratic, 10, (1,)),
    Case(quadratic, 1000, (0.6,)),
    Case(quadratic, 3e4, (2,)),
    Case(tail, 30, (1,)),
    Case(mixed, 1000, (1,), ratio=poor),
    Case(quadratic, 1000, (1,), unsure="signal"),
    Case(mixed, 1000, (1,), unsure="background"),
    Case(linear, 1e4, (1,), unsure="background", shape=True),
    Case(three, 30, (1, 0, 0)),
    Case(three, 1000, (0, 0, 0)),
    Case(three, 1000, (1.5, -1, 1)),
]


def verdicts(likelihood, value, data):
    """Whether the first coefficient may have this value: by the default thresholds, and by Wilks'."""
    profiled = len(likelihood.basis) > 1
    found = (likelihood.wilks() if profiled else likelihood).test({"a": value}, data, profiled)
    if profiled and SURELY_IN < found.t < SURELY_OUT:
        found = likelihood.test({"a": value}, data, profiled)
    return found.p > 0.05, found.t < special.chdtri(1, 0.05)


def coverage(case, n_toys, seed):
    rng = np.random.default_rng(seed)
    x = grid(CELLS)
    likelihood = case.likelihood(grid(case.simulated or SIMULATED))
    c = np.multiply(case.limits, [likelihood.wilks().interval(name).upper for name in likelihood.basis.names])
    seen = case.seen(x)
    covered = []
    for _ in range(n_toys):
        if case.simulated:
            likelihood = case.likelihood(rng.uniform(-1, 1, rng.poisson(case.simulated)))
        counts = rng.poisson(case.n_expected / CELLS * case.density(x, c, rng.normal()))
        covered.append(verdicts(likelihood, c[0], Data(seen[counts > 0], counts[counts > 0])))
    return np.mean(covered, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", type=int)
    parser.add_argument("--toys", type=int, default=1900)
    parser.add_argument("--seed", type=int, default=100)
    given = parser.parse_args()
    header("Problem", "SM events", "Truth, in limits", "Coverage", "With Wilks' threshold")
    for number in given.cases or range(len(CASES)):
        case = CASES[number]
        ours, wilks = coverage(case, given.toys, given.seed + number)
        error = np.sqrt(ours * (1 - ours) / given.toys)
        truth = ", ".join(f"{value:g}" for value in case.limits)
        row(case.label, f"{case.n_expected:,.0f}", truth, f"{100 * ours:.1f} ± {error:.1%}", f"{wilks:.1%}")
