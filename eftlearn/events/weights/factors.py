"""A sample's alternative weights, each a factor on every event's nominal weight, and what its file says of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample

_MOST_LISTED = 12  # names in a message

# Gives the factors of a sample's events at nu = +1 and -1, each (n,).
Variation = Callable[[EventSample], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Scaled:
    """`size` times the change that a `variation` makes."""

    variation: Variation
    size: float

    def __call__(self, sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
        up, down = self.variation(sample)
        return 1 + self.size * (up - 1), 1 + self.size * (down - 1)


@dataclass(frozen=True, eq=False)
class ByProcess:
    """The factors of each process's own variation, and 1 for the events of other processes."""

    variations: Mapping[str, Variation]

    def __call__(self, sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
        up, down = factors = np.ones((2, len(sample)))
        for process, variation in self.variations.items():
            np.copyto(factors, variation(sample), where=events_of(sample, process))
        return up, down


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


def simulated_processes(sample: EventSample) -> list[str]:
    """All but those that are estimated from data."""
    return [name for name in sample.processes if name not in sample.metadata.get("from_data", ())]


def simulated_with_events(sample: EventSample) -> list[str]:
    with_events = {sample.processes[index] for index in np.unique(sample.process_indices())}
    return [name for name in simulated_processes(sample) if name in with_events]


def varying(sample: EventSample, process: str, names: Iterable[str]) -> list[str]:
    """Those of these weights that change the process. A file that lacked a weight was given the factor 1."""
    own = events_of(sample, process)
    return [name for name in names if np.any(own & (sample.variations[name] != 1))]


def source_of(sample: EventSample) -> str:
    return str(sample.metadata.get("source", "The sample"))
