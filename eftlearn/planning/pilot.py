"""The sample that a plan is made from."""

from dataclasses import dataclass, replace

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample

_FB_PER_PB = 1e3


@dataclass(frozen=True, eq=False)
class Pilot:
    """n simulated events in random order, and the experiment that they stand for.

    Attributes:
        ratio: The terms of r(x; c), (n, T), from a model that was not trained on these events.
        luminosity: In fb^-1.
    """

    events: EventSample
    ratio: np.ndarray
    luminosity: float

    def __post_init__(self) -> None:
        if np.shape(self.ratio) != self.events.terms.shape:
            raise EftlearnError(
                f"The ratio has the shape {np.shape(self.ratio)}, and the weights {self.events.terms.shape}. "
                "Give the model's terms for the same events."
            )
        if not 0 < self.luminosity < np.inf:
            raise EftlearnError(f"The luminosity is {self.luminosity!r}. Give a positive number of fb^-1.")

    @property
    def counts_per_pb(self) -> float:
        return _FB_PER_PB * self.luminosity

    def at_most(self, n_events: int) -> "Pilot":
        """Its first events, with the cross section of all."""
        if len(self.events) <= n_events:
            return self
        return replace(self, events=self.events.part(slice(n_events)), ratio=self.ratio[:n_events])
