"""The verdicts. A ratio that fails gives weaker limits than the events allow, but not wrong ones."""

from collections.abc import Mapping

import numpy as np

from eftlearn.evaluation.records import Check, Study
from eftlearn.inference import Interval
from eftlearn.inference.diagnostics import TOLERANCE

_NEAR_EXACT = 0.1
_NEGLIGIBLE = 0.01
_BASELINES = {"rate_only": "the rate alone", "histogram": "the best single observable"}


def judge(study: Study, negative: Mapping[str, float] | None = None) -> list[Check]:
    """The checks that apply. `negative` has the shares of events for which a staged ratio turns negative."""
    checks = [_calibration(study)]
    checks += [_baseline(study, kind) for kind in _BASELINES if any(kind in row for row in study.limits.values())]
    if any("exact" in row for row in study.limits.values()):
        checks.append(_exact(study))
    if negative:
        share = negative["in_training_range"]
        detail = (
            f"The assembled ratio is negative within the training points for {share:.1%} of events, and somewhere for "
            f"{negative['anywhere']:.1%}. recipe.positive=true keeps the nearest positive form."
        )
        checks.append(Check("ratio", "Positive ratio", "passed" if share < _NEGLIGIBLE else "failed", detail))
    if study.toys:
        checks.append(_toys(study))
    if study.closures:
        checks.append(_closure(study))
    return checks


def widening(interval: Interval, reference: Interval) -> tuple[float, float]:
    """The relative excess of an interval's width over that of `reference`, and its Monte Carlo error."""
    if not reference.bounded:
        return (-1.0 if interval.bounded else 0.0), 0.0
    if not interval.bounded:
        return np.inf, 0.0
    widths = [one.upper - one.lower for one in (interval, reference)]
    errors = [
        (one.lower_error + one.upper_error) / width for one, width in zip((interval, reference), widths, strict=True)
    ]
    return widths[0] / widths[1] - 1, float(np.linalg.norm(errors))


def _calibration(study: Study) -> Check:
    found = {name: calibration.excess for name, calibration in study.calibrations.items()}
    if study.at_point and not found:
        found = {"the point": study.at_point.calibration.excess}
    failed = [f"{name} ({excess.misfit:.0%})" for name, excess in found.items() if excess.status == "failed"]
    unsure = [name for name, excess in found.items() if excess.status == "undecided"]
    if failed:
        detail = (
            f"In bins of tau the ratio misses the simulated change by over {TOLERANCE:.0%} for {', '.join(failed)}."
        )
        return Check("ratio", "Calibration", "failed", f"{detail} Train on more events.")
    if unsure or not found:
        detail = (
            f"The test events are too few to judge {', '.join(unsure) or 'it'}. "
            "Simulate more events, or use them all with data.folds=5."
        )
        return Check("ratio", "Calibration", "undecided", detail)
    worst = max(excess.misfit for excess in found.values())
    return Check(
        "ratio", "Calibration", "passed", f"In bins of tau it follows the simulated change within {worst:.1%}."
    )


def _baseline(study: Study, kind: str) -> Check:
    name, rows = f"As good as {_BASELINES[kind]}", study.limits.items()
    shares = {key: widening(row["learned"], row[kind]) for key, row in rows if kind in row}
    # It fails only against a valid baseline, and not where the allowance for noise alone makes the difference.
    worse = [key for key, (share, error) in shares.items() if share > 2 * error + _NEGLIGIBLE]
    if beaten := [key for key in worse if study.limits[key][kind].valid and _wider(study.limits[key], kind)]:
        return Check(
            "ratio", name, "failed", f"The learned limit is weaker for {', '.join(beaten)}. Train on more events."
        )
    if worse:
        return Check(
            "ratio",
            name,
            "undecided",
            f"The learned limit is weaker for {', '.join(worse)}, where Monte Carlo noise decides it.",
        )
    return Check("ratio", name, "passed", "No learned limit is weaker beyond its Monte Carlo error.")


def _wider(row: Mapping[str, Interval], kind: str) -> bool:
    return row["learned"].valid or bool(np.ptp(row["learned"].plain) > np.ptp(row[kind].plain))


def _exact(study: Study) -> Check:
    shares = {name: widening(row["learned"], row["exact"])[0] for name, row in study.limits.items() if "exact" in row}
    worst = max(shares, key=shares.__getitem__)
    detail = f"The largest loss is in {worst}, whose interval is {shares[worst]:.1%} wider than the optimal one."
    if np.isinf(shares[worst]):
        detail = f"The exact ratio gives a limit on {worst}, and the learned one gives none."
    return Check("ratio", "Close to the exact ratio", "passed" if shares[worst] <= _NEAR_EXACT else "failed", detail)


def _toys(study: Study) -> Check:
    name = "Asymptotic formulas"
    if failed := [f"{key}: {' '.join(check.problems)}" for key, check in study.toys.items() if not check.agrees]:
        remedy = "The likelihood's own limits take their thresholds from toys there, unless analysis.thresholds=wilks."
        return Check("statistics", name, "failed", " ".join([*failed, remedy]))
    shifts = np.array([np.divide(check.toys, check.asimov) - 1 for check in study.toys.values()])
    detail = f"Toys move the chi-squared limits by at most {np.abs(shifts).max():.1%}, in {len(shifts)} directions."
    return Check("statistics", name, "passed", detail)


def _closure(study: Study) -> Check:
    name = "Learned systematics"
    status = {closure.name: {closure.up.status, closure.down.status} for closure in study.closures}
    if failed := [key for key, found in status.items() if "failed" in found]:
        detail = f"The learned {', '.join(failed)} misses its weights. "
        detail += "The templates come from the weights, but the bins resolve them poorly."
        return Check("systematics", name, "failed", detail)
    if unsure := [key for key, found in status.items() if "undecided" in found]:
        return Check("systematics", name, "undecided", f"The weights of {', '.join(unsure)} are too noisy to judge.")
    return Check("systematics", name, "passed", "Each follows its weights in bins of tau.")
