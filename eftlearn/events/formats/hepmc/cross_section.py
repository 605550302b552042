"""The cross section of a HepMC file: what the generator states in each event, checked against the weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.hepmc.events import Event
from eftlearn.events.raw import Source, Totals, WeightScale

_PB_PER_MB = 1e9
_TOLERANCE = 0.01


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


def weight_scale(source: Source, totals: Totals, stated: Stated) -> WeightScale:
    """The generator's last estimate decides, since only it knows of the events that it did not write."""
    n, cross_section = totals.n, stated.cross_section
    if not cross_section and stated.trials:
        return WeightScale(1 / stated.trials, "the sum of the weights over the trials", n)
    if not cross_section:
        if source.options.cross_section is None:
            raise EftlearnError(
                f"states no cross section. The mean weight is {totals.sum / n:.6g} and the sum {totals.sum:.6g}: "
                "choose one with the option normalisation (average or sum), or give cross_section."
            )
        return WeightScale(source.options.cross_section / totals.sum, "set by hand", n)
    reason = "from the cross section of the last event"
    if reading := _confirming(totals, cross_section, stated.trials):
        reason += f", which the weights' {reading} confirms"
    elif source.options.cross_section is None and not math.isclose(totals.sum_of_squares, n):  # 1 and -1 say nothing
        source.warn(
            f"its last event states {cross_section:.6g} pb, which is used, but the mean weight is {totals.sum / n:.6g} "
            f"and the sum {totals.sum:.6g}. Merging explains that. If events were removed later, it is too large."
        )
    return WeightScale(cross_section / totals.sum, reason, n)


def _confirming(totals: Totals, cross_section: float, trials: float) -> str | None:
    """The way of reading the weights that gives the cross section. A mean may be off by its statistical error."""
    error = math.sqrt(max(totals.sum_of_squares - totals.sum**2 / totals.n, 0))
    readings = {"sum over the trials": (1 / trials, 0.0)} if trials else {}
    for unit, factor in (("", 1.0), (" in mb", _PB_PER_MB)):
        readings |= {f"sum{unit}": (factor, 0.0), f"mean{unit}": (factor / totals.n, error)}
    for name, (factor, spread) in readings.items():
        if abs(factor * totals.sum - cross_section) < _TOLERANCE * abs(cross_section) + 3 * factor * spread:
            return name
    return None
