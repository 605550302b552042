"""Reasons not to trust a result of the likelihood. Each function returns their sentences, or none."""

import numpy as np
from scipy import special

from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.templates import positive
from eftlearn.inference.records import NEGATIVE_YIELD

POOR_FIT = 1e-4  # the p-value of a fit below which the model is called wrong; small, since a report has many fits
_LARGEST_MEAN_DEVIANCE = 1.2  # of a Poisson count, whatever its mean
_FROM_NEGATIVE_BINS = 0.5  # in -2 log L: more than this moves a 95% limit by over 6%


def yield_problems(objective: Deviance, theta: np.ndarray) -> list[str]:
    """A limit at theta, (P,), means nothing if it is set by bins whose yield has turned negative."""
    yields = objective.templates.yields(theta[None])
    held = positive(objective.templates, yields).yields
    penalty = 2 * objective.counts * np.log(np.maximum(objective.counts / held, 1))
    return [NEGATIVE_YIELD] if np.sum((penalty - yields)[yields < 0]) > _FROM_NEGATIVE_BINS else []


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
