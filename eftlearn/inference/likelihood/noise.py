"""Monte Carlo noise in a difference of templates: in the statistic of Asimov data, and in a variation.

Noise adds its variance to any sum of squares S, and so looks like sensitivity. Its mean E is known from the squared
weights. The fraction of S that is not noise is

    f = 1 - E / S,

or 0 if a chi-squared test cannot tell S from pure noise.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from eftlearn.inference.likelihood.deviance import TINY, Deviance
from eftlearn.inference.likelihood.templates import Templates, positive

FALSE_ALARM = 1e-4  # small, since a report makes this test some hundred times
LEAST_NOT_NOISE = 0.5  # a result is given only if at least this fraction of its statistic is not noise
_RIDGE = 1e-12  # keeps the information matrix solvable along a flat direction


class Noise(NamedTuple):
    """Of the statistic at M points: f, and its relative Monte Carlo error, each (M,)."""

    fraction_not_noise: np.ndarray
    error: np.ndarray


def fraction_not_noise(power: Any, noise: Any, dof: Any) -> np.ndarray:
    """f for sums of squares `power`, where noise alone would give a chi-squared of `dof` with the mean `noise`."""
    significant = power > noise * special.chdtri(dof, FALSE_ALARM) / dof
    return np.where(significant, 1 - noise / np.maximum(power, TINY), 0.0)


def smoothed(shift: np.ndarray, variance: np.ndarray, span: np.ndarray) -> np.ndarray:
    """A variation, (B,), without the noise, of `variance` (B,), by which the data would seem to measure its nuisance.

    Its part along the orthonormal columns of `span`, (B, k), which can mimic a signal, is kept whole.
    """
    along = span @ (span.T @ shift)
    rest = shift - along
    variance_of_rest = variance * np.maximum(1 - np.sum(span**2, axis=1), 0)
    return along + np.sqrt(_fraction_of_sum(rest @ rest, variance_of_rest)) * rest


def noise_in(objective: Deviance, theta: np.ndarray, best: np.ndarray, fixed: tuple[int, ...]) -> Noise:
    """The noise in the statistic that compares the points theta, (M, P), with the best fit, (P,).

    In Gaussian terms that is S = sum_b w_b (N_b(theta) - N_b(best))^2 plus the constraints. Both predictions come from
    the same simulated events, so only the noise in their ratio counts, and only as far as the parameters that are not
    `fixed` cannot absorb it.
    """
    templates = objective.templates
    pair = _Predictions(templates, theta, best)
    variance = objective.variance(best[None])
    weights = 1 / ((pair.tested + pair.best) / 2 + variance)
    change = pair.tested - pair.best
    power = np.sum(weights * change**2, axis=1) + (theta - best) ** 2 @ templates.constrained

    # Where the yield has risen far, the statistic is linear in it, and noise no longer adds to it on average.
    curved = np.minimum(weights * (pair.best + variance), 1)
    not_absorbed = _not_absorbed(objective, best, np.delete(pair.slopes, fixed, axis=1) * np.sqrt(weights)[:, None])
    noise = weights * curved * not_absorbed * pair.variance_of(np.ones_like(change), -pair.tested / pair.best)

    slope = 2 * weights * change  # of S by either yield, apart from the yield's part in the weight
    error = np.sqrt(pair.variance_of(slope - slope**2 / 8, -slope - slope**2 / 8).sum(axis=1))
    return Noise(_fraction_of_sum(power, noise), error / np.maximum(power, TINY))


class _Predictions:
    """The yields at the `tested` points, (M, B), their `slopes` by c, (M, d, B), and those at the `best` fit, (B,)."""

    def __init__(self, templates: Templates, theta: np.ndarray, best: np.ndarray) -> None:
        both = np.vstack([theta, best])
        yields, slopes = templates.slopes(both, by_nuisances=False)
        yields = positive(templates, yields).yields
        self.tested = yields[:-1]
        self.best = yields[-1]
        self.slopes = slopes[:-1]
        self._templates = templates
        self._fluctuations = templates.fluctuations(both)

    def variance_of(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The Monte Carlo variance of a N(theta) + b N(best) in each bin. All are (M, B)."""
        combined = [
            a[:, process.bins, None] * roots[:-1] + b[:, process.bins, None] * roots[-1]
            for process, roots in zip(self._templates.processes, self._fluctuations, strict=True)
        ]
        return self._templates.squares(combined)


def _not_absorbed(objective: Deviance, best: np.ndarray, design: np.ndarray) -> np.ndarray:
    """1 less the leverage of each bin, (M, B), in a fit of the nuisances and of k free coefficients.

    The weighted slopes of those coefficients are `design`, (M, k, B). The nuisances act as they do at the `best` fit.
    """
    templates = objective.templates
    left = np.ones((len(design), templates.n_bins))
    unexplained = design
    if templates.nuisances:
        yields, (slopes,) = templates.slopes(best[None])
        nuisances = slopes[templates.d :] / np.sqrt(positive(templates, yields).yields + objective.variance(best[None]))
        response = _solved(nuisances @ nuisances.T + np.diag(templates.constrained[templates.d :]), nuisances)
        left -= np.sum(nuisances * response, axis=0)
        unexplained = design - design @ nuisances.T @ response
    left -= np.sum(unexplained * _solved(unexplained @ design.mT, unexplained), axis=1)
    return np.clip(left, 0, 1)


def _solved(information: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * np.eye(information.shape[-1])
    return np.linalg.solve(information + ridge * (1 + np.abs(information)), slopes)


def _fraction_of_sum(power: Any, variances: np.ndarray) -> np.ndarray:
    """f for a sum of squares whose noise has these variances, (..., B). Satterthwaite gives its degrees of freedom."""
    noise = np.maximum(variances.sum(axis=-1), np.sqrt(TINY))
    concentration = np.sum((variances / noise[..., None]) ** 2, axis=-1)
    return fraction_not_noise(power, noise, 1 / np.maximum(concentration, 1 / variances.shape[-1]))
