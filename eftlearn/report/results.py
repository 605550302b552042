"""Records as JSON data. `results.schema.json`, beside this file, describes the result for a study."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from eftlearn.evaluation.records import Study
from eftlearn.inference.diagnostics import Density
from eftlearn.inference.records import Checked

VERSION = 1


def to_json(value: Any) -> Any:
    """A number that is not finite becomes null, and a result that can be invalid gets the field `valid`."""
    if isinstance(value, Density):
        return {"correlation": to_json(value.correlation)}
    if is_dataclass(value):
        content = {entry.name: to_json(getattr(value, entry.name)) for entry in fields(value)}
        return {**content, "valid": value.valid} if isinstance(value, Checked) else content
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def results_of(study: Study, provenance: Mapping[str, Any]) -> dict[str, Any]:
    """The content of `results.json`. `provenance` says which run and settings made it."""
    content = {key: value for key, value in to_json(study).items() if key != "workspace"}
    return {"version": VERSION, "verdict": study.verdict, "provenance": to_json(provenance), **content}
