"""All coefficients fitted to the data at once.

The bins of the binned test belong to one point, so they cannot compare all points. This fit matches sums of fixed
features f instead: the rate and the linear and squared terms of the ratio, damped where the ratio is large.

    chi^2(c) = (sum_data f - sum_e n_e(c) f)^T C^-1 (the same)

C holds the Poisson, Monte Carlo and systematic variances. The prediction comes from the weights, so a poor ratio
widens the scatter of the result and does not shift it.
"""

import numpy as np
from scipy import optimize, special

from eftlearn.inference.arrays import Arrays
from eftlearn.inference.moments import feature_moments, whitening
from eftlearn.inference.neyman_pearson.binned_test import POOR_FIT
from eftlearn.inference.neyman_pearson.reduced_sample import Data, chunks
from eftlearn.inference.records import BestFit, Interval
from eftlearn.inference.valley import event_damping


def best_fit(source: Arrays, data: Data, expected: dict[str, Interval]) -> BestFit:
    """The fit of the coefficients that have an `expected` limit. The others stay at 0."""
    basis = source.basis
    units = np.array([min(-interval.lower, interval.upper) for interval in expected.values()])
    free = np.isfinite(units)
    problems = []
    if not free.all():
        problems.append(
            f"The sample gives no limit on {', '.join(np.array(basis.names)[~free])}, held at 0 in the fit."
        )
    if not free.any():
        return BestFit(basis.point(np.zeros(len(basis))), np.nan, 0, 0.0, problems=tuple(problems))
    axes = np.diag(np.where(free, units, 0))[free]
    names = np.array(basis.names)[free]
    columns = np.array([0, *(basis.term(name) for name in names), *(basis.term(name, name) for name in names)])

    typical = np.vstack([axes, -axes])
    damping = event_damping(source, source.ratio, typical)
    moments = feature_moments(source, columns, np.arange(basis.n_terms), damping)
    seen = np.zeros(len(columns))
    for rows in chunks(len(data.ratio)):
        counts = event_damping(source, data.ratio[rows], typical) * (1 if data.counts is None else data.counts[rows])
        seen += counts @ moments.features(data.ratio[rows])

    x, rng = np.zeros(len(axes)), np.random.default_rng(0)
    at_sm = None
    for _ in range(2):  # the variances are those of the SM at first, and then those of the fitted point
        covariance, monomials = np.zeros_like(moments.covariance), basis.monomials(x @ axes)
        for rows in chunks(len(damping)):
            features = moments.features(source.ratio[rows]) * damping[rows, None]
            counts = source.counts_per_pb * (source.weights[rows] @ monomials)
            floor = 0.1 * source.counts_per_pb * np.abs(source.weights[rows, 0])
            covariance += features.T @ (features * (np.maximum(np.abs(counts), floor) + counts**2)[:, None])
        whiten = whitening(covariance, moments.slopes)
        response, target = whiten @ moments.response, whiten @ seen

        def residuals(x: np.ndarray, response: np.ndarray = response, target: np.ndarray = target) -> np.ndarray:
            return response @ basis.monomials(x @ axes) - target

        at_sm = float(np.sum(residuals(0 * x) ** 2)) if at_sm is None else at_sm
        starts = [x, *(size * rng.normal(size=len(x)) for size in (1, 1, 3, 3, 10, 10))]
        fits = [optimize.least_squares(residuals, start) for start in starts]
        lowest = min(fit.cost for fit in fits)
        fit = min((fit for fit in fits if fit.cost < lowest + 0.01), key=lambda fit: np.linalg.norm(fit.x))
        x = fit.x

    chi2, dof = 2 * float(fit.cost), len(whiten) - len(x)
    singular = np.linalg.svd(fit.jac, compute_uv=False)
    if dof < 0 or (
        singular[-1] < 1e-6 * singular[0]
        and np.sum(residuals(x + 3 * np.linalg.svd(fit.jac)[2][-1]) ** 2) < chi2 + 0.01
    ):
        problems.append("The fit has a flat direction, so other points describe the data as well as this one.")
    if special.chdtrc(max(dof, 1), chi2) < POOR_FIT:
        problems.append("No point describes the data. Check the luminosity, the cuts and the backgrounds.")
    return BestFit(basis.point(x @ axes), chi2, max(dof, 0), max((at_sm or 0) - chi2, 0), problems=tuple(problems))
