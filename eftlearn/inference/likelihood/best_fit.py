"""All coefficients and nuisances fitted at once: errors and correlations from Minuit, goodness of fit, impacts."""

import numpy as np
from iminuit import Minuit

from eftlearn.inference.likelihood.intervals import LEAST_SHARE, POOR_FIT
from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.noise import noise_in
from eftlearn.inference.likelihood.scan import Profile
from eftlearn.inference.likelihood.toys import StatisticDistribution, Toys
from eftlearn.inference.records import BestFit

_FLAT = 1e-9  # an eigenvalue of the Hessian, in units of the individual limits
_GOODNESS_TOYS = 300


def best_fit_of(profile: Profile, seed: int) -> BestFit:
    """Minuit takes over from the best of the wide search, in parameters that are uncorrelated there."""
    objective, templates, d = profile.objective, profile.templates, profile.templates.d
    names, nuisances, coefficients = templates.basis.names, list(templates.nuisances), tuple(range(d))
    newton = np.ones(1, bool)
    curvature, directions = np.linalg.eigh(objective.expansion(profile.best[None], newton)[2][0])
    flat = curvature < _FLAT + 1e-14 * curvature[-1]
    axes, best, covariance = directions[:, ~flat] / np.sqrt(curvature[~flat]), profile.best, np.zeros_like(directions)
    problems = []
    if not flat.all():

        def expansion(x: np.ndarray) -> tuple[np.ndarray, ...]:
            return objective.expansion((profile.best + axes @ x)[None], newton)

        minuit = Minuit(
            lambda x: expansion(x)[0][0], np.zeros(axes.shape[1]), grad=lambda x: 2 * expansion(x)[1][0] @ axes
        )
        minuit.errordef, minuit.errors, minuit.precision = 1, 0.1, 1e-9
        minuit.migrad().hesse()
        if minuit.valid and minuit.covariance is not None:
            best, covariance = best + axes @ np.array(minuit.values), axes @ np.array(minuit.covariance) @ axes.T
        else:
            covariance = axes @ axes.T
            problems.append("Minuit finds no parabolic minimum, so the errors are rough. Quote the intervals.")
    sigma = np.sqrt(np.diag(covariance))
    unknown = np.sum(directions[:, flat] ** 2, axis=1) > 1e-6
    if unknown.any():
        loose = ", ".join(np.array([*names, *nuisances])[unknown])
        problems.append(f"The fit has a flat direction in {loose}, so other points describe the data as well.")

    # One standard deviation of each coefficient, with the rest following it: is the rise there more than noise?
    shifted = best + covariance[:d] / np.where(unknown, np.inf, sigma)[:d, None]
    shares = np.array([noise_in(objective, shifted[k][None], best, (k,)).share[0] for k in range(d)])
    if (noisy := (shares < LEAST_SHARE) & ~unknown[:d]).any():
        problems.append(
            f"The errors of {', '.join(np.array(names)[noisy])} rest on Monte Carlo noise. Simulate more events."
        )
        unknown[:d] |= noisy
    errors = np.where(
        unknown, np.inf, sigma / np.sqrt(np.append(np.maximum(shares, LEAST_SHARE), np.ones(len(nuisances))))
    )
    known = np.where(unknown, np.nan, sigma)
    correlation = covariance / known / known[:, None]

    impacts = {}
    for k, name in enumerate(nuisances, d):
        if not unknown[k]:
            moved = minimise(objective, best + np.outer([-1, 1], covariance[k] / sigma[k]), (k,))[1] - best
            shifts = np.where(unknown[:d], np.nan, moved[:, :d] * templates.units)
            impacts[name] = {c: (float(down), float(up)) for c, (down, up) in zip(names, shifts.T, strict=True)}

    at_sm = minimise(objective, templates.theta(np.zeros((1, d))), coefficients)[0][0]
    dof = max(len(templates.nominal) - int(np.sum(~flat) - templates.constrained.sum()), 0)
    if (goodness := _goodness(profile, dof, seed)) < POOR_FIT:
        problems.append("No point describes the data. Check the luminosity, the cuts and the backgrounds.")
    return BestFit(
        templates.basis.point(best[:d] * templates.units),
        max(profile.lowest, 0),
        dof,
        float(max(at_sm - profile.lowest, 0)),
        errors=templates.basis.point(errors[:d] * templates.units),
        pulls=dict(zip(nuisances, best[d:].tolist(), strict=True)),
        pull_errors=dict(zip(nuisances, errors[d:].tolist(), strict=True)),
        parameters=(*names, *nuisances),
        correlation=correlation,
        impacts=impacts,
        goodness=goodness,
        free=tuple(name for name, constrained in templates.nuisances.items() if not constrained),
        problems=tuple(problems),
    )


def _goodness(profile: Profile, dof: int, seed: int) -> float:
    """The p-value of the deviance against the saturated model, from toys, since many bins can be nearly empty."""
    if profile.lowest < 1e-3:
        return 1.0
    toys = Toys(profile.templates, profile.best, (0,), profile.objective.finite, seed)
    starts = np.tile(toys.theta, (_GOODNESS_TOYS, 1))
    deviances = minimise(toys.stratified(_GOODNESS_TOYS), starts, tolerance=1e-2, steps=30)[0]
    return StatisticDistribution(max(dof, 1), np.sort(deviances)).p(profile.lowest)
