"""Monte Carlo noise in a difference of templates.

Noise adds its variance to any sum of squares, and so looks like sensitivity. The variance is known from the squared
weights and is subtracted. A sum of squares that a chi-squared test cannot tell from pure noise counts as 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from eftlearn.inference.likelihood.templates import Deviance, positive

FALSE_ALARM = 1e-4  # small, since a report makes this test some hundred times


def real_share(power: Any, noise: Any, dof: Any) -> np.ndarray:
    """The share of sums of squares that is not noise, which alone would be a chi-squared of `dof` and mean `noise`."""
    return np.where(power > noise * special.chdtri(dof, FALSE_ALARM) / dof, 1 - noise / np.maximum(power, 1e-300), 0.0)


def _chi_squared(variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and degrees of freedom (Satterthwaite) of a sum of squares of noise with these variances, (..., B)."""
    noise = np.maximum(variances.sum(axis=-1), 1e-150)
    return noise, 1 / np.maximum(np.sum((variances / noise[..., None]) ** 2, axis=-1), 1 / variances.shape[-1])


def smoothed(shift: np.ndarray, variance: np.ndarray, span: np.ndarray) -> np.ndarray:
    """A variation, (B,), without the noise by which the data would seem to measure its nuisance.

    Its part along the orthonormal columns of `span`, (B, k), which can mimic a signal, is kept whole.
    """
    along = span @ (span.T @ shift)
    rest, variance = shift - along, variance * np.maximum(1 - np.sum(span**2, axis=1), 0)
    return along + np.sqrt(real_share(rest @ rest, *_chi_squared(variance))) * rest


@dataclass(frozen=True, eq=False)
class Noise:
    """Of the statistic at M points, each (M,): the `share` of it that is real, and its relative `error`."""

    share: np.ndarray
    error: np.ndarray


def noise_in(objective: Deviance, theta: np.ndarray, best: np.ndarray, fixed: tuple[int, ...]) -> Noise:
    """The noise in the statistic that compares the points theta, (M, P), with the best fit, (P,).

    Both predictions come from the same simulated events, so only the noise in their ratio counts, and only as far as
    the parameters that are not `fixed` cannot absorb it.
    """
    templates, both = objective.templates, np.vstack([theta, best])
    raw, slopes = templates.slopes(both)
    yields, variance = positive(templates, raw)[0], objective.variance(best[None])
    weight = 1 / ((yields[:-1] + yields[-1]) / 2 + variance)
    power = np.sum(weight * (yields[:-1] - yields[-1]) ** 2, axis=1) + (theta - best) ** 2 @ templates.constrained

    free = np.setdiff1d(np.arange(len(best)), fixed)
    design = slopes[:-1, free] * np.sqrt(weight)[:, None]
    information = design @ design.mT + np.diag(templates.constrained[free] + 1e-12)
    information *= 1 + 1e-12 * np.eye(len(free))
    left = np.clip(1 - np.sum(design * np.linalg.solve(information, design), axis=1), 0, 1)

    fluctuations = templates.smooth_fluctuations(both)

    def variance_of(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Of a N(theta) + b N(best) in each bin."""
        parts = zip(templates.processes, fluctuations, strict=True)
        return templates.squares([a[:, p.bins, None] * u[:-1] + b[:, p.bins, None] * u[-1] for p, u in parts])

    ratio = yields[:-1] / yields[-1]
    # Where the yield has risen far, the statistic is linear in it, and noise no longer adds to it on average.
    curved = np.minimum(weight * (yields[-1] + variance), 1)
    variances = weight * curved * left * variance_of(np.ones_like(ratio), -ratio)
    change = 2 * weight * (yields[:-1] - yields[-1])
    error = np.sqrt(variance_of(change - change**2 / 8, -change - change**2 / 8).sum(axis=1))
    return Noise(real_share(power, *_chi_squared(variances)), error / np.maximum(power, 1e-300))
