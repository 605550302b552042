"""The cross section of a HepMC file, as the generator states it in each event."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eftlearn.events.formats.hepmc.events import Event


@dataclass
class Stated:
    """What the events so far say.

    Attributes:
        is_running_sum: MadGraph's interface adds each event's share to the cross section, even if the merging then
            gives that event the weight 0. The sum starts anew in each part of a run that was showered in parallel.
        added, vetoed: All that was added to such a sum, and what was added by events of weight 0.
    """

    is_running_sum: bool = False
    last: float = 0.0
    trials: float = 0.0
    added: float = 0.0
    vetoed: float = 0.0

    def add(self, events: Sequence[Event], nominal: np.ndarray, trials: np.ndarray | None) -> None:
        """`trials`, (n,), is each event's own count, where a weight holds that."""
        values = np.array([event.cross_section for event in events])
        steps = np.diff(values, prepend=self.last)
        steps = np.where(np.abs(steps) > np.abs(values), values, steps)
        self.added, self.vetoed = self.added + steps.sum(), self.vetoed + steps[nominal == 0].sum()
        self.last = next((float(value) for value in values[::-1] if value), self.last)
        self.trials = events[-1].trials if trials is None else self.trials + float(trials.sum())

    @property
    def cross_section(self) -> float:
        return self.last * (1 - self.vetoed / self.added if self.is_running_sum and self.added else 1)
