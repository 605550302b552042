"""The chi-squared and Asimov formulas (eqs. 46 and 48), checked against toys."""

import numpy as np
from scipy import special

from eftlearn.inference.arguments import Direction
from eftlearn.inference.likelihood.likelihood import Likelihood
from eftlearn.inference.records import Bands, Span, ToyCheck

# The formulas fail if toys move a limit by more than this share of it, or if they lose this much coverage.
TOLERANCE = 0.1
COVERAGE_TOLERANCE = 0.015


def toy_check(likelihood: Likelihood, direction: Direction, cl: float) -> ToyCheck:
    """The interval on a line three ways. `likelihood` takes all its thresholds from toys."""
    wilks = likelihood.wilks()
    interval = wilks.interval(direction, cl=cl)
    asimov = (interval.lower, interval.upper)
    by_chi2 = _medians(wilks.bands(direction, cl=cl))
    by_toys = _medians(likelihood.bands(direction, cl=cl))
    coverage = (
        _coverage(likelihood, direction, interval.lower, cl),
        _coverage(likelihood, direction, interval.upper, cl),
    )
    error = _relative_error(cl, likelihood.n_toys)

    failures = []
    for side in range(2):
        if interval.bounded and not abs(by_toys[side] / asimov[side] - 1) <= TOLERANCE + 2 * error:
            failures.append(
                f"Toys put the limit at {by_toys[side]:.3g}, and the asymptotic formulas at {asimov[side]:.3g}."
            )
        if coverage[side] < cl - COVERAGE_TOLERANCE:
            failures.append(f"At {asimov[side]:.3g} the chi-squared formula covers {coverage[side]:.1%} of toys.")
    return ToyCheck(
        interval.direction,
        cl,
        likelihood.n_toys,
        asimov=asimov,
        chi2=by_chi2,
        toys=by_toys,
        toys_error=(abs(interval.lower) * error, abs(interval.upper) * error),
        coverage=coverage,
        agrees=not failures,
        problems=(*interval.problems, *failures),
    )


def _medians(bands: Bands) -> Span:
    middle = len(bands.lower) // 2
    return bands.lower[middle], bands.upper[middle]


def _chi2_threshold(cl: float) -> float:
    return float(special.chdtri(1, 1 - cl))


def _coverage(likelihood: Likelihood, direction: Direction, t: float, cl: float) -> float:
    """The share of toys at the point t in which the chi-squared threshold does not exclude that point."""
    if not np.isfinite(t):
        return np.nan
    return 1 - likelihood.distribution(direction, t).p(_chi2_threshold(cl))


def _relative_error(cl: float, n_toys: int) -> float:
    """Of the quantile of |z| at `cl`: the binomial error over the density there. Stratified toys do better."""
    z_squared = _chi2_threshold(cl)
    return np.sqrt(cl * (1 - cl) / n_toys * np.pi / 2 / z_squared) * np.exp(z_squared / 2)
