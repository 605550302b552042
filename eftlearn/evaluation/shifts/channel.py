"""The shifts of one channel, from its settings to the events that fill each side's templates."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eftlearn.errors import EftlearnWarning
from eftlearn.evaluation.shifts.checks import Matcher, changes_nothing
from eftlearn.evaluation.shifts.entries import Entry
from eftlearn.evaluation.shifts.following import Followed, Split
from eftlearn.evaluation.shifts.learning import Learner
from eftlearn.evaluation.shifts.pieces import (
    Piece,
    Replacement,
    changes_by_group,
    pieces_of,
    replacements,
    with_test_rows,
)
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import Scaled, Variation
from eftlearn.inference import Data, Shift, ShiftedEvents

# Gives the terms in the likelihood's parameters and what is seen of some events, which are sorted by their folds, (m,).
See = Callable[[EventSample, np.ndarray], tuple[np.ndarray, Data]]


@dataclass(frozen=True, eq=False)
class ChannelShift:
    """One nuisance in one channel.

    Attributes:
        sides: By nu, the events that stand for all those of the `processes`.
        slopes: For each fold the response at x, if it is learned.
    """

    split: Split
    processes: Sequence[str]
    sides: Mapping[int, Followed]
    slopes: Sequence[Variation] = ()

    def at(self, nu: int, size: float = 1.0) -> Followed:
        """The nominal events plus `size` times their change at a side. A side that is not given mirrors the other."""
        if nu not in self.sides:
            return self.at(-nu, -size)
        if size == 1:
            return self.sides[nu]
        nominal = self.split.nominal(self.split.rows_of(self.processes))
        return Followed.joined([self.sides[nu].scaled(size), nominal.scaled(1 - size)])

    def scaled(self, size: float) -> "ChannelShift":
        """The nuisance whose standard deviation is `size` of this one's."""
        sides = {nu: self.at(nu, size) for nu in self.sides}
        return replace(self, sides=sides, slopes=[Scaled(slope, size) for slope in self.slopes])

    def nuisance(self, name: str, see: See) -> Shift:
        sides = {nu: self._seen(side, see) for nu, side in self.sides.items()}
        return Shift(name, sides.get(1), sides.get(-1))

    def _seen(self, side: Followed, see: See) -> ShiftedEvents:
        test = self.split.test
        if not len(side.events):  # the likelihood takes no side without events, but it takes one without weight
            process = np.array([test.processes.index(self.processes[0])])
            side = replace(self.split.nominal(np.arange(1)).scaled(0), process=process)
        side = side.select(np.argsort(side.fold, kind="stable"))
        events = EventSample(side.events.observables, side.events.terms, test.coefficients, metadata=test.metadata)
        terms, seen = see(events, side.fold)
        members = {name: side.process == test.processes.index(name) for name in self.processes}
        return ShiftedEvents(terms, seen, members, side.nominal_rows)


class StandIn(NamedTuple):
    """The `paths` or the sample that the side `nu` of an entry gives, and the `key` of the events that they replace."""

    nu: int
    paths: Any
    key: Hashable


class _SideRead(NamedTuple):
    """The `followed` events that replace the test events at some `rows`, and the learner's `change`, if known."""

    followed: list[Followed]
    rows: np.ndarray
    processes: list[str]
    change: np.ndarray | None


@dataclass(frozen=True, eq=False)
class ShiftReader:
    """It reads the shifts of a channel, whose test events come from the origin of the `matcher`."""

    split: Split
    matcher: Matcher
    learner: Learner | None = None

    def read(self, entries: Sequence[Entry]) -> ChannelShift:
        """One nuisance, from its entries for different processes."""
        read = [{nu: self._read_side(entry, nu) for nu in entry.sides} for entry in entries]
        parts = [self._as_shift(sides) for sides in read]
        processes = [process for part in parts for process in part.processes]
        nus = dict.fromkeys(nu for part in parts for nu in part.sides)
        sides = {nu: Followed.joined([part.at(nu) for part in parts]) for nu in nus}
        return ChannelShift(self.split, processes, sides, self._slopes(read))

    def stand_ins(self, entry: Entry) -> Iterator[StandIn]:
        for nu, side in entry.sides.items():
            with entry.about(nu):
                changed = changes_by_group(self._scope(entry), side)
            for group, changes in changed.items():
                if "paths" in changes:
                    yield StandIn(nu, changes["paths"], self.matcher.origin.key(group))

    @cached_property
    def _pieces(self) -> list[Piece]:
        return with_test_rows(pieces_of(self.matcher.origin, self.split.test), self.split.test)

    def _scope(self, entry: Entry) -> list[Piece]:
        return [piece for piece in self._pieces if piece.process in entry.processes]

    def _read_side(self, entry: Entry, nu: int) -> _SideRead:
        with entry.about(nu):
            scope = self._scope(entry)
            found = replacements(self.matcher.origin, scope, entry.sides[nu], self.split.test)
            matched = [self.matcher.match(one, entry.options.independent) for one in found]
            _warn_of_what_stays(entry, scope, found)
            return _SideRead(
                followed=[self.split.follow(one) for one in matched],
                rows=np.concatenate([one.test_rows for one in found]),
                processes=[one.process for one in found],
                change=self.learner.change(entry, nu, matched) if self.learner else None,
            )

    def _as_shift(self, sides: Mapping[int, _SideRead]) -> ChannelShift:
        """The events of a process that a side does not replace stay as they are."""
        processes = list(dict.fromkeys(process for side in sides.values() for process in side.processes))
        rows = self.split.rows_of(processes)
        whole = {}
        for nu, side in sides.items():
            staying = self.split.nominal(np.setdiff1d(rows, side.rows))
            whole[nu] = Followed.joined([*side.followed, staying])
        return ChannelShift(self.split, processes, whole)

    def _slopes(self, read: Sequence[Mapping[int, _SideRead]]) -> Sequence[Variation]:
        """There are none unless each entry has a side whose change is known."""
        if self.learner is None:
            return ()
        derivatives = []
        for sides in read:
            one_sided = [nu * side.change for nu, side in sides.items() if side.change is not None]
            if not one_sided:
                return ()
            derivatives.append(np.mean(one_sided, axis=0))
        return self.learner.slopes(np.sum(derivatives, axis=0))


def _warn_of_what_stays(entry: Entry, scope: Sequence[Piece], found: Sequence[Replacement]) -> None:
    replaced = [piece for one in found for piece in one.pieces]
    for piece in scope:
        if piece not in replaced:
            _warn(
                f"gives nothing in place of {piece.events.source}, so those events of {piece.process} do not move. "
                f"Give their shifted files in add, or set systematics.processes.{piece.process}.shifts.{entry.name} "
                "to a shift of its own, or to null."
            )
    unchanged = list(dict.fromkeys(one.process for one in found if len(one.shifted) and changes_nothing(one)))
    if unchanged:
        _warn(f"changes no event of {', '.join(unchanged)}. Check that it acts on what the observables or cuts use.")


def _warn(text: str) -> None:
    warnings.warn(text, EftlearnWarning, stacklevel=3)
