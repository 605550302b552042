"""The test of one point: t there, and its p-value."""

import numpy as np

from eftlearn.inference.likelihood.noise import LEAST_NOT_NOISE
from eftlearn.inference.likelihood.problems import wilks_problems, yield_problems
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.toys import Calibrate
from eftlearn.inference.records import ONLY_NOISE, PointTest

_GUESSES = 8  # of each kind, for the other coefficients. A lone fit has no neighbours to learn from.
_AT_THE_BEST_FIT = 1e-6  # a smaller t is rounding, which says nothing of noise


def point_test(profile: Profile, point: dict[str, float], calibrate: Calibrate) -> PointTest:
    """The coefficients that the `point` does not name are profiled."""
    templates = profile.templates
    fixed = tuple(templates.basis.index(name) for name in point)
    values = templates.theta(templates.basis.vector(point))[None, fixed]
    starts = profile.guesses(profile.best[None], _GUESSES, np.random.default_rng(0))
    (deviance,), (fraction_not_noise,), (theta,) = profile.fit(fixed, values, starts)
    uncorrected = max(float(deviance - profile.lowest), 0)
    t = uncorrected * float(fraction_not_noise)
    distribution = calibrate(theta, fixed)
    problems = yield_problems(profile, theta)
    if fraction_not_noise < LEAST_NOT_NOISE and uncorrected > _AT_THE_BEST_FIT:
        problems.append(ONLY_NOISE)
    if not distribution.checked and t > distribution.dof:  # a smaller t excludes nothing
        problems += wilks_problems(profile, theta[None], fixed)
    return PointTest(
        point=point,
        t=t,
        p=distribution.p(t),
        plain_t=uncorrected,
        dof=distribution.dof,
        thresholds=distribution.method,
        best_fit=templates.basis.point(profile.best[: templates.d] * templates.units),
        pulls=dict(zip(templates.nuisances, theta[templates.d :].tolist(), strict=True)),
        problems=tuple(problems),
    )
