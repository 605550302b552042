"""Whether the errors of a best fit tell the whole story.

They describe a parabola round one minimum. But a quadratic yield often fits the data at other points too: at a minimum
of its own, which is a rival, or along a curved valley that leads away from the best fit.
"""

import numpy as np

from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.records import RivalMinimum

# In -2 log L, or 4 sigma. At 3 sigma, a false minimum would hide the true one in up to one fit of 700.
_EXCLUDED = 16
_MOST_RIVALS = 10
# This many errors from the best fit a parabola has risen by 25. The likelihood must have risen by 9, or 3 sigma.
FAR = 5
_LEAST_RISE_FAR_AWAY = 9
_TOLERANCE = 1e-2


def rival_minima(profile: Profile, sigma: np.ndarray) -> tuple[RivalMinimum, ...]:
    """The minima that are not excluded, and lie over an error `sigma`, (d,), from each better one. NaN is no error."""
    templates = profile.templates
    d = templates.d
    rises = np.maximum(profile.values - profile.lowest, 0)
    seen = [profile.best[:d]]
    rivals = []
    for rise, theta in zip(rises.tolist(), profile.minima, strict=True):
        if rise < _EXCLUDED and all(np.any(np.abs(theta[:d] - other) > sigma) for other in seen):
            seen.append(theta[:d])
            pulls = dict(zip(templates.nuisances, theta[d:].tolist(), strict=True))
            rivals.append(RivalMinimum(templates.basis.point(theta[:d] * templates.units), rise, pulls))
    return tuple(sorted(rivals, key=lambda rival: rival.rise)[:_MOST_RIVALS])


def is_allowed_far_away(profile: Profile, index: int, one_sigma: np.ndarray) -> bool:
    """Whether a coefficient can be `FAR` errors from its best fit. `one_sigma`, (P,), is the move of one error."""
    moves = FAR * np.outer([-1, 1], one_sigma)
    alone = moves * (np.arange(len(one_sigma)) == index)  # a valley may bend away from the straight move
    fits = minimise(profile.objective, profile.best + np.vstack([moves, alone]), (index,), _TOLERANCE)
    return bool(fits.values.min() < profile.lowest + _LEAST_RISE_FAR_AWAY)
