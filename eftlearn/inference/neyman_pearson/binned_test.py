"""The binned maximum-likelihood ratio test on data.

    t = -2 log [ max_nu L(c, nu) / max_(mu, nu) L(mu c, nu) ],    p = 1 - CDF of chi-squared_1 at t

The bins come from the simulation alone, so a poor ratio costs sensitivity and not coverage. The predicted yields
carry their Monte Carlo error, which dominates when the sample is smaller than the data.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from eftlearn.inference.neyman_pearson.hypothesis_tests import NOT_CONVERGED, Asimov, yield_problems
from eftlearn.inference.neyman_pearson.reach import allowed_spans, crossings, reach
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample
from eftlearn.inference.neyman_pearson.tau_bins import Binning, bin_point
from eftlearn.inference.nuisances import Nuisance
from eftlearn.inference.records import BinnedTest, Interval, Observed

POOR_FIT = 1e-4
_ONLY_NOISE = (
    "The effect of this point cannot be told from Monte Carlo noise, so it is not tested. Simulate more events."
)


def binned_test(binning: Binning, point: dict[str, float], on_data: bool) -> BinnedTest:
    """The test of the point that the bins were made for, on the model's data or else on the Asimov data."""
    model = binning.model
    at_point, at_sm = model.fit(1), model.fit(0)
    best = model.local_fits()[0] if on_data else at_sm
    plain = max(at_point.deviance - best.deviance, 0)
    log_bayes_factor = (at_point.deviance - at_sm.deviance) / 2
    if on_data:
        t = _discounted(plain, binning) ** 2
        log_bayes_factor *= binning.share > 0
    else:
        t = model.scaled(binning.share).fit(1).deviance
        log_bayes_factor = t / 2
    problems = yield_problems(model.sm, model.at_point)
    if not (at_point.converged and best.converged):
        problems.append(NOT_CONVERGED)
    if binning.share == 0 and binning.histogram.change.any():
        problems.append(_ONLY_NOISE)
    pulls = dict(zip(model.names, at_point.nu.tolist(), strict=True))
    p = float(special.chdtrc(1, t))
    return BinnedTest(point, t, p, plain, log_bayes_factor, best.mu, pulls, model.n_bins, problems=tuple(problems))


def observe(
    line: ReducedSample, nuisances: Sequence[Nuisance], cl: float, bins: int | None, direction: dict[str, float]
) -> Observed:
    """The observed interval on a line whose cells hold data."""
    criterion = Asimov(cl, nuisances, bins, for_data=True)
    expected = reach(line, criterion, direction)
    totals = float(line.cells.observed.sum()), float(line.cells.counts[0].sum())
    if (span := line.span()) is None or not np.isfinite([expected.lower, expected.upper]).any():
        return Observed(replace(expected, test="observed"), expected, np.nan, 1.0, *totals, problems=expected.problems)

    # Inside the expected limits the bins stay those of the limit, which are the best for any signal the data can show.
    nearest = min(-expected.lower, expected.upper)
    inner = {
        sign: abs(end) if np.isfinite(end) else nearest for sign, end in ((-1, expected.lower), (1, expected.upper))
    }

    def reference(t: float, sign: int) -> float:
        return sign * max(abs(t), inner[sign])

    @cache
    def fitted(at: float) -> tuple[Binning, list]:
        binning = bin_point(line, at, nuisances, bins, for_data=True)
        return binning, binning.model.local_fits()

    def z(t: float, sign: int) -> float:
        binning, fits = fitted(at := reference(t, sign))
        return _discounted(binning.model.fit(t / at).deviance - fits[0].deviance, binning)

    def settled(t: float) -> float:
        """The maximum of the likelihood near t, in the bins of that maximum."""
        for _ in range(3):
            at = reference(t, 1 if t >= 0 else -1)
            t = min((fit.mu * at for fit in fitted(at)[1]), key=lambda found: abs(found - t))
        return float(np.clip(t, -span[1], span[1]))

    starts = [sign * inner[sign] for sign in (1, -1)]
    at = max(starts, key=lambda at: round(fitted(at)[0].model.fit(0).deviance - fitted(at)[1][0].deviance, 3))
    maxima = [settled(fit.mu * at) for fit in fitted(at)[1]]
    # A second solution is the best fit only if the first is worse in its own bins too.
    best = min(maxima, key=lambda t: (round(z(t, 1 if t >= 0 else -1), 1), abs(t)))
    z_sm = min(z(0.0, -1), z(0.0, 1))
    marks = np.array([*maxima, *line.landmarks()])

    def side(sign: int) -> list[float]:
        def excess(t: float) -> float:
            return (z(sign * t, sign) if t else z_sm) - criterion.critical

        return crossings(excess, min(inner[sign] / 4, span[1] / 2), span[1], sign * marks)

    allowed = allowed_spans(side(-1), side(1), z_sm <= criterion.critical)
    lower, upper = min(allowed, key=lambda s: max(s[0] - best, best - s[1]), default=(np.nan, np.nan))

    binning, fits = fitted(reference(best, 1 if best >= 0 else -1))
    problems = list(expected.problems) + ([] if fits[0].converged else [NOT_CONVERGED])
    if not allowed or special.chdtrc(max(binning.model.n_bins - 1, 1), fits[0].deviance) < POOR_FIT:
        problems.append(
            f"No value on this line describes the data ({totals[0]:.6g} events, where the SM expects {totals[1]:.6g}). "
            "Check the luminosity, the cuts and the backgrounds, and whether another coefficient fits."
        )
    if expected.bounded and np.isinf([lower, upper]).any():
        problems.append("The data leave the interval open on one side.")
    # The error of the predictions is inside the interval. What is quoted is that of the sensitivity.
    errors = expected.lower_error, expected.upper_error
    interval = Interval(
        direction, "observed", cl, lower, upper, *errors, allowed, (lower, upper), problems=tuple(problems)
    )
    return Observed(interval, expected, best, float(special.chdtrc(1, z_sm**2)), *totals, problems=tuple(problems))


def _discounted(t: float, binning: Binning) -> float:
    """sqrt(t), less what noise in the predictions can have added to it."""
    return max(float(np.sqrt(max(t, 0))) - binning.bias, 0.0) if binning.share else 0.0
