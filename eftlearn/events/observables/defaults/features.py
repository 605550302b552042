"""What the networks should see of the default observables."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from eftlearn.events.observables.inputs import NO_INPUT, choose_features
from eftlearn.events.sample import EventSample

_MOST_EVENTS = 100_000  # bounds the time; a larger sample is thinned
_QUICK_LOOK_EVENTS = 100


@dataclass
class FeaturePlan:
    """The network inputs, as far as they can be chosen before all events are read.

    Attributes:
        observables: Names, each to be transformed as its distribution suggests.
        expressions: Of observables, to be taken as they are.
    """

    observables: list[str] = field(default_factory=list)
    expressions: list[str] = field(default_factory=list)

    def features(self, sample: EventSample) -> list[str]:
        """The expressions of all inputs. An observable that repeats another is left out."""
        stride = 1 + len(sample) // _MOST_EVENTS
        distinct: dict[str, np.ndarray] = {}
        for name in self.observables:
            values = sample.observables[name][::stride]
            if not _repeats(values, distinct.values()):
                distinct[name] = values
        transformed = [text for text in choose_features(distinct, sample.terms[::stride]) if text != NO_INPUT]
        return (transformed + self.expressions) or [NO_INPUT]


def _repeats(values: np.ndarray, others: Iterable[np.ndarray]) -> bool:
    first = slice(_QUICK_LOOK_EVENTS)
    return any(np.allclose(values[first], other[first]) and np.allclose(values, other) for other in others)
