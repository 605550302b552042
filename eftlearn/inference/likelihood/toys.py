"""The distribution of the profile likelihood ratio t at a tested point: Wilks' chi-squared if it holds, or else toys.

Thresholds from toys at each point make an interval a Feldman-Cousins construction. Each toy is drawn from one standard
normal number z for each bin and each constraint. Where Wilks' theorem holds,

    sqrt(t) = the length of z's projection on the directions that only the tested coefficients can move.

That length is stratified, which removes most of the scatter of the thresholds, and a few toys that compare it with
sqrt(t) decide whether the theorem holds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from eftlearn.inference.likelihood.deviance import Deviance, effective_events
from eftlearn.inference.likelihood.minimise import MANY_NUISANCES, PLAUSIBLE, Minima, minimise
from eftlearn.inference.likelihood.search import local_minima, wide_starts
from eftlearn.inference.likelihood.templates import Templates, positive

# The toys that test Wilks' theorem have p-values by that theorem in this range, round those of the usual levels.
_PILOT_TOYS = 64
_PILOT_P_VALUES = (0.5, 0.005)
# If sqrt(t) keeps to this mean and scatter about Wilks' value, a 95% interval's coverage moves by under 0.5%.
_BIAS = 0.025
_SCATTER = 0.1
_TAIL_TOYS = 5  # a p-value is counted only if this many toys reach it

_TIE = 2e-3  # values of t this close are the same outcome, as happens with a few events in a few bins
_NO_TIES = 100  # expected events, beyond which fits need not resolve ties
# A Monte Carlo variance below this share of the Poisson one would only blur those ties.
_NEGLIGIBLE_VARIANCE = 0.003

# The fit of a toy needs t only to well within the error of a threshold. With many coefficients the toys are few.
_TOLERANCE = 1e-2
_TOLERANCE_AMONG_MANY = 2e-2
_MANY = 6
# With many nuisances the fits approach their end evenly and judge it cautiously, and this leaves t right to about 0.01.
_TOLERANCE_WITH_MANY_NUISANCES = 0.2
_STEPS = 40
_OFF_THE_SADDLE = 0.2  # in units. Without a linear term the SM is a saddle, which a fit that starts on it never leaves.

# The pool of starts: minima from so many wide starts, so many points within so many units of them, and later the
# solutions of other toys, up to so many.
_WIDE_STARTS = 8
_POOL = 200
_POOL_SPREAD = 1.5
_POOL_OF_SOLUTIONS = 800
# Every toy is also fitted from this many other minima of the Asimov data, if they lie over so many units away.
_RIVALS = 2
_APART = 0.5

# From this mean on, a series gives the Poisson quantiles to within a count. Below it, a table goes to 7 sigma.
_LARGE_MEAN = 100
_LARGEST_COUNT = 170
_FEWEST_SIMULATED = 1e-3  # in a toy's bin, whose beta would be 0 without any


@dataclass(frozen=True, eq=False)
class StatisticDistribution:
    """Of t if the tested point is true: the ascending `toys`, or without them chi-squared of `dof`.

    Attributes:
        checked: Whether any toys were drawn, if only to confirm Wilks' theorem.
    """

    dof: int
    toys: np.ndarray | None = None
    checked: bool = False

    @property
    def method(self) -> str:
        return "wilks" if self.toys is None else "toys"

    def critical(self, cl: float) -> float:
        """The largest t that is allowed."""
        wilks = float(special.chdtri(self.dof, 1 - cl))
        if self.toys is None:
            return wilks
        if (1 - cl) * len(self.toys) < _TAIL_TOYS:
            return wilks * self._stretch(self.toys)
        rank = int(np.ceil(cl * len(self.toys) - 1e-9))
        return float(self.toys[rank]) + _TIE

    def p(self, t: float) -> float:
        """Beyond the last few toys the tail is that of a chi-squared, stretched to meet them."""
        if self.toys is None:
            return float(special.chdtrc(self.dof, t))
        n_beyond = len(self.toys) - np.searchsorted(self.toys, t - _TIE)
        if n_beyond >= _TAIL_TOYS:
            return float(n_beyond / len(self.toys))
        return float(special.chdtrc(self.dof, t / self._stretch(self.toys)))

    def _stretch(self, toys: np.ndarray) -> float:
        return float(max(toys[-_TAIL_TOYS], _TIE) / special.chdtri(self.dof, _TAIL_TOYS / len(toys)))


# Gives the distribution of t at a point theta, (P,), where some parameters are tested.
Calibrate = Callable[[np.ndarray, tuple[int, ...]], StatisticDistribution]


class _Starts(NamedTuple):
    """For the best fits of toys: a `pool`, (S, P), of which each takes one, and `rivals`, (R, P), which all try."""

    pool: np.ndarray
    rivals: np.ndarray


class Toys:
    """Pseudo-experiments at theta, (P,), for testing the parameters `fixed`. Constrained nuisances are nominal.

    Attributes:
        mean, variance: The expected counts and their Monte Carlo variance, each (B,).
        width: The standard deviation from both, (B,).
        design: How each parameter moves the numbers z of the bins and of the constraints, (B + P, P).
    """

    def __init__(
        self, templates: Templates, theta: np.ndarray, fixed: tuple[int, ...], finite: bool, seed: int
    ) -> None:
        self.templates = templates
        self.fixed = fixed
        self.rng = np.random.default_rng(seed)
        self.theta = theta * (1 - templates.constrained)
        self.asimov = Deviance.asimov(templates, self.theta, finite)
        self.mean = self.asimov.counts[0]
        variance = self.asimov.variance(self.theta[None])[0]
        self.variance = np.where(variance > _NEGLIGIBLE_VARIANCE * self.mean, variance, 0)
        self.width = np.sqrt(self.mean + self.variance)
        slopes = templates.slopes(self.theta[None]).slopes[0] / self.width
        self.design = np.hstack([slopes, np.diag(templates.constrained)]).T

    def distribution(self, n_toys: int, always: bool) -> StatisticDistribution:
        """With `always`, toys are used even where Wilks' theorem holds."""
        starts = self._starts()
        if not always and self._wilks_holds(starts):
            return StatisticDistribution(len(self.fixed), checked=True)
        statistics = self._statistics(self.stratified(n_toys), starts)
        return StatisticDistribution(len(self.fixed), np.sort(statistics), checked=True)

    def stratified(self, n_toys: int) -> Deviance:
        """Toys whose p-values by Wilks' theorem are evenly spaced."""
        return self._draw((np.arange(n_toys) + 0.5) / n_toys)

    def _wilks_holds(self, starts: _Starts) -> bool:
        p_values = np.geomspace(*_PILOT_P_VALUES, _PILOT_TOYS)
        misses = np.sqrt(self._statistics(self._draw(p_values), starts)) - self._lengths(p_values)
        return bool(abs(misses.mean()) < _BIAS and misses.std() < _SCATTER)

    def _lengths(self, p_values: np.ndarray) -> np.ndarray:
        """sqrt(t) by Wilks' theorem."""
        return np.sqrt(special.chdtri(len(self.fixed), p_values))

    def _draw(self, p_values: np.ndarray) -> Deviance:
        """A toy for each of the p-values, (M,), that Wilks' theorem is to predict."""
        n_bins = len(self.mean)
        z = self._normal_numbers(self._lengths(p_values))
        # A bin's number is turned, with a spare one, into two independent ones: for the count and for the simulation.
        of_bins = z[:, :n_bins]
        spare = self.rng.normal(size=of_bins.shape)
        poisson_error = np.sqrt(self.mean)
        simulation_error = np.sqrt(self.variance)
        counts = _poisson(self.mean, (poisson_error * of_bins + simulation_error * spare) / self.width)
        simulated = None
        if self.variance.any():
            k = effective_events(self.mean, self.variance)
            drawn = _poisson(k, (poisson_error * spare - simulation_error * of_bins) / self.width)
            simulated = np.where(self.variance > 0, np.maximum(drawn, _FEWEST_SIMULATED) / k, 1)
        return replace(self.asimov, counts=counts, centres=z[:, n_bins:], simulated=simulated)

    def _normal_numbers(self, lengths: np.ndarray) -> np.ndarray:
        """z, (M, B + P), whose projections on the tested directions have these `lengths`, (M,)."""
        others = np.setdiff1d(np.arange(len(self.theta)), self.fixed)
        axes = np.linalg.qr(self.design[:, [*others, *self.fixed]]).Q[:, len(others) :]
        if len(self.fixed) == 1:  # up and down in turn
            directions = (-1.0) ** np.arange(len(lengths))[:, None]
        else:
            directions = self.rng.normal(size=(len(lengths), len(self.fixed)))
        projections = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
        z = self.rng.normal(size=(len(lengths), len(self.design)))
        return z + (projections - z @ axes) @ axes.T

    def _starts(self) -> _Starts:
        """A toy's best fit lies near a minimum of the Asimov data, near their mirror image, or near the SM.

        The choice from the pool knows neither the Monte Carlo error of a distant point nor how far nuisances can go.
        It would pass over a rival minimum that wins in real data, and so make the threshold too low.
        """
        d = self.templates.d
        mirrored = wide_starts(self.templates, 0, self.rng) - self.theta  # a parabola has the same value there
        found = local_minima(self.asimov, np.vstack([self.theta, mirrored]), _WIDE_STARTS)
        minima = found.theta[found.values < PLAUSIBLE]
        rivals = minima[np.abs(minima - self.theta)[:, :d].max(axis=1) > _APART]
        centres = np.vstack([minima, -self.theta, np.zeros_like(self.theta)])
        nearby = centres[self.rng.integers(len(centres), size=_POOL)]
        nearby[:, :d] += self.rng.normal(size=(_POOL, d)) * self.rng.uniform(0, _POOL_SPREAD / np.sqrt(d), (_POOL, 1))
        return _Starts(np.vstack([minima, nearby]), rivals[:_RIVALS])

    def _statistics(self, toys: Deviance, starts: _Starts) -> np.ndarray:
        """t, (M,)."""
        conditional = self._fit(toys, np.tile(self.theta, (len(toys.counts), 1)), self.fixed)
        best = self._best_fits(toys, conditional.theta, starts)
        tested = conditional.values
        if self.templates.d > len(self.fixed):  # the other coefficients may do better on the branch of the best fit
            best.theta[:, self.fixed] = self.theta[list(self.fixed)]
            tested = np.minimum(tested, self._fit(toys, best.theta, self.fixed).values)
        return np.maximum(tested - best.values, 0)

    def _best_fits(self, toys: Deviance, conditional: np.ndarray, starts: _Starts) -> Minima:
        """Each toy is fitted from its `conditional` fit, (M, P), and from the `starts`."""
        d = self.templates.d
        is_coefficient = np.arange(len(self.theta)) < d
        best = self._fit(toys, conditional + _OFF_THE_SADDLE * self.rng.normal(size=conditional.shape) * is_coefficient)
        own_pulls = conditional * self.templates.constrained  # the starts are those of data that pull nothing
        for rival in starts.rivals:
            best = best.or_lower(self._fit(toys, rival + own_pulls))
        pool = starts.pool
        for attempt in range(2 if d > 2 else 1):  # with many coefficients, the other toys' solutions are good guesses
            found = self._fit(toys, self._most_promising(toys, pool) + (own_pulls if attempt == 0 else 0))
            best = best.or_lower(found)
            signs = np.ones(len(self.theta))
            signs[:d] = self.rng.choice([-1, 1], d)
            pool = np.vstack([found.theta, best.theta * signs])[:_POOL_OF_SOLUTIONS]
        return best

    def _fit(self, toys: Deviance, starts: np.ndarray, fixed: tuple[int, ...] = ()) -> Minima:
        tolerance = _TOLERANCE if self.mean.sum() > _NO_TIES else _TIE / 2
        if self.templates.d >= _MANY:
            tolerance = _TOLERANCE_AMONG_MANY
        if len(self.templates.nuisances) >= MANY_NUISANCES:
            tolerance = _TOLERANCE_WITH_MANY_NUISANCES
        return minimise(toys, starts, fixed, tolerance=tolerance, steps=_STEPS)

    def _most_promising(self, toys: Deviance, pool: np.ndarray) -> np.ndarray:
        """For each toy, the point of least Poisson deviance, less what the nuisances would absorb in Gaussian terms."""
        yields = positive(self.templates, self.templates.yields(pool)).yields
        poisson_share = self.mean / self.width**2
        log_ratios = poisson_share * np.log(yields / self.mean)
        deviance = 2 * ((yields - self.mean) @ poisson_share - toys.counts @ log_ratios.T)
        absorbed = np.linalg.qr(self.design[:, self.templates.d :]).Q[: len(self.mean)] / self.width[:, None]
        seen = (toys.counts - self.mean) @ absorbed
        # The square root keeps what is absorbed below the deviance, however far a point is.
        predicted = 2 * (np.sqrt(yields * self.mean) - self.mean) @ absorbed
        return pool[np.argmin(deviance - np.sum(predicted**2, axis=1) + 2 * seen @ predicted.T, axis=1)]


def _poisson(mean: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The counts, (M, B), at the quantiles of standard normal numbers. Large means use the Cornish-Fisher series."""
    counts = mean + np.sqrt(mean) * z + (z**2 - 1) / 6
    small = np.flatnonzero(mean < _LARGE_MEAN)
    for column, cdf in zip(small, stats.poisson.cdf(np.arange(_LARGEST_COUNT), mean[small, None]), strict=True):
        counts[:, column] = np.searchsorted(cdf, special.ndtr(z[:, column]))
    return np.round(counts)
