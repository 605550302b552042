"""Systematic uncertainties whose sides are other events, such as a jet energy scale or another generator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.inference.records import Data


@dataclass(frozen=True, eq=False)
class ShiftedEvents:
    """The m events that pass the selection at one side of a `Shift`.

    Attributes:
        weights: Their terms in pb, (m, T), normalised as the nominal ones are.
        seen: Their ratio, and the same observables, histograms and spectators as the nominal events have.
        processes: Which of them, (m,), belong to each process. They replace the nominal events of these processes, and
            leave the others as they are. By default all belong to the shift's process, or to the only one.
        nominal_rows: For a shifted copy the row of its nominal event, and otherwise -1, (m,). Only copies that change
            their bin make noise. Without these rows the events are an independent sample, all of which makes noise.
    """

    weights: np.ndarray
    seen: Data
    processes: Mapping[str, np.ndarray] | None = None
    nominal_rows: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Shift:
    """The events at nu = +1 and -1, which are filled into the nominal bins. One side alone is mirrored.

    With a `process`, the events of other processes are ignored.
    """

    name: str
    up: ShiftedEvents | None = None
    down: ShiftedEvents | None = None
    process: str | None = None

    def __post_init__(self) -> None:
        if not self.sides or not all(isinstance(side, ShiftedEvents) for side in self.sides.values()):
            raise EftlearnError(f"The shift {self.name!r} has no events. Give ShiftedEvents for up, down or both.")

    @property
    def sides(self) -> dict[int, ShiftedEvents]:
        """Those that are given, by their value of nu."""
        return {nu: side for nu, side in ((1, self.up), (-1, self.down)) if side is not None}

    def with_sides(self, change: Callable[[ShiftedEvents], ShiftedEvents]) -> "Shift":
        return replace(self, up=self.up and change(self.up), down=self.down and change(self.down))
