"""From the weights of one file to cross sections in pb, by what the file states.

A reader gathers what its format offers and calls one of the `from_` functions, which cross-check it. A "rule" is
`average` or `sum`: whether the cross section is the mean or the sum of the weights.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from eftlearn.errors import EftlearnError
from eftlearn.events.raw import Source, Totals, WeightScale

IF_SKIMMED = "If a selection has removed some, give cross_section and sum_of_weights."
_RULE_IN_WORDS = {"average": "the mean of the weights", "sum": "the sum of the weights"}
_PLACEHOLDER = 1.0  # pb, which programs write when they know no cross section
_IDWTUP_AVERAGE = 4  # the Les Houches strategy, of either sign, whose weights are in pb and are averaged
_PB_PER_MB = 1e9
_FB_PER_PB = 1e3
_SAME_NUMBER = 1e-4  # relative, for a sum that was printed or stored in single precision
_NEARLY_ONE = 1e-3  # a cross section so near 1 pb explains weights that sum to 1
_RUNS_TREE_TOLERANCE = 0.01  # of the sum of the sizes of the weights, which are stored in few bits


class _Tolerance(NamedTuple):
    """How far weights may miss a stated cross section: a share of it, and a number of their standard errors."""

    share: float
    standard_errors: float


# Loose where it only has to tell the rules apart, and tight where it vouches for the stated figure.
_TO_AGREE = _Tolerance(share=0.1, standard_errors=4)
_TO_CONFIRM = _Tolerance(share=0.01, standard_errors=3)


def normalise(source: Source, totals: Totals) -> WeightScale:
    """The scale of one file. `cross_section` alone and `k_factor` act later, on the whole group."""
    options = source.options
    if options.data_luminosity:
        return WeightScale(1 / (_FB_PER_PB * options.data_luminosity), "counts over data_luminosity", totals.n)
    if options.sum_of_weights:
        return _from_given_sum(source, totals, options.sum_of_weights)
    if options.normalisation:
        if source.generated and source.generated.count > totals.n:
            source.warn(f"is a skim of {source.generated.count:.0f} events, which the option normalisation ignores.")
        factor = _factor(options.normalisation, totals)
        return WeightScale(factor, f"the {options.normalisation} of the weights, as asked", totals.n)
    scale = source.normalisation(totals)
    if options.cross_section:
        return replace(scale, reason=f"{scale.reason}; then scaled to cross_section")
    return scale


def from_les_houches(
    source: Source, totals: Totals, stated: float, event_norm: str, strategy: int, announced: int | None
) -> WeightScale:
    """By `event_norm`, checked against <init>; failing both, by IDWTUP.

    Args:
        stated: The cross section in <init>, in pb.
        event_norm: That of the run card, or empty.
        strategy: IDWTUP.
        announced: The number of events according to the header.
    """
    n = totals.n
    declared = event_norm.replace("bias", "average")
    agreeing = [rule for rule in _RULE_IN_WORDS if _agrees(_factor(rule, totals), totals, stated)]
    if stated == _PLACEHOLDER and (agreeing or _has_unit_weights(totals)):
        _doubt(source, "<init> has exactly 1 pb, which is usually a placeholder.")
    if declared == "sum" and "sum" not in agreeing and announced and _agrees(announced / n, totals, stated):
        return WeightScale(announced / n, "the sum of the weights, scaled up for the missing events", n)

    weights_in_pb = abs(strategy) == _IDWTUP_AVERAGE
    if declared in agreeing or (declared in _RULE_IN_WORDS and not agreeing):
        rule = declared
        reason = f"event_norm = {event_norm}"
    elif agreeing and declared != "unity":
        rule = agreeing[0]
        reason = "it agrees with <init>"
        if declared:
            source.warn(
                f"the run card has event_norm = {declared}, but only {_RULE_IN_WORDS[rule]} agrees with <init>."
            )
    elif _can_scale_to(stated, totals) and (declared == "unity" or not weights_in_pb):
        reason = "event_norm = unity" if declared else "the weights are not in pb"
        return WeightScale(stated / totals.sum, f"from <init>, as {reason}", n)
    else:
        rule = "average" if weights_in_pb else "sum"
        reason = f"IDWTUP = {strategy}"

    factor = _factor(rule, totals)
    if rule not in agreeing and (stated > 0 or not weights_in_pb or _has_unit_weights(totals)):
        _doubt(source, f"{_RULE_IN_WORDS[rule]} is {factor * totals.sum:.6g} pb, but <init> has {stated:.6g} pb.")
    return WeightScale(factor, f"{_RULE_IN_WORDS[rule]}, as {reason}", n)


def _can_scale_to(stated: float, totals: Totals) -> bool:
    """A placeholder serves only for weights that say nothing themselves."""
    return stated > 0 and totals.sum > 0 and (stated != _PLACEHOLDER or _has_unit_weights(totals))


def from_stated(source: Source, totals: Totals, stated: float, where: str, trials: float = 0) -> WeightScale:
    """By the cross section that a file states `where`, in pb, or 0 if it states none.

    The generator's last estimate decides, since only it knows of the events that it did not write.
    """
    mean = totals.sum / totals.n
    if stated > 0 and stated != _PLACEHOLDER and totals.sum > 0:
        confirmation = _confirmation(totals, stated, trials)
        if not (confirmation or _has_unit_weights(totals)):
            source.warn(
                f"{where} states {stated:.6g} pb, but the mean weight is {mean:.6g} and the sum {totals.sum:.6g}. "
                f"Merging explains that, so the events are scaled to the whole cross section. {IF_SKIMMED}"
            )
        confirmed = f", which the weights' {confirmation} confirms" if confirmation else ""
        return WeightScale(stated / totals.sum, f"from {where}{confirmed}", totals.n)
    if trials and not stated:
        return WeightScale(1 / trials, "the sum of the weights over the trials", totals.n)
    if source.options.cross_section:
        return WeightScale(1.0, "set by hand", totals.n, absolute=False)
    if stated == _PLACEHOLDER and not _has_unit_weights(totals):
        rule = "sum" if _agrees(1, totals, stated) else "average"
        _doubt(source, f"{where} is exactly 1 pb, which is usually a placeholder, so {_RULE_IN_WORDS[rule]} is used.")
        return WeightScale(_factor(rule, totals), f"{_RULE_IN_WORDS[rule]}, as {where} is a placeholder", totals.n)
    but_for = ", but for a placeholder of 1 pb" if stated == _PLACEHOLDER else ""
    raise EftlearnError(
        f"states no cross section{but_for}. The mean weight is {mean:.6g} and the sum {totals.sum:.6g}: "
        "choose one with the option normalisation (average or sum), or give cross_section."
    )


def from_generated(source: Source, totals: Totals, to_pb: float) -> WeightScale:
    """By the mean weight of all events in `source.generated`. Nominal weights times `to_pb` are the LHE weights."""
    generated = source.generated
    n = totals.n
    _doubt(source, f"{source.format} states no cross section, so it is taken to be the mean LHE weight.")
    if generated is None or generated.count < n:
        source.warn(
            "has no sum of weights that covers its events in a Runs tree, so it is taken to be unskimmed. "
            "If it is not, give sum_of_weights."
        )
        return WeightScale(to_pb / n, "the mean LHE weight", n, absolute=False)
    tolerance = _RUNS_TREE_TOLERANCE * math.sqrt(n * totals.sum_of_squares)
    if generated.count == n and abs(generated.sum - totals.sum) > tolerance:
        source.warn(f"its Runs tree has the sum of weights {generated.sum:.6g}, and its events {totals.sum:.6g}.")
    factor = to_pb / generated.count
    reason = f"the mean LHE weight, shared by the {generated.count:.0f} generated events of the Runs tree"
    before_skim = factor * _generated_sm(source, totals) if generated.count > n else None
    return WeightScale(factor, reason, generated.count, before_skim, absolute=False)


def from_table(source: Source, totals: Totals, stated: float | None, weighted: bool) -> WeightScale:
    """By the sum of the weights, which a column with the cross section can only bound: rows may have been cut."""
    sums_to_one = math.isclose(totals.sm, 1, rel_tol=_SAME_NUMBER)
    if not weighted:
        _doubt(source, "has no weight column (the option weight names one), so each event has the weight 1.")
    elif _has_unit_weights(totals) and totals.sm_ratio == 1:
        _doubt(source, "its weights are all 1 in size, which says nothing of the cross section.")
    elif stated and totals.sm > stated and not _agrees(1, replace(totals, sum=totals.sm), stated):
        _doubt(source, f"its weights sum to {totals.sm:.6g}, more than the cross section {stated:.6g} in its column.")
    elif stated and sums_to_one and not math.isclose(stated, 1, rel_tol=_NEARLY_ONE):
        _doubt(source, f"its weights sum to exactly 1, like shares of the cross section {stated:.6g} in its column.")
    return WeightScale(1.0, "the sum of the weights, as for any table", totals.n, absolute=False)


def _from_given_sum(source: Source, totals: Totals, given: float) -> WeightScale:
    if source.options.cross_section is None:
        raise EftlearnError("sum_of_weights shares out a cross section. Give the option cross_section too.")
    sm_sum = given if totals.sm_ratio == 1 else _as_sm_sum(source, totals, given)
    return WeightScale(source.options.cross_section / sm_sum, "cross_section over sum_of_weights", totals.n)


def _as_sm_sum(source: Source, totals: Totals, given: float) -> float:
    """For events generated away from the SM, whose user may have `given` the sum of the nominal weights."""
    is_nominal_sum = source.generated and math.isclose(given, source.generated.sum, rel_tol=_SAME_NUMBER)
    if not is_nominal_sum:
        source.warn("was generated away from the SM, so sum_of_weights must be the sum of the SM weights.")
        return given
    if totals.generated_sm is None and totals.sm_ratio is None:
        raise EftlearnError(
            "was generated away from the SM, and sum_of_weights is the sum of the nominal weights. Give the "
            "sum of the SM weights before the skim."
        )
    return _generated_sm(source, totals)


def _generated_sm(source: Source, totals: Totals) -> float:
    """The sum of the SM weights before a skim."""
    assert source.generated is not None
    if totals.generated_sm is not None:
        return totals.generated_sm
    if totals.sm_ratio is None and source.options.cross_section:
        raise EftlearnError(
            "is a skim of events generated away from the SM, and has no sum of the SM weights before the skim, to "
            "which cross_section refers. Give that sum as sum_of_weights. Or leave cross_section out: the LHE weights "
            "are then used, which k_factor can scale."
        )
    return source.generated.sum * totals.sm / totals.sum


def _factor(rule: str, totals: Totals) -> float:
    return 1 / totals.n if rule == "average" else 1.0


def _agrees(factor: float, totals: Totals, stated: float) -> bool:
    """Whether the weights times `factor` sum to about the `stated` cross section."""
    return stated > 0 and _is_within(_TO_AGREE, stated, factor * totals.sum, factor * _error_of_sum(totals))


def _confirmation(totals: Totals, stated: float, trials: float) -> str | None:
    """The way of reading the weights that gives the cross section. A mean may be off by its statistical error."""
    if trials and _is_within(_TO_CONFIRM, stated, totals.sum / trials):
        return "sum over the trials"
    for unit, to_pb in (("", 1.0), (" in mb", _PB_PER_MB)):
        total = to_pb * totals.sum
        if _is_within(_TO_CONFIRM, stated, total):
            return f"sum{unit}"
        if _is_within(_TO_CONFIRM, stated, total / totals.n, to_pb * _error_of_sum(totals) / totals.n):
            return f"mean{unit}"
    return None


def _is_within(tolerance: _Tolerance, stated: float, value: float, error: float = 0.0) -> bool:
    return abs(value - stated) < tolerance.share * stated + tolerance.standard_errors * error


def _error_of_sum(totals: Totals) -> float:
    """The statistical error of the sum of the weights."""
    return math.sqrt(max(totals.sum_of_squares - totals.sum**2 / totals.n, 0))


def _has_unit_weights(totals: Totals) -> bool:
    return math.isclose(totals.sum_of_squares, totals.n)


def _doubt(source: Source, doubt: str) -> None:
    """Warn, unless the user has settled the cross section."""
    if source.options.cross_section is None:
        source.warn(f"{doubt} If that is wrong, set the option cross_section.")
