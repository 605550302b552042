"""The chi-squared and Asimov formulas (eqs. 46 and 48 of the paper), checked against toys."""

import numpy as np
from scipy import special

from eftlearn.inference.arrays import Direction
from eftlearn.inference.likelihood.likelihood import Likelihood
from eftlearn.inference.records import ToyCheck

# The formulas fail if toys move a limit by more than this share of it, or if they lose this much coverage.
TOLERANCE = 0.1
COVERAGE_TOLERANCE = 0.015


def toy_check(likelihood: Likelihood, direction: Direction, cl: float) -> ToyCheck:
    """`likelihood` takes all its thresholds from toys."""
    wilks, critical = likelihood.wilks(), float(special.chdtri(1, 1 - cl))
    interval = wilks.interval(direction, cl=cl)
    asimov, bands = (interval.lower, interval.upper), [one.bands(direction, cl=cl) for one in (wilks, likelihood)]
    chi2, toys = ((found.lower[2], found.upper[2]) for found in bands)
    low, high = (
        1 - likelihood.distribution(direction, end).p(critical) if np.isfinite(end) else np.nan for end in asimov
    )
    # The error of a quantile of |z|, which stratified toys undercut.
    error = np.sqrt(cl * (1 - cl) / likelihood.n_toys * np.pi / 2 / critical) * np.exp(critical / 2)
    failures = []
    for end, moved, covered in zip(asimov, toys, (low, high), strict=True):
        if interval.bounded and not abs(moved / end - 1) <= TOLERANCE + 2 * error:
            failures.append(f"Toys put the limit at {moved:.3g}, and the asymptotic formulas at {end:.3g}.")
        if covered < cl - COVERAGE_TOLERANCE:
            failures.append(f"At {end:.3g} the chi-squared formula covers {covered:.1%} of toys.")
    errors, problems = (abs(asimov[0]) * error, abs(asimov[1]) * error), (*interval.problems, *failures)
    spans = asimov, chi2, toys, errors, (low, high)
    return ToyCheck(interval.direction, cl, likelihood.n_toys, *spans, not failures, problems=problems)
