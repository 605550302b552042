"""Notes on results that seem to contradict others in the same report.

They go into the `notes` of the result that should not be quoted, so that `results.json`, the terminal and the page
all have them. Unlike `problems`, they leave it valid.
"""

import math
from typing import Any

from eftlearn.report.content import ENDS, Content, bounded, lines_of, setting, unsupported
from eftlearn.report.tables.table import span_text

NEYMAN_PEARSON_KINDS = ("learned", "exact", "histogram", "rate_only")

_VISIBLE = 1.002  # a limit that is wider by less than this factor prints alike, or nearly
_BASELINES = {"histogram": "a histogram of one observable", "rate": "the rate alone"}
_TWO_SIDED = (
    "The binned likelihood's test is two-sided, which about doubles a p-value, and its bins of equal SM yield lose "
    "the tails of tau."
)
_NO_QUOTED_LIMIT = (
    "The likelihood's limit is withheld, since Monte Carlo noise decides it. This simpler test is only a guide to "
    "its size, and not for quoting."
)
_FEW_EVENTS = (
    "few events drive the test, so that its p-value moves in steps and the median data are not the Asimov data"
)
_AT_FACE_VALUE = "this test takes the learned ratio at face value, while the likelihood's bins take it from the weights"


def add_notes(results: dict[str, Any]) -> None:
    """Add them to the content of a `results.json` or of a training's `metrics.json`."""
    for name, row in lines_of(results).items():
        for kind in NEYMAN_PEARSON_KINDS:
            if kind in row and "likelihood" in row:
                _add(row[kind], _on_neyman_pearson(results, name, kind))
    at_point = results.get("at_point")
    if at_point and "binned" in at_point["binned"]:
        test = at_point["binned"]["binned"]
        if test["p"] is not None and test["p"] > at_point["p_values"]["learned"]["exact"]["p"]:
            _add(test, _TWO_SIDED)


def _add(result: dict[str, Any], note: str) -> None:
    notes = result.get("notes", [])
    if note and note not in notes:
        result["notes"] = [*notes, note]


def _on_neyman_pearson(results: Content, name: str, kind: str) -> str:
    """A baseline is meant to be weaker than the quoted limit, and the learned or the exact ratio is not."""
    row = lines_of(results)[name]
    interval = row[kind]
    quoted = row["likelihood"]
    if not bounded(interval):
        return ""
    if unsupported(quoted):
        return _NO_QUOTED_LIMIT
    if kind not in ("learned", "exact") or not _is_wider([interval[end] for end in ENDS], quoted):
        return ""
    reasons = _other_conditions(results) + _weaknesses(results, name, kind)
    return f"Wider than the likelihood's limit: {'; and '.join(reasons or [_last_reason(interval, quoted, kind)])}."


def _is_wider(ends: list[float | None], quoted: Content) -> bool:
    """Whether either end lies further from the SM than that of the quoted interval does from its best fit."""
    for end, side in zip(ends, ENDS, strict=True):
        if quoted[side] is not None and (end is None or abs(end) > _VISIBLE * _distance(quoted, side)):
            return True
    return False


def _distance(interval: Content, side: str) -> float:
    return abs(interval[side] - (interval.get("best_fit") or 0))


def _other_conditions(results: Content) -> list[str]:
    """How the settings make the two answer different questions."""
    reasons = []
    if len(results.get("channels", ())) > 1:
        reasons.append("that combines all channels, and this test has only the main one")
    if results.get("injected"):
        reasons.append("that is expected for the injected signal, and this for the SM")
    analysis = setting(results, "evaluation", "analysis") or {}
    if analysis.get("bins") or analysis.get("method") == "binned":
        reasons.append("this test was asked for in bins of tau, which lose its tails")
    return reasons


def _weaknesses(results: Content, name: str, kind: str) -> list[str]:
    """What the results show to have weakened the Neyman-Pearson test."""
    row = lines_of(results)[name]
    interval = row[kind]
    binning = row["likelihood"].get("binning")
    calibration = results.get("calibrations", {}).get(name)
    reasons = []
    if kind == "learned" and binning in _BASELINES:
        reasons.append(f"that uses {_BASELINES[binning]}, which does better here than the learned ratio")
    elif kind == "learned" and calibration and calibration["excess"]["status"] == "failed":
        reasons.append(f"{_AT_FACE_VALUE}, and the ratio fails its calibration")
    if not _is_wider(interval["plain"], row["likelihood"]):
        reasons.append(f"Monte Carlo noise has widened it from {span_text(*interval['plain'])}")
    return reasons


def _last_reason(interval: Content, quoted: Content, kind: str) -> str:
    """What is left if nothing above applies."""
    if all(_within_errors(interval, quoted, side) for side in ENDS if quoted[side] is not None):
        return "the difference is within their Monte Carlo errors"
    return _FEW_EVENTS if kind == "exact" else f"either {_AT_FACE_VALUE}, or {_FEW_EVENTS}"


def _within_errors(interval: Content, quoted: Content, side: str) -> bool:
    error = math.hypot(interval[f"{side}_error"] or 0, quoted[f"{side}_error"] or 0)
    return _distance(interval, side) - _distance(quoted, side) <= error
