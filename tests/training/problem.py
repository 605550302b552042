"""Weights |1 + a (x + z / 2) + b y / 2|^2 with a hidden normal z, so that the ratio is known."""

import numpy as np

from eftlearn import EventSample
from tests.inference.problem import squared

SMALL = {"model": {"members": 1, "width": 16, "depth": 2}, "progress": False}


def events(n=20_000, seed=0, units=(1.0, 1.0), negative=0.0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-1, 1, (2, n))
    scale = 1 / np.array([1, units[0], units[1], units[0] ** 2, units[0] * units[1], units[1] ** 2])
    signs = np.where(rng.random((n, 1)) < negative, -1, 1)
    terms = squared(x + rng.normal(0, 0.5, n), y / 2) * signs / signs.sum()
    exact = squared(x, y / 2) + np.array([0, 0, 0, 0.25, 0, 0])
    return EventSample({"x": x, "y": y}, 1e-3 * terms * scale, ["a", "b"], exact=exact * scale)


def miss(model, point, sample=None):
    """The error of the learned ratio on new events, over the spread of the true one."""
    sample = sample or events(2000, 99)
    true = sample.basis.evaluate(sample.exact, point)
    return np.sqrt(np.mean((model.ratio(sample.observables, point) - true) ** 2)) / true.std()
