"""The verdicts. A ratio that fails gives weaker limits than the events allow, but not wrong ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eftlearn.evaluation.records import Check, Study
from eftlearn.inference import Interval
from eftlearn.inference.diagnostics import TOLERANCE
from eftlearn.runs.advice import USE_FOLDS

_NEAR_EXACT = 0.1  # a learned interval passes if it is at most this much wider than the optimal one
_NEGLIGIBLE = 0.01  # of an interval's width, or of the events
_SIGNIFICANT_ERRORS = 2  # a baseline wins if it does so by this many Monte Carlo errors
_BASELINES = {"rate_only": "the rate alone", "histogram": "the best single observable"}


@dataclass(frozen=True)
class Widening:
    """The relative `excess` of one interval's width over another's, and its Monte Carlo `error`."""

    excess: float
    error: float = 0.0

    @property
    def significant(self) -> bool:
        return self.excess > _SIGNIFICANT_ERRORS * self.error + _NEGLIGIBLE


@dataclass(frozen=True)
class Circumstances:
    """What advice must know, so that it names no option that is set already or would not help.

    Attributes:
        could_fold: Whether `data.folds` would give more test events.
        thresholds: The setting `analysis.thresholds`.
        model_observables: Those that the networks see.
    """

    could_fold: bool = False
    thresholds: str = "auto"
    model_observables: Collection[str] = ()


def judge(
    study: Study, negative: Mapping[str, float] | None = None, circumstances: Circumstances | None = None
) -> list[Check]:
    """The checks that apply. `negative` has the shares of events for which a staged ratio turns negative."""
    given = circumstances or Circumstances()
    kinds = {kind for row in study.limits.values() for kind in row}
    checks = [_calibration(study, given.could_fold)]
    checks += [_as_good_as_baseline(study, kind, given.model_observables) for kind in _BASELINES if kind in kinds]
    if "exact" in kinds:
        checks.append(_close_to_exact(study))
    if negative:
        checks.append(_positive_ratio(negative))
    if study.toys:
        checks.append(_asymptotic_formulas(study, given.thresholds))
    if study.closures:
        checks.append(_learned_systematics(study))
    return checks


def widening(interval: Interval, reference: Interval) -> Widening:
    """How much wider the interval is than the `reference`."""
    if not reference.bounded:
        return Widening(-1.0 if interval.bounded else 0.0)
    if not interval.bounded:
        return Widening(np.inf)
    error = np.hypot(_relative_error(interval), _relative_error(reference))
    return Widening(_width(interval) / _width(reference) - 1, float(error))


def _width(interval: Interval) -> float:
    return interval.upper - interval.lower


def _relative_error(interval: Interval) -> float:
    return (interval.lower_error + interval.upper_error) / _width(interval)


def _calibration(study: Study, could_fold: bool) -> Check:
    check = partial(Check, "ratio", "Calibration")
    comparisons = {name: calibration.excess for name, calibration in study.calibrations.items()}
    if study.at_point and not comparisons:
        comparisons = {"the point": study.at_point.calibration.excess}
    failed = ", ".join(f"{name} ({one.misfit:.0%})" for name, one in comparisons.items() if one.status == "failed")
    if failed:
        detail = f"In bins of tau the ratio misses the simulated change by over {TOLERANCE:.0%} for {failed}."
        return check("failed", f"{detail} Train on more events.")
    undecided = ", ".join(name for name, one in comparisons.items() if one.status == "undecided")
    if undecided or not comparisons:
        detail = f"The test events are too few to judge {undecided or 'it'}."
        remedy = f"Simulate more events. {USE_FOLDS}" if could_fold else "Simulate more events."
        return check("undecided", f"{detail} {remedy}")
    worst = max(one.misfit for one in comparisons.values())
    return check("passed", f"In bins of tau it follows the simulated change within {worst:.1%}.")


def _as_good_as_baseline(study: Study, kind: str, model_observables: Collection[str]) -> Check:
    check = partial(Check, "ratio", f"As good as {_BASELINES[kind]}")
    rows = {name: row for name, row in study.limits.items() if kind in row}
    weaker = [name for name, row in rows.items() if widening(row["learned"], row[kind]).significant]
    beaten = [name for name in weaker if _beaten_beyond_noise(rows[name]["learned"], rows[name][kind])]
    if beaten:
        winners = [x for name in beaten for x in study.histograms.get(name, ())] if kind == "histogram" else []
        remedy = _remedy_for_losing_to(list(dict.fromkeys(winners)), model_observables)
        return check("failed", f"The learned limit is weaker for {', '.join(beaten)}. {remedy}")
    if weaker:
        detail = f"The learned limit is weaker for {', '.join(weaker)}, where Monte Carlo noise decides it."
        return check("undecided", detail)
    return check("passed", "No learned limit is weaker beyond its Monte Carlo error.")


def _remedy_for_losing_to(observables: Sequence[str], model_observables: Collection[str]) -> str:
    """For a network that histograms of these observables beat, or else the rate."""
    if not observables:
        return "Train on more events."
    unseen = [name for name in observables if name not in model_observables]
    if unseen:
        return f"The networks do not see {', '.join(unseen)}. Add that to model.features."
    return (
        f"The networks have not found all that {', '.join(observables)} tells. Give them fewer inputs in "
        "model.features, with that among them, or train on more events."
    )


def _beaten_beyond_noise(learned: Interval, baseline: Interval) -> bool:
    """Whether a narrower baseline is valid, and the allowance for noise does not alone make the difference."""
    if not baseline.valid:
        return False
    return learned.valid or bool(np.ptp(learned.plain) > np.ptp(baseline.plain))


def _close_to_exact(study: Study) -> Check:
    rows = {name: row for name, row in study.limits.items() if "exact" in row}
    losses = {name: widening(row["learned"], row["exact"]).excess for name, row in rows.items()}
    worst = max(losses, key=lambda name: losses[name])
    if np.isinf(losses[worst]):
        detail = f"The exact ratio gives a limit on {worst}, and the learned one gives none."
    else:
        detail = f"The largest loss is in {worst}, whose interval is {losses[worst]:.1%} wider than the optimal one."
    return Check("ratio", "Close to the exact ratio", "passed" if losses[worst] <= _NEAR_EXACT else "failed", detail)


def _positive_ratio(negative: Mapping[str, float]) -> Check:
    share = negative["in_training_range"]
    detail = (
        f"The assembled ratio is negative within the training points for {share:.1%} of events, and somewhere for "
        f"{negative['anywhere']:.1%}."
    )
    if negative["anywhere"]:  # which it is not once that is set
        detail += " recipe.positive=true keeps the nearest positive form."
    return Check("ratio", "Positive ratio", "passed" if share < _NEGLIGIBLE else "failed", detail)


def _asymptotic_formulas(study: Study, thresholds: str) -> Check:
    check = partial(Check, "statistics", "Asymptotic formulas")
    failures = [f"{label}: {toys.reason}" for label, toys in study.toys.items() if not toys.agrees]
    if failures:
        remedy = "The quoted limits are not affected, since they take their thresholds from toys there."
        if thresholds == "wilks":
            remedy = "The quoted limits rest on these formulas. Set analysis.thresholds=auto to take toys there."
        return check("failed", " ".join([*failures, remedy]))
    shifts = np.array([np.divide(toys.toys, toys.asimov) - 1 for toys in study.toys.values()])
    detail = f"Toys move the chi-squared limits by at most {np.abs(shifts).max():.1%}, in {len(shifts)} directions."
    return check("passed", detail)


def _learned_systematics(study: Study) -> Check:
    check = partial(Check, "systematics", "Learned systematics")

    def names_with(status: str) -> str:
        return ", ".join(one.name for one in study.closures if status in (one.up.status, one.down.status))

    if failed := names_with("failed"):
        consequence = "The templates come from the weights, but the bins resolve them poorly."
        return check("failed", f"The learned {failed} misses its weights. {consequence}")
    if undecided := names_with("undecided"):
        return check("undecided", f"The weights of {undecided} are too noisy to judge.")
    return check("passed", "Each follows its weights in bins of tau.")
