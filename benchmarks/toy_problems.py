"""Small problems with an exact ratio, and their unbinned likelihood worked out apart from the package."""

import numpy as np
from scipy import optimize

from eftlearn.common.polynomial import Basis
from eftlearn.inference import Experiment


def grid(n):
    """n evenly spread values of x in (-1, 1)."""
    return (np.arange(n) + 0.5) * 2 / n - 1


def basis_of(terms):
    return Basis("abcdefghijklmnop"[: round((np.sqrt(8 * terms.shape[1] + 1) - 3) / 2)])


def squared(*amplitudes):
    """The terms of |1 + sum c_i g_i|^2."""
    vectors = np.column_stack([np.ones_like(amplitudes[0]), *amplitudes])
    return Basis(map(str, range(len(amplitudes)))).from_matrix(vectors[:, :, None] * vectors[:, None, :])


def experiment(true, n_expected, ratio=None, nuisances=(), sm=None, **options):
    """Events whose weights are `sm` times the terms `true`, at the luminosity that makes the SM expect `n_expected`."""
    sm = np.full(len(true), 1 / len(true)) if sm is None else sm / sm.sum()
    ratio = true if ratio is None else ratio
    return Experiment(basis_of(true), true * sm[:, None], ratio, n_expected / 1000, nuisances, **options)


class Unbinned:
    """-2 log L(c) / L(SM) of the SM Asimov data, for events with these expected counts and terms of the ratio."""

    def __init__(self, counts, terms):
        self.counts = counts
        self.terms = terms
        self.basis = basis_of(terms)

    def t(self, c):
        r = np.maximum(self.terms @ self.basis.monomials(np.atleast_1d(c)), 1e-12)
        return 2 * self.counts @ (r - 1 - np.log(r))

    def gradient(self, c):
        r = np.maximum(self.terms @ self.basis.monomials(c), 1e-12)
        return 4 * (self.basis.to_matrix((self.counts * (1 - 1 / r)) @ self.terms) @ np.append(1, c))[1:]

    def limit(self, direction, threshold=3.8415):
        """The first root along a direction, (d,), in units of it."""
        far = 1e-7
        while self.t(far * direction) < threshold:
            far *= 1.5
        return optimize.brentq(lambda s: self.t(s * direction) - threshold, far / 1.5, far, rtol=1e-5)

    def furthest(self, start, index, sign, threshold=3.8415, units=1.0):
        """The allowed point that a local search from `start` finds furthest along one coefficient, or None."""
        inside = {
            "type": "ineq",
            "fun": lambda x: threshold - self.t(x * units),
            "jac": lambda x: -self.gradient(x * units) * units,
        }
        axis = -sign * np.eye(len(start))[index]
        found = optimize.minimize(lambda x: axis @ x, start / units, jac=lambda _: axis, constraints=inside).x * units
        return found if self.t(found) < threshold + 0.01 else None


def random_problem(seed):
    """A positive ratio in 2, 3 or 5 coefficients with only three shapes, so that they have much room to cancel."""
    rng = np.random.default_rng(seed)
    d = (2, 3, 5)[seed % 3]
    x = grid(3000)
    shapes = np.array([x**0, x, x * x])
    terms = squared(*(rng.normal(size=(d, 3)) * [1, 0.5, 0.2] @ shapes))
    hidden = squared(*(rng.normal(size=(d, 3)) * [0.3, 0.15, 0.06] @ shapes))
    hidden = hidden + squared(*(rng.normal(size=(d, 1)) * 0.2 * x**0))
    return terms + hidden * (basis_of(terms).degrees == 2)


def allowed_points(exact, n_starts, rng):
    """Minima of the unbinned likelihood, and points at t = 3.5 that are reached from them."""
    d = len(exact.basis)
    for _ in range(n_starts):
        start = rng.normal(size=d) * rng.choice([0.5, 2, 5])
        minimum = optimize.minimize(exact.t, start, jac=exact.gradient).x
        if exact.t(minimum) < 3.4:
            yield minimum
            edge = exact.furthest(minimum, rng.integers(d), rng.choice([-1, 1]), 3.5)
            if edge is not None:
                yield edge


def missed_points(seed, n_expected=1000, n_starts=25):
    """Values that the unbinned likelihood allows, at t < 3.5, and that the profiled intervals lack."""
    terms = random_problem(seed)
    found = list(experiment(terms, n_expected).profiled().values())
    exact = Unbinned(np.full(100, n_expected / 100), terms[15::30])
    missed = []
    for point in allowed_points(exact, n_starts, np.random.default_rng(seed)):
        for value, interval in zip(point, found, strict=True):
            if not any(low <= value <= high for low, high in interval.allowed):
                missed.append((interval.direction, value))
    return missed, all(interval.valid for interval in found)


def steep_tail(n_expected, interfering, n=400_000):
    """Counts and ratio for N(> m) ~ m^-4 and the amplitude 1 + c m^2, and m. Large yields are simulated in slices."""
    u = (grid(n) + 1) / 2
    m = (1 - u * (1 - 40.0**-4)) ** -0.25 if n_expected <= 3e3 else 40.0**u
    counts = np.ones(n) if n_expected <= 3e3 else m**-4
    return counts * n_expected / counts.sum(), squared(m**2) * [1, interfering, 1], m
