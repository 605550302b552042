"""The distribution of the profile likelihood ratio at a tested point: Wilks' chi-squared if it holds, or else toys.

Thresholds from toys at each point make an interval a Feldman-Cousins construction. Each toy is drawn from one standard
normal number for each bin and each constraint. Where Wilks' theorem holds, sqrt(t) is the length of their projection
on the directions that the tested coefficients move. That length is stratified, which removes most of the scatter of
the thresholds, and a few toys that compare it with sqrt(t) decide whether the theorem holds.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from eftlearn.inference.likelihood.minimise import local_minima, minimise, wide_starts
from eftlearn.inference.likelihood.templates import Deviance, Templates, asimov_objective, positive

_PILOT_TOYS = 64
# If sqrt(t) keeps to this mean and scatter about Wilks' value, a 95% interval's coverage moves by under 0.5%.
_BIAS, _SCATTER = 0.025, 0.1
_TIE = 2e-3  # values of t this close are the same outcome, as happens with a few events in a few bins
_NO_TIES = 100  # expected events, beyond which fits need not resolve ties
_TAIL_TOYS = 5


@dataclass(frozen=True, eq=False)
class StatisticDistribution:
    """Of t if the tested point is true: the ascending `toys`, or without them chi-squared of `dof`."""

    dof: int
    toys: np.ndarray | None = None

    @property
    def method(self) -> str:
        return "wilks" if self.toys is None else "toys"

    def critical(self, cl: float) -> float:
        """The largest t that is allowed."""
        if self.toys is None:
            return float(special.chdtri(self.dof, 1 - cl))
        if (1 - cl) * len(self.toys) < _TAIL_TOYS:
            return float(special.chdtri(self.dof, 1 - cl)) * self._stretch
        return float(self.toys[int(np.ceil(cl * len(self.toys) - 1e-9))]) + _TIE

    def p(self, t: float) -> float:
        """Beyond the last few toys the tail is that of a chi-squared, stretched to meet them."""
        if self.toys is None:
            return float(special.chdtrc(self.dof, t))
        if (count := len(self.toys) - np.searchsorted(self.toys, t - _TIE)) >= _TAIL_TOYS:
            return float(count / len(self.toys))
        return float(special.chdtrc(self.dof, t / self._stretch))

    @property
    def _stretch(self) -> float:
        assert self.toys is not None
        return float(max(self.toys[-_TAIL_TOYS], _TIE) / special.chdtri(self.dof, _TAIL_TOYS / len(self.toys)))


class Toys:
    """Pseudo-experiments at theta, (P,), for testing the parameters `fixed`. Constrained nuisances are nominal."""

    def __init__(self, templates: Templates, theta: np.ndarray, fixed: tuple[int, ...], finite: bool, seed: int):
        self.templates, self.fixed, self.rng = templates, fixed, np.random.default_rng(seed)
        self.theta = theta * (1 - templates.constrained)
        self.asimov = asimov_objective(templates, self.theta, finite)
        self.mean, self.variance = self.asimov.counts[0], self.asimov.variance(self.theta[None])[0]
        # An error this small would only blur the ties between the few outcomes of a small experiment.
        self.variance = np.where(self.variance > 0.003 * self.mean, self.variance, 0)
        self.width = np.sqrt(self.mean + self.variance)
        slopes = templates.slopes(self.theta[None])[1][0] / self.width
        self.design = np.hstack([slopes, np.diag(templates.constrained)]).T
        self.others = np.setdiff1d(np.arange(len(theta)), fixed)

    def distribution(self, n_toys: int, always: bool) -> StatisticDistribution:
        """With `always`, toys are used even where Wilks' theorem holds."""
        d, k = self.templates.d, len(self.fixed)
        minima = np.vstack([self.theta, wide_starts(self.templates, 0, self.rng) - self.theta])
        if d > 1:
            values, minima = local_minima(self.asimov, minima, 8)
            minima = minima[values < 25]
        near = np.vstack([minima, -self.theta, 0 * self.theta])
        pool = near[self.rng.integers(len(near), size=200)]
        pool[:, :d] += self.rng.normal(size=(200, d)) * self.rng.uniform(0, 1.5 / np.sqrt(d), (200, 1))
        pool = np.vstack([minima, pool])
        if not always:
            lengths = np.sqrt(special.chdtri(k, np.geomspace(0.5, 0.005, _PILOT_TOYS)))
            misses = np.sqrt(self._statistics(self.draw(lengths), pool)) - lengths
            if abs(misses.mean()) < _BIAS and misses.std() < _SCATTER:
                return StatisticDistribution(k)
        return StatisticDistribution(k, np.sort(self._statistics(self.stratified(n_toys), pool)))

    def stratified(self, n_toys: int) -> Deviance:
        return self.draw(np.sqrt(special.chdtri(len(self.fixed), (np.arange(n_toys) + 0.5) / n_toys)))

    def draw(self, lengths: np.ndarray) -> Deviance:
        """A toy for each of the `lengths`, (M,), of the fluctuation along the tested coefficients."""
        rng, n_bins, k = self.rng, len(self.mean), len(self.fixed)
        axes = np.linalg.qr(self.design[:, [*self.others, *self.fixed]])[0][:, len(self.others) :]
        turn = rng.normal(size=(len(lengths), k)) if k > 1 else (-1.0) ** np.arange(len(lengths))[:, None]
        z = rng.normal(size=(len(lengths), len(self.design)))
        z += (turn * (lengths / np.linalg.norm(turn, axis=1))[:, None] - z @ axes) @ axes.T
        # A bin's number is shared between the Poisson count and the error of the simulation.
        spare, cos, sin = rng.normal(size=(len(z), n_bins)), np.sqrt(self.mean), np.sqrt(self.variance)
        counts, simulated = _poisson(self.mean, (cos * z[:, :n_bins] + sin * spare) / self.width), None
        if self.variance.any():
            k = np.maximum(self.mean**2 / np.maximum(self.variance, 1e-14 * self.mean**2), 1)
            drawn = np.maximum(_poisson(k, (cos * spare - sin * z[:, :n_bins]) / self.width), 1e-3) / k
            simulated = np.where(self.variance > 0, drawn, 1)
        return replace(self.asimov, counts=counts, centres=z[:, n_bins:], simulated=simulated)

    def _statistics(self, toys: Deviance, pool: np.ndarray) -> np.ndarray:
        """t, (M,). Each toy is fitted from the tested point and from the most promising point of `pool`, (S, P)."""
        n, d = len(toys.counts), self.templates.d
        tolerance = 2e-2 if d >= 6 else 1e-2 if self.mean.sum() > _NO_TIES else _TIE / 2

        def fit(starts: np.ndarray, fixed: tuple[int, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
            return minimise(toys, starts, fixed, tolerance=tolerance, steps=40)

        tested, theta = fit(np.tile(self.theta, (n, 1)), self.fixed)
        # Without a linear term the SM is a saddle, which a fit that starts on it never leaves.
        lowest, best = fit(theta + 0.2 * self.rng.normal(size=theta.shape) * (np.arange(theta.shape[1]) < d))
        for _ in range(1 + (d > 2)):  # with many coefficients, the best guesses are the other toys' solutions
            value, found = fit(self._nearest(toys, pool))
            best[value < lowest], lowest = found[value < lowest], np.minimum(value, lowest)
            pool = np.vstack([found, best * [*self.rng.choice([-1, 1], d), *np.ones(len(self.theta) - d)]])[: 2 * 400]
        if d > len(self.fixed):
            best[:, self.fixed] = self.theta[list(self.fixed)]
            tested = np.minimum(tested, fit(best, self.fixed)[0])
        return np.maximum(tested - lowest, 0)

    def _nearest(self, toys: Deviance, pool: np.ndarray) -> np.ndarray:
        """For each toy, the point of least Poisson deviance, less what the nuisances would absorb in Gaussian terms."""
        yields, trust = positive(self.templates, self.templates.yields(pool))[0], self.mean / self.width**2
        absorbed = np.linalg.qr(self.design[:, self.templates.d :])[0][: len(self.mean)] / self.width[:, None]
        # The square root keeps what is absorbed below the deviance, however far a point is.
        seen, predicted = (toys.counts - self.mean) @ absorbed, 2 * (np.sqrt(yields * self.mean) - self.mean) @ absorbed
        deviance = 2 * ((yields - self.mean) @ trust - toys.counts @ (trust * np.log(yields / self.mean)).T)
        return pool[np.argmin(deviance - np.sum(predicted**2, axis=1) + 2 * seen @ predicted.T, axis=1)]


def _poisson(mean: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The counts, (M, B), at the quantiles of standard normal numbers. Large means use the Cornish-Fisher series."""
    counts = mean + np.sqrt(mean) * z + (z**2 - 1) / 6
    small = np.flatnonzero(mean < 100)
    for column, cdf in zip(small, stats.poisson.cdf(np.arange(170), mean[small, None]), strict=True):
        counts[:, column] = np.searchsorted(cdf, special.ndtr(z[:, column]))
    return np.round(counts)
