"""A problem whose answers can be worked out by hand: x is uniform in (-1, 1) and r = |1 + sum_i c_i g_i(x)|^2."""

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.inference import Experiment

ONE = Basis(["a"])
TWO = Basis(["a", "b"])


def grid(n=20_000):
    return (np.arange(n) + 0.5) * 2 / n - 1


def squared(*amplitudes):
    """The terms of |1 + sum c_i g_i|^2."""
    vectors = np.column_stack([np.ones_like(amplitudes[0]), *amplitudes])
    return Basis(map(str, range(len(amplitudes)))).from_matrix(vectors[:, :, None] * vectors[:, None, :])


def experiment(true, n_expected, ratio=None, nuisances=()):
    """Events whose weights have the terms `true`, at the luminosity that makes the SM expect `n_expected`."""
    basis = ONE if true.shape[1] == 3 else TWO
    return Experiment(basis, true / len(true), true if ratio is None else ratio, n_expected / 1000, nuisances)


def draw(rng, n_expected, c):
    """The x of one experiment at the point a = c, where g = x."""
    x = rng.uniform(-1, 1, rng.poisson(n_expected * (1 + abs(c)) ** 2))
    return x[rng.random(len(x)) < ((1 + c * x) / (1 + abs(c))) ** 2]
