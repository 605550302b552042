"""A `results.json` of an earlier release, brought to the form that the tables and figures read."""

from typing import Any

from eftlearn.evaluation.records import Study
from eftlearn.runs.records import to_json

VERSION = 1
# Release 0.1 had the expected limits of a binned likelihood under other names, without systematics and with them.
_RENAMED = {"likelihood": "binned", "likelihood_profiled": "profiled"}
_EMPTY_FIT: dict[str, Any] = {
    "errors": {},
    "pulls": {},
    "pull_errors": {},
    "impacts": {},
    "parameters": [],
    "correlation": [],
    "free": [],
}
_NOT_HELD = "These results are from an earlier release, which did not compute it. Evaluate the run again."
_NOT_MISSED = ("blinding", "data_plots", "ranked_impacts")  # a report that lacks these is complete without them
_ALL_CHI2 = "These results are from release 0.1, whose expected limits all take the chi-squared threshold."


def completed(content: dict[str, Any]) -> dict[str, Any]:
    """The content with every field that it lacks left empty. No number changes."""
    if content["version"] != VERSION:
        raise ValueError(f"its version is {content['version']}, and this release reads {VERSION}")
    empty = to_json(Study(content["coefficients"], content["luminosity"], content["cl"], content["sample"]))
    lacking = [name for name in empty if name not in content and name != "workspace"]
    whole = content | {name: empty[name] for name in lacking}
    whole["omitted"] = (
        dict.fromkeys((name for name in lacking if name not in _NOT_MISSED), _NOT_HELD) | whole["omitted"]
    )
    for name in ("best_fit", "expected_fit"):
        if whole[name]:
            whole[name] = _EMPTY_FIT | whole[name]
    is_of_release_0_1 = "scans" in lacking
    if is_of_release_0_1 and content["limits"]:
        for row in (*whole["limits"].values(), *whole["directions"].values()):
            _add_todays_kinds(row)
        whole["warnings"] = [*whole["warnings"], _ALL_CHI2]
    return whole


def _add_todays_kinds(row: dict[str, Any]) -> None:
    for kind, old_kind in _RENAMED.items():
        interval = row.get(f"{old_kind}_with_systematics") or row.get(old_kind)
        if interval:
            row[kind] = interval
