"""All coefficients and nuisances fitted at once: errors and correlations from Minuit, goodness of fit, impacts."""

from typing import NamedTuple

import numpy as np
from iminuit import Minuit

from eftlearn.inference.likelihood.deviance import Expansion
from eftlearn.inference.likelihood.minimise import descend, minimise
from eftlearn.inference.likelihood.noise import LEAST_NOT_NOISE, noise_in
from eftlearn.inference.likelihood.problems import POOR_FIT
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.rivals import FAR, is_allowed_far_away, rival_minima
from eftlearn.inference.likelihood.toys import StatisticDistribution, Toys
from eftlearn.inference.records import MAX_ERROR, BestFit, RivalMinimum, Span

# An eigenvalue of the Hessian is flat below this, in units of the individual limits, or this share of the largest.
_FLAT = 1e-9
_ROUNDING = 1e-14
_INVOLVED = 1e-6  # the squared part of a parameter in the flat directions, above which it has no error
_STEP = 0.02  # of numerical derivatives, in standard deviations: far above rounding, and within any parabola
_PRECISION = 1e-9  # of -2 log L, whose large terms cancel

_PERFECT_FIT = 1e-3  # -2 log L
_GOODNESS_TOYS = 300
_GOODNESS_TOLERANCE = 1e-2
_GOODNESS_STEPS = 30


class _Parabola(NamedTuple):
    """-2 log L near the best fit.

    Attributes:
        theta, covariance: Its minimum, (P,), and the covariance of the directions that are not flat, (P, P).
        flat: The others as columns, (P, k).
        confirmed: Whether Minuit finds the minimum to be parabolic.
    """

    theta: np.ndarray
    covariance: np.ndarray
    flat: np.ndarray
    confirmed: bool

    @property
    def sigma(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def undetermined(self) -> np.ndarray:
        """Which parameters a flat direction involves, (P,)."""
        return np.sum(self.flat**2, axis=1) > _INVOLVED

    def one_sigma(self, parameter: int) -> np.ndarray:
        """The move, (P,), of one standard deviation in a parameter, with the others following it."""
        return self.covariance[parameter] / self.sigma[parameter]


def best_fit_of(profile: Profile, seed: int) -> BestFit:
    templates = profile.templates
    d = templates.d
    parabola = _parabola(profile)
    fraction_not_noise = _fraction_not_noise(profile, parabola)
    noisy = fraction_not_noise < LEAST_NOT_NOISE
    has_error = ~parabola.undetermined & ~noisy
    errors = np.where(has_error, parabola.sigma / np.sqrt(np.maximum(fraction_not_noise, LEAST_NOT_NOISE)), np.inf)
    sigma = np.where(has_error, parabola.sigma, np.nan)
    dof = _degrees_of_freedom(profile, parabola)
    goodness = _goodness(profile, dof, seed)
    rivals = rival_minima(profile, sigma[:d])
    return BestFit(
        point=templates.basis.point(parabola.theta[:d] * templates.units),
        chi2=max(profile.lowest, 0),
        degrees_of_freedom=dof,
        gain=_gain_over_the_sm(profile),
        errors=templates.basis.point(errors[:d] * templates.units),
        pulls=dict(zip(templates.nuisances, parabola.theta[d:].tolist(), strict=True)),
        pull_errors=dict(zip(templates.nuisances, errors[d:].tolist(), strict=True)),
        parameters=templates.names,
        correlation=parabola.covariance / sigma / sigma[:, None],
        impacts=_impacts(profile, parabola, has_error),
        goodness=goodness,
        free=tuple(name for name, constrained in templates.nuisances.items() if not constrained),
        rivals=rivals,
        problems=(
            *_problems(np.array(templates.names), parabola, noisy, goodness),
            *_beyond_the_errors(profile, parabola, has_error, rivals),
        ),
    )


class _Cost:
    """-2 log L for Minuit, as a function of the move x, (k,), from the best fit along the columns of `axes`, (P, k)."""

    def __init__(self, profile: Profile, axes: np.ndarray) -> None:
        self._objective = profile.objective
        self._origin = profile.best
        self._axes = axes

    def value(self, x: np.ndarray) -> float:
        return float(self._expansion(x[None]).value[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._gradients(x[None])[0]

    def hessian(self, x: np.ndarray) -> np.ndarray:
        """From 2 k gradients in one go, where Minuit would take k^2 values one by one."""
        steps = _STEP * np.eye(len(x))
        differences = (self._gradients(x + steps) - self._gradients(x - steps)) / (2 * _STEP)
        return (differences + differences.T) / 2

    def _gradients(self, x: np.ndarray) -> np.ndarray:
        return 2 * self._expansion(x).gradient @ self._axes

    def _expansion(self, x: np.ndarray) -> Expansion:
        return self._objective.expansion(self._origin + x @ self._axes.T, np.zeros(len(x), bool), by_nuisances=False)


def _parabola(profile: Profile) -> _Parabola:
    """Minuit takes over from the best of the wide search, in parameters x that are uncorrelated there."""
    at_best = profile.objective.expansion(profile.best[None], newton=np.ones(1, bool))
    curvature, directions = np.linalg.eigh(at_best.hessian[0])
    is_flat = curvature < _FLAT + _ROUNDING * curvature[-1]
    flat = directions[:, is_flat]
    if is_flat.all():
        return _Parabola(profile.best, np.zeros_like(directions), flat, confirmed=True)
    axes = directions[:, ~is_flat] / np.sqrt(curvature[~is_flat])
    cost = _Cost(profile, axes)
    minuit = Minuit(cost.value, np.zeros(axes.shape[1]), grad=cost.gradient, hessian=cost.hessian)
    minuit.errordef = Minuit.LEAST_SQUARES
    minuit.errors = _STEP
    minuit.precision = _PRECISION
    minuit.migrad().hesse()
    if not minuit.valid or minuit.covariance is None:
        return _Parabola(profile.best, axes @ axes.T, flat, confirmed=False)
    covariance = axes @ np.array(minuit.covariance) @ axes.T
    return _Parabola(profile.best + axes @ np.array(minuit.values), covariance, flat, confirmed=True)


def _fraction_not_noise(profile: Profile, parabola: _Parabola) -> np.ndarray:
    """Of the rise at two errors of each coefficient, (P,), or 0 where a limit there would be withheld for its error.

    It is 1 for the other parameters, and on observed data.
    """
    fractions = np.ones(len(parabola.theta))
    if profile.observed:
        return fractions
    for k in np.flatnonzero(~parabola.undetermined[: profile.templates.d]).tolist():
        at_limits = descend(profile.objective, parabola.theta + np.outer([-2, 2], parabola.one_sigma(k)), (k,))
        noise = noise_in(profile.objective, at_limits.theta, parabola.theta, (k,))
        too_uncertain = noise.error / 2 > MAX_ERROR * noise.fraction_not_noise
        fractions[k] = np.where(too_uncertain, 0, noise.fraction_not_noise).min()
    return fractions


def _impacts(profile: Profile, parabola: _Parabola, has_error: np.ndarray) -> dict[str, dict[str, Span]]:
    """How far each coefficient moves in a fit with one nuisance held one error down and up."""
    templates = profile.templates
    d = templates.d
    impacts = {}
    for k, nuisance in enumerate(templates.nuisances, d):
        if has_error[k]:
            starts = parabola.theta + np.outer([-1, 1], parabola.one_sigma(k))
            moves = descend(profile.objective, starts, (k,)).theta - parabola.theta
            down, up = np.where(has_error[:d], moves[:, :d] * templates.units, np.nan).tolist()
            impacts[nuisance] = dict(zip(templates.basis.names, zip(down, up, strict=True), strict=True))
    return impacts


def _gain_over_the_sm(profile: Profile) -> float:
    d = profile.templates.d
    at_sm = minimise(profile.objective, profile.templates.theta(np.zeros((1, d))), tuple(range(d)))
    return float(max(at_sm.values[0] - profile.lowest, 0))


def _degrees_of_freedom(profile: Profile, parabola: _Parabola) -> int:
    """The bins and the constraints, less the directions that the fit determines."""
    n_parameters, n_flat = parabola.flat.shape
    return max(profile.templates.n_bins + int(profile.templates.constrained.sum()) - (n_parameters - n_flat), 0)


def _goodness(profile: Profile, dof: int, seed: int) -> float:
    """The p-value of the deviance against the saturated model, from toys, since many bins can be nearly empty."""
    if profile.lowest < _PERFECT_FIT:
        return 1.0
    toys = Toys(profile.templates, profile.best, (0,), profile.objective.finite, seed)
    starts = np.tile(toys.theta, (_GOODNESS_TOYS, 1))
    fits = minimise(toys.stratified(_GOODNESS_TOYS), starts, tolerance=_GOODNESS_TOLERANCE, steps=_GOODNESS_STEPS)
    return StatisticDistribution(max(dof, 1), np.sort(fits.values)).p(profile.lowest)


def _beyond_the_errors(
    profile: Profile, parabola: _Parabola, has_error: np.ndarray, rivals: tuple[RivalMinimum, ...]
) -> list[str]:
    """Sentences on the points that the data allow although the errors would exclude them."""
    if rivals:
        where = ", ".join(f"{name} = {value:.3g}" for name, value in rivals[0].point.items())
        return [
            f"Another minimum, at {where}, is only {rivals[0].rise:.1f} higher in -2 log L. The errors describe one "
            "minimum alone. Quote the intervals."
        ]
    loose = [
        name
        for k, name in enumerate(profile.templates.basis.names)
        if has_error[k] and is_allowed_far_away(profile, k, parabola.one_sigma(k))
    ]
    if loose:
        return [
            f"The likelihood is far from a parabola: it allows {', '.join(loose)} to be {FAR} errors from the best "
            "fit. Quote the intervals."
        ]
    return []


def _problems(parameters: np.ndarray, parabola: _Parabola, noisy: np.ndarray, goodness: float) -> list[str]:
    problems = []
    if not parabola.confirmed:
        problems.append("Minuit finds no parabolic minimum, so the errors are rough. Quote the intervals.")
    if parabola.undetermined.any():
        names = ", ".join(parameters[parabola.undetermined])
        problems.append(f"The fit has a flat direction in {names}, so other points describe the data as well.")
    if noisy.any():
        names = ", ".join(parameters[noisy])
        others = "" if noisy.all() else " The other errors take that noise for a measurement, and may be too small."
        problems.append(f"The errors of {names} rest on Monte Carlo noise. Simulate more events.{others}")
    if goodness < POOR_FIT:
        problems.append("No point describes the data. Check the luminosity, the cuts and the backgrounds.")
    return problems
