"""The cross section of a HepMC file, as the generator states it in each event."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eftlearn.events.formats.hepmc.event import Event


@dataclass
class Stated:
    """What the events so far say.

    Attributes:
        is_running_sum: MadGraph's interface adds each event's share to the cross section, even if the merging then
            gives that event the weight 0. The sum starts anew in each part of a run that was showered in parallel.
        last: The latest cross section that is not 0, in pb.
        trials: How many events the generator has tried.
        added, vetoed: All that was added to a running sum, and what was added by events of weight 0.
    """

    is_running_sum: bool = False
    last: float = 0.0
    trials: float = 0.0
    added: float = 0.0
    vetoed: float = 0.0

    def add(self, events: Sequence[Event], nominal: np.ndarray, trials: np.ndarray | None) -> None:
        """`nominal`, (n,), has the events' weights, and `trials`, (n,), their own counts, if a weight holds those."""
        stated = np.array([event.cross_section for event in events])
        steps = np.diff(stated, prepend=self.last)
        starts_anew = np.abs(steps) > np.abs(stated)
        steps = np.where(starts_anew, stated, steps)
        self.added += steps.sum()
        self.vetoed += steps[nominal == 0].sum()

        not_zero = stated[stated != 0]
        if not_zero.size:
            self.last = float(not_zero[-1])
        if trials is None:
            self.trials = events[-1].trials
        else:
            self.trials += float(trials.sum())

    @property
    def cross_section(self) -> float:
        """In pb, without the events that the merging has vetoed."""
        if self.is_running_sum and self.added:
            return self.last * (1 - self.vetoed / self.added)
        return self.last
