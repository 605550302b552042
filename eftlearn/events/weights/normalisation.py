"""From weights to cross sections in pb: for one file by what it states, and for a group by the user's options.

A reader gathers what its format offers and calls one of the `from_` functions, which cross-check it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source, Totals, WeightScale

IF_SKIMMED = "If a selection has removed some, give cross_section and sum_of_weights."
_PLACEHOLDER = 1.0  # pb, which programs write when they know no cross section
_WORDS = {"average": "the mean of the weights", "sum": "the sum of the weights"}
_PB_PER_MB = 1e9
_OTHER_UNIT = 300  # between a given cross section and the file's


def normalise(source: Source, totals: Totals) -> WeightScale:
    """The scale of one file. `cross_section` alone and `k_factor` act later, on the whole group."""
    options, generated = source.options, source.generated
    if options.sum_of_weights:
        return _from_given_sum(source, totals, options.sum_of_weights)
    if options.normalisation:
        if generated and generated.count > totals.n:
            source.warn(f"is a skim of {generated.count:.0f} events, which the option normalisation ignores.")
        factor = _factor(options.normalisation, totals)
        return WeightScale(factor, f"the {options.normalisation} of the weights, as asked", totals.n)
    scale = source.normalisation(totals)
    return replace(scale, reason=f"{scale.reason}; then scaled to cross_section") if options.cross_section else scale


def from_les_houches(
    source: Source, totals: Totals, stated: float, event_norm: str, strategy: int, announced: int | None
) -> WeightScale:
    """By `event_norm`, checked against the cross section `stated` in <init>; failing both, by IDWTUP (`strategy`)."""
    n, norm = totals.n, event_norm.replace("bias", "average")
    fitting = [name for name in _WORDS if _agrees(_factor(name, totals), totals, stated)]
    if stated == _PLACEHOLDER and (fitting or _unit_weights(totals)):
        _ask(source, "<init> has exactly 1 pb, which is usually a placeholder.")
    if norm == "sum" and "sum" not in fitting and announced and _agrees(announced / n, totals, stated):
        return WeightScale(announced / n, "the sum of the weights, scaled up for the missing events", n)
    believed = stated > 0 and (stated != _PLACEHOLDER or _unit_weights(totals))
    if norm in _WORDS and (norm in fitting or not fitting):
        name, why = norm, f"event_norm = {event_norm}"
    elif fitting and norm != "unity":
        name, why = fitting[0], "it agrees with <init>"
        if norm:
            source.warn(f"the run card has event_norm = {norm}, but only {_WORDS[name]} agrees with <init>.")
    elif believed and totals.sum > 0 and (norm == "unity" or abs(strategy) != 4):
        why = "event_norm = unity" if norm else "the weights are not in pb"
        return WeightScale(stated / totals.sum, f"from <init>, as {why}", n)
    else:
        name, why = "average" if abs(strategy) == 4 else "sum", f"IDWTUP = {strategy}"
    factor = _factor(name, totals)
    if name not in fitting and (stated > 0 or abs(strategy) != 4 or _unit_weights(totals)):
        _ask(source, f"{_WORDS[name]} is {factor * totals.sum:.6g} pb, but <init> has {stated:.6g} pb.")
    return WeightScale(factor, f"{_WORDS[name]}, as {why}", n)


def from_stated(source: Source, totals: Totals, stated: float, where: str, trials: float = 0) -> WeightScale:
    """By the cross section that a file states `where`, in pb, or 0 if it states none.

    The generator's last estimate decides, since only it knows of the events that it did not write.
    """
    mean = totals.sum / totals.n
    if stated > 0 and stated != _PLACEHOLDER and totals.sum > 0:
        reading = _confirming(totals, stated, trials)
        if not (reading or _unit_weights(totals)):
            source.warn(
                f"{where} states {stated:.6g} pb, but the mean weight is {mean:.6g} and the sum {totals.sum:.6g}. "
                f"Merging explains that, so the events are scaled to the whole cross section. {IF_SKIMMED}"
            )
        confirmed = f", which the weights' {reading} confirms" if reading else ""
        return WeightScale(stated / totals.sum, f"from {where}{confirmed}", totals.n)
    if trials and not stated:
        return WeightScale(1 / trials, "the sum of the weights over the trials", totals.n)
    if source.options.cross_section:
        return WeightScale(1.0, "set by hand", totals.n, absolute=False)
    if stated == _PLACEHOLDER and not _unit_weights(totals):
        name = "sum" if _agrees(1, totals, stated) else "average"
        _ask(source, f"{where} is exactly 1 pb, which is usually a placeholder, so {_WORDS[name]} is used.")
        return WeightScale(_factor(name, totals), f"{_WORDS[name]}, as {where} is a placeholder", totals.n)
    raise EftlearnError(
        f"states no cross section{', but for a placeholder of 1 pb' * (stated == _PLACEHOLDER)}. The mean weight is "
        f"{mean:.6g} and the sum {totals.sum:.6g}: choose one with the option normalisation (average or sum), "
        "or give cross_section."
    )


def from_generated(source: Source, totals: Totals, to_pb: float) -> WeightScale:
    """By the mean weight of all events in `source.generated`. Nominal weights times `to_pb` are the LHE weights."""
    generated, n = source.generated, totals.n
    _ask(source, f"{source.format} states no cross section, so it is taken to be the mean LHE weight.")
    if generated is None or generated.count < n:
        source.warn(
            "has no sum of weights that covers its events in a Runs tree, so it is taken to be unskimmed. "
            "If it is not, give sum_of_weights."
        )
        return WeightScale(to_pb / n, "the mean LHE weight", n, absolute=False)
    if generated.count == n and abs(generated.sum - totals.sum) > 0.01 * math.sqrt(n * totals.sum_of_squares):
        source.warn(f"its Runs tree has the sum of weights {generated.sum:.6g}, and its events {totals.sum:.6g}.")
    factor = to_pb / generated.count
    reason = f"the mean LHE weight, shared by the {generated.count:.0f} generated events of the Runs tree"
    whole = factor * _generated_sm(source, totals) if generated.count > n else None
    return WeightScale(factor, reason, generated.count, whole, absolute=False)


def from_table(source: Source, totals: Totals, stated: float | None, weighted: bool) -> WeightScale:
    """By the sum of the weights, which a column with the cross section can only bound: rows may have been cut."""
    if not weighted:
        _ask(source, "has no weight column (the option weight names one), so each event has the weight 1.")
    elif _unit_weights(totals) and totals.sm_ratio == 1:
        _ask(source, "its weights are all 1 in size, which says nothing of the cross section.")
    elif stated and totals.sm > stated and not _agrees(1, replace(totals, sum=totals.sm), stated):
        _ask(source, f"its weights sum to {totals.sm:.6g}, more than the cross section {stated:.6g} in its column.")
    elif stated and math.isclose(totals.sm, 1, rel_tol=1e-4) and not math.isclose(stated, 1, rel_tol=1e-3):
        _ask(source, f"its weights sum to exactly 1, like shares of the cross section {stated:.6g} in its column.")
    return WeightScale(1.0, "the sum of the weights, as for any table", totals.n, absolute=False)


def group_factors(
    options: ReadOptions, records: Sequence[Mapping[str, Any]], has: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """What multiplies each term of each file of a group, (files, T). A term is averaged over the runs that have it.

    Args:
        records: The metadata of the files, among which a skim may have no event left.
        has: Whether each file has each term, (files, T).
    """
    sizes = np.array([record["n_generated"] for record in records], float)
    own = np.array([record["sm_cross_section"] for record in records], float)
    if options.sum_of_weights:
        kept = sum(record["kept_cross_section"] for record in records)
        if options.cross_section and kept > 1.1 * options.cross_section:
            warnings.append(
                f"{records[0]['path']}: the SM weights sum to {kept / options.cross_section:.3g} times "
                "sum_of_weights, though a skim can only lower their sum. Check sum_of_weights."
            )
        return has * options.k_factor
    empty = np.array([not record["events"] for record in records])
    if empty.any():  # its events were generated all the same, with the same SM weight for each unit of nominal weight
        sums = np.array([record["generated_sum"] or np.nan for record in records])
        per_weight = (own @ sizes) / sums[~empty].sum()
        own[empty] = np.nan_to_num(per_weight * sums / sizes, nan=own[~empty].mean())[empty]
        has = np.where(empty[:, None], has.any(axis=0), has)
    factors = has * 1.0
    if options.combine == "average":
        factors *= sizes[:, None] / np.maximum(sizes @ has, 1e-300)
    if options.cross_section:
        if (total := factors[:, 0] @ own) <= 0:
            raise EftlearnError(
                f"{records[0]['path']}: has no positive SM cross section to scale. Use the option k_factor."
            )
        if records[0]["absolute"] and not 1 / _OTHER_UNIT < options.cross_section / total < _OTHER_UNIT:
            warnings.append(
                f"{records[0]['path']}: has a cross section of {total:.4g} pb, and the option cross_section is "
                f"{options.cross_section:.4g}. Check that it is in pb."
            )
        factors *= options.cross_section / total
    return factors * options.k_factor


def _from_given_sum(source: Source, totals: Totals, given: float) -> WeightScale:
    if source.options.cross_section is None:
        raise EftlearnError("sum_of_weights shares out a cross section. Give the option cross_section too.")
    if totals.sm_ratio != 1:
        if source.generated and math.isclose(given, source.generated.sum, rel_tol=1e-4):
            if totals.generated_sm is None and totals.sm_ratio is None:
                raise EftlearnError(
                    "was generated away from the SM, and sum_of_weights is the sum of the nominal weights. Give the "
                    "sum of the SM weights before the skim."
                )
            given = _generated_sm(source, totals)
        else:
            source.warn("was generated away from the SM, so sum_of_weights must be the sum of the SM weights.")
    return WeightScale(source.options.cross_section / given, "cross_section over sum_of_weights", totals.n)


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


def _factor(name: str, totals: Totals) -> float:
    return 1 / totals.n if name == "average" else 1.0


def _agrees(factor: float, totals: Totals, stated: float) -> bool:
    return stated > 0 and abs(factor * totals.sum - stated) < 0.1 * stated + 4 * factor * _error(totals)


def _confirming(totals: Totals, cross_section: float, trials: float) -> str | None:
    """The way of reading the weights that gives the cross section. A mean may be off by its statistical error."""
    readings = {"sum over the trials": (1 / trials, 0.0)} if trials else {}
    for unit, factor in (("", 1.0), (" in mb", _PB_PER_MB)):
        readings |= {f"sum{unit}": (factor, 0.0), f"mean{unit}": (factor / totals.n, _error(totals))}
    for name, (factor, spread) in readings.items():
        if abs(factor * totals.sum - cross_section) < 0.01 * abs(cross_section) + 3 * factor * spread:
            return name
    return None


def _error(totals: Totals) -> float:
    """The statistical error of the sum of the weights."""
    return math.sqrt(max(totals.sum_of_squares - totals.sum**2 / totals.n, 0))


def _unit_weights(totals: Totals) -> bool:
    return math.isclose(totals.sum_of_squares, totals.n)


def _ask(source: Source, doubt: str) -> None:
    if source.options.cross_section is None:
        source.warn(f"{doubt} If that is wrong, set the option cross_section.")
