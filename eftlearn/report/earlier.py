"""A `results.json` of an earlier release, brought to the form that the tables and figures read."""

from typing import Any

from eftlearn.evaluation.records import Study
from eftlearn.runs.records import to_json

VERSION = 1
# Release 0.1 had the expected limits of a binned likelihood under other names, without systematics and with them.
_RENAMED = {"likelihood": "binned", "likelihood_profiled": "profiled"}
_FIT: dict[str, Any] = {name: {} for name in ("errors", "pulls", "pull_errors", "impacts")}
_FIT |= {name: [] for name in ("parameters", "correlation", "free")}
_NOT_HELD = "These results are from an earlier release, which did not compute it. Evaluate the run again."


def completed(content: dict[str, Any]) -> dict[str, Any]:
    """The content with every field that it lacks left empty. No number changes."""
    if content["version"] != VERSION:
        raise ValueError(f"its version is {content['version']}, and this release reads {VERSION}")
    empty = to_json(Study(content["coefficients"], content["luminosity"], content["cl"], content["sample"]))
    lacking = [name for name in empty if name not in content and name != "workspace"]
    whole = content | {name: empty[name] for name in lacking}
    whole["omitted"] = dict.fromkeys(lacking, _NOT_HELD) | whole["omitted"]
    for name in ("best_fit", "expected_fit"):
        whole[name] = whole[name] and _FIT | whole[name]
    if "scans" in lacking and content["limits"]:
        for row in (*whole["limits"].values(), *whole["directions"].values()):
            for kind, old in _RENAMED.items():
                if interval := row.get(f"{old}_with_systematics") or row.get(old):
                    row[kind] = interval
        whole["warnings"] = [
            *whole["warnings"],
            "These results are from release 0.1, whose expected limits all take the chi-squared threshold.",
        ]
    return whole
