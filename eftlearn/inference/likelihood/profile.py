"""The profile likelihood ratio of one data set (eq. 45 of the paper).

    t(x) = f [min of -2 log L with the tested parameters at x  -  min of -2 log L]

On observed data f = 1. That is the textbook statistic, which other fitters reproduce, and the Monte Carlo error enters
through the Barlow-Beeston parameters alone. Asimov data are made of the simulation itself, so they share its noise, and
the noise looks like sensitivity. For them f is the fraction of the difference that is not noise.
"""

from typing import NamedTuple

import numpy as np

from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.minimise import FARTHEST, PLAUSIBLE, best_of, minimise
from eftlearn.inference.likelihood.noise import noise_in
from eftlearn.inference.likelihood.search import local_minima, wide_starts

# Wide starts in the search for the best fit: on a line, and otherwise for each coefficient and at most.
_STARTS_ON_A_LINE = 12
_STARTS_PER_COEFFICIENT = 24
_MOST_STARTS = 120
_STEPS = 100  # of a conditional fit, which starts near its end
_MISSED = 1e-2  # a conditional fit this far below the best one shows that the search missed the best

_RESIZED = (0.5, 1.5)  # the range of the factor on a start whose signs are flipped
_SCATTERED = (0.3, 4)  # the range of the size of a scattered start, over that of the known points


class ConditionalFits(NamedTuple):
    """At M points: -2 log L, (M,), the fraction f of its rise that is not noise, (M,), and theta, (M, P)."""

    values: np.ndarray
    fraction_not_noise: np.ndarray
    theta: np.ndarray


class Profile:
    """The likelihood of one data set. The `known` points, (S, P), are tried as starts.

    Attributes:
        observed: Whether the data are independent of the simulation, unlike Asimov data.
        values, minima: -2 log L, (S,), and theta, (S, P), at its local minima, best first.
        lowest, best: The same at the best fit. A later fit that finds a better one replaces them.
    """

    def __init__(self, objective: Deviance, known: np.ndarray, observed: bool) -> None:
        self.objective = objective
        self.observed = observed
        self.templates = objective.templates
        d = self.templates.d
        n_starts = _STARTS_ON_A_LINE if d == 1 else min(_STARTS_PER_COEFFICIENT * d, _MOST_STARTS)
        self.values, self.minima = local_minima(objective, known, n_starts)
        self.lowest = float(self.values.min())
        self.best = self.minima[0]

    def fraction_not_noise(self, theta: np.ndarray, fixed: tuple[int, ...]) -> np.ndarray:
        """f, (M,), at the conditional fits theta, (M, P), of the parameters `fixed`."""
        if self.observed:
            return np.ones(len(theta))
        return noise_in(self.objective, theta, self.best, fixed).fraction_not_noise

    def fit(self, fixed: tuple[int, ...], values: np.ndarray, starts: np.ndarray) -> ConditionalFits:
        """The best fits with k parameters `fixed` at `values`, (M, k), each from its S `starts`, (M, S, P)."""
        if len(fixed) == self.templates.d:  # the starts differ in their coefficients only
            starts = starts[:, :1]
        starts = starts.copy()
        starts[:, :, fixed] = values[:, None]
        found = best_of(self.objective, starts, fixed, steps=_STEPS)
        if found.values.min() < self.lowest - _MISSED:
            (self.lowest,), (self.best,) = minimise(self.objective, found.theta[found.values.argmin()][None])
        return ConditionalFits(found.values, self.fraction_not_noise(found.theta, fixed), found.theta)

    def guesses(
        self, near: np.ndarray, n: int, rng: np.random.Generator, known: np.ndarray | None = None
    ) -> np.ndarray:
        """Starts, (M, 1 + 6 n, P), for the conditional fits at M points `near`, (M, P).

        They are the points themselves and, n of each: the same with signs flipped, minima and other `known` allowed
        points, and wide starts. The other 3 n are scattered well beyond those, from where narrow arms are best found.
        """
        minima = self.minima[self.values < self.lowest + PLAUSIBLE]
        good = np.vstack([minima, self.best[None] if known is None else known])
        drawn = self._drawn_from(good, (len(near), n), rng)
        flipped = self._with_signs_flipped(near, n, rng)
        scattered = self._scattered_beyond(good, (len(near), 3 * n), rng)
        n_wide = n * len(near)
        wide = rng.permutation(wide_starts(self.templates, n_wide, rng))[:n_wide].reshape(drawn.shape)
        return np.concatenate([near[:, None], flipped, drawn, scattered, wide], axis=1)

    def _drawn_from(self, points: np.ndarray, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """Those far from the best fit are the likeliest to lie on another branch."""
        distance = np.linalg.norm((points - self.best)[:, : self.templates.d], axis=1) + 1
        return points[rng.choice(len(points), shape, p=distance / distance.sum())]

    def _with_signs_flipped(self, points: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        flipped = np.repeat(points[:, None], n, axis=1)
        shape = (len(points), n, self.templates.d)
        flipped[:, :, : self.templates.d] *= rng.choice([-1, 1], shape) * rng.uniform(*_RESIZED, shape)
        return flipped

    def _scattered_beyond(self, points: np.ndarray, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        d = self.templates.d
        extent = min(1 + np.abs(points[:, :d]).max(), FARTHEST)
        scattered = np.tile(self.best, (*shape, 1))
        scattered[:, :, :d] = rng.normal(size=(*shape, d)) * extent * rng.uniform(*_SCATTERED, (*shape, 1))
        return scattered
