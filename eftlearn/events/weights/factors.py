"""A sample's alternative weights, each a factor on every event's nominal weight, and what its file says of them."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample

_MOST_LISTED = 12  # names in a message

# Gives the factors of a sample's events at nu = +1 and -1, each (n,).
Variation = Callable[[EventSample], tuple[np.ndarray, np.ndarray]]


def factor_of(sample: EventSample, name: str) -> np.ndarray:
    """The alternative weight of that name over the nominal one, (n,)."""
    if name not in sample.variations:
        choices = get_close_matches(name, sample.variations) or list(sample.variations)[:_MOST_LISTED]
        listed = ", ".join(choices) or "(there are none)"
        raise EftlearnError(f"{source_of(sample)}: has no alternative weight {name}. Use: {listed}.")
    return sample.variations[name]


def described(sample: EventSample, kind: str) -> dict[str, dict[str, Any]]:
    """What is known of each weight of the kind `scale` or `pdf`, by its name."""
    known = sample.metadata.get("variations", {})
    return {name: info for name, info in known.items() if info["kind"] == kind and name in sample.variations}


def events_of(sample: EventSample, process: str) -> np.ndarray:
    """Which events belong to the process, (n,). None does if the sample lacks it."""
    return (np.array(sample.processes) == process)[sample.process_indices()]


def processes_with_events(sample: EventSample) -> list[str]:
    return [sample.processes[index] for index in np.unique(sample.process_indices())]


def varying(sample: EventSample, process: str, names: Iterable[str]) -> list[str]:
    """Those of these weights that change the process. A file that lacked a weight was given the factor 1."""
    own = events_of(sample, process)
    return [name for name in names if np.any(own & (sample.variations[name] != 1))]


def source_of(sample: EventSample) -> str:
    return str(sample.metadata.get("source", "The sample"))
