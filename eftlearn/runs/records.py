"""What a run's `metrics.json` and an evaluation's `results.json` have in common."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import imprecise
from eftlearn.inference.diagnostics import Density
from eftlearn.inference.records import Checked, Interval

FB_PER_PB = 1e3  # weights are in pb, and luminosities in fb^-1


def to_json(value: Any) -> Any:
    """A number that is not finite becomes null, and a result that can be invalid gets the field `valid`."""
    if isinstance(value, Density):
        return {"correlation": to_json(value.correlation)}
    if is_dataclass(value):
        content = {entry.name: to_json(getattr(value, entry.name)) for entry in fields(value)}
        if isinstance(value, Checked):
            content["valid"] = value.valid
        return content
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def flagged(interval: Interval, metadata: Mapping[str, Any]) -> Interval:
    """Add a problem to the interval if it reaches beyond the range in which the sample's weights are precise."""
    finite_ends = [end for end in (interval.lower, interval.upper) if np.isfinite(end)]
    farthest = max(map(abs, finite_ends), default=0)
    doubts = [imprecise(metadata, name, farthest * c) for name, c in interval.direction.items()]
    return replace(interval, problems=(*interval.problems, *filter(None, doubts)))


def sample_figures(test: EventSample, luminosity: float) -> dict[str, float]:
    """The size of the test sample, and what it predicts at the SM."""
    sm = test.weights()
    return {
        "events": len(test),
        "effective_events": test.effective_size(),
        "negative_fraction": float(np.mean(sm < 0)),
        "cross_section": float(sm.sum()),
        "expected_events": float(FB_PER_PB * luminosity * sm.sum()),
    }
