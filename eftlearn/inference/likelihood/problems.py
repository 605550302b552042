"""Reasons not to trust a result of the likelihood. Each function returns their sentences, or none."""

import numpy as np
from scipy import special

from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.noise import noise_in
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.templates import positive
from eftlearn.inference.records import NEGATIVE_YIELD

POOR_FIT = 1e-4  # the p-value of a fit below which the model is called wrong; small, since a report has many fits
_LARGEST_MEAN_DEVIANCE = 1.2  # of a Poisson count, whatever its mean
_FEWEST_SIMULATED = 4  # effective events. With fewer, a Poisson count says little of how a sum of weights scatters.
_MATTERS = 0.5  # in -2 log L: more than this moves a 95% limit by over 6%
_WILKS_NOT_NOISE = 0.8  # with a smaller fraction of t that is not noise, Wilks' 95% threshold may cover under 92%


def yield_problems(profile: Profile, theta: np.ndarray) -> list[str]:
    """Whether the point theta, (P,), owes its t to bins whose yield is no prediction there."""
    problems = []
    if _from_negative_bins(profile.objective, theta) > _MATTERS:
        problems.append(NEGATIVE_YIELD)
    if profile.observed and _from_thin_bins(profile, theta) > _MATTERS:
        problems.append(
            "This rests on bins whose prediction has a Monte Carlo error of over 50% there. Simulate more events."
        )
    return problems


def _from_negative_bins(objective: Deviance, theta: np.ndarray) -> float:
    yields = objective.templates.yields(theta[None])
    held = positive(objective.templates, yields).yields
    penalty = 2 * objective.counts * np.log(np.maximum(objective.counts / held, 1))
    return float(np.sum((penalty - yields)[yields < 0]))


def _from_thin_bins(profile: Profile, theta: np.ndarray) -> float:
    """The part of t from bins in which the Monte Carlo error exceeds the Poisson one, and half of the yield."""
    (yields,) = profile.templates.yields(theta[None])
    (variance,) = profile.objective.variance(theta[None])
    thin = variance > np.maximum(np.maximum(yields, 1), yields**2 / _FEWEST_SIMULATED)
    at_theta, at_best = profile.objective.parts(np.vstack([theta, profile.best]))
    return float(np.sum((at_theta - at_best)[thin]))


def wilks_problems(profile: Profile, theta: np.ndarray, fixed: tuple[int, ...]) -> list[str]:
    """Whether noisy templates make Wilks' threshold too low for data at any of the conditional fits theta, (M, P).

    The best fit can then buy a lower deviance with a larger Monte Carlo error. Toys do the same, and so allow for it.
    """
    if not profile.observed or not len(theta) or profile.templates.n_bins == 1:
        return []
    if noise_in(profile.objective, theta, profile.best, fixed).fraction_not_noise.min() >= _WILKS_NOT_NOISE:
        return []
    return ["Wilks' threshold can be too low with this much Monte Carlo noise. Set the thresholds to auto or toys."]


def fit_problems(profile: Profile) -> list[str]:
    """Whether no point describes the data. Bins that expect little add less than 1 each, so this errs on caution."""
    counts = profile.objective.counts[0]
    deviance = max(profile.lowest, 0)  # rounding can take an exact fit below 0
    if special.chdtrc(len(counts), deviance / _LARGEST_MEAN_DEVIANCE) > POOR_FIT:
        return []
    return [
        f"No value describes the data ({counts.sum():.6g} events, where the SM expects "
        f"{profile.templates.nominal[:, 0].sum():.6g}). Check the luminosity, the cuts and the backgrounds, and "
        "whether another coefficient fits."
    ]
