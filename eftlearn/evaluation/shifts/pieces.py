"""The nominal events in pieces, each one process of one group of files, and the shifted events that replace each."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eftlearn.common.streaming import joined
from eftlearn.errors import EftlearnError, EftlearnWarning, first_few
from eftlearn.evaluation.shifts.matching import NO_ROW, recognise
from eftlearn.evaluation.shifts.origins import EventOrigin, in_basis_of
from eftlearn.evaluation.shifts.sides import Changes, Side
from eftlearn.events.identified import Identified
from eftlearn.events.raw import SIGNAL
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import events_of, simulated_processes

_MOST_STRANGERS = 1e-4  # of the test events: so many may be rounded otherwise than when they were first read


@dataclass(frozen=True, eq=False)
class Piece:
    """n nominal `events`, and the row of each among the channel's test events, or `NO_ROW`, (n,)."""

    process: str
    group: int
    events: Identified
    test_rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Replacement:
    """The `shifted` events that stand for some `pieces` of one process, which were read with these `changes`.

    Attributes:
        originals: For each shifted event the row of its original in `nominal`, or `NO_ROW`, (m,).
    """

    pieces: Sequence[Piece]
    shifted: Identified
    changes: Changes
    originals: np.ndarray

    @property
    def process(self) -> str:
        return self.pieces[0].process

    @property
    def nominal(self) -> Identified:
        return _joined([piece.events for piece in self.pieces])

    @property
    def test_rows(self) -> np.ndarray:
        return np.concatenate([piece.test_rows for piece in self.pieces])

    @property
    def is_copy(self) -> np.ndarray:
        return self.originals != NO_ROW

    def with_originals(self, rows: np.ndarray | None) -> "Replacement":
        return self if rows is None else replace(self, originals=rows)

    @property
    def reads_the_same_events(self) -> bool:
        return not self.changes.keys() & {"paths", "tree"}


def pieces_of(origin: EventOrigin, like: EventSample) -> list[Piece]:
    """Those of the simulated processes, with the coefficients and observables of `like`, and without test events."""
    simulated = simulated_processes(like)
    pieces = []
    for group, events in enumerate(origin.groups):
        for name in events.sample.processes:
            process = name if len(like.processes) > 1 else like.processes[0]  # release 0.1 told none apart
            if process in simulated:
                own = _of_process(events, name, like)
                pieces.append(Piece(process, group, own, np.full(len(own), NO_ROW)))
    return pieces


def with_test_rows(pieces: Sequence[Piece], test: EventSample) -> list[Piece]:
    """The pieces, with each of the `test` events recognised among them."""
    found = []
    for process in dict.fromkeys(piece.process for piece in pieces):
        own = [piece for piece in pieces if piece.process == process]
        whole = joined_samples([piece.events.sample for piece in own])
        tested = np.flatnonzero(events_of(test, process))
        rows = recognise(test.select(tested), whole)
        n_strangers = np.count_nonzero(rows == NO_ROW)
        if n_strangers > _MOST_STRANGERS * len(tested):
            raise EftlearnError(
                f"{own[0].events.source}: {n_strangers} of the {len(tested)} test events of {process} are not among "
                "its events as they are read now, so shifted copies cannot follow them. Restore the files of the run, "
                "or train it again."
            )
        test_rows = np.full(len(whole), NO_ROW)
        test_rows[rows[rows != NO_ROW]] = tested[rows != NO_ROW]
        by_piece = np.split(test_rows, np.cumsum([len(piece.events) for piece in own])[:-1])
        found += [replace(piece, test_rows=part) for piece, part in zip(own, by_piece, strict=True)]
    return sorted(found, key=lambda piece: piece.group)


def replacements(origin: EventOrigin, scope: Sequence[Piece], side: Side, like: EventSample) -> list[Replacement]:
    """What a side puts in place of the pieces in its `scope`. No originals are known yet."""
    found: list[Replacement] = []
    for group, changes in changes_by_group(scope, side).items():
        events = origin.read(group, changes)
        _repeat_new_warnings(events, origin.groups[group])
        of_group = [piece for piece in scope if piece.group == group]
        candidates = scope if "paths" in changes else of_group
        for name, pieces in _pieces_by_name(events, of_group, candidates, like.processes).items():
            _require_same_coefficients(events, pieces, like)
            shifted = _of_process(events, name, like)
            found.append(Replacement(pieces, shifted, changes, np.full(len(shifted), NO_ROW)))
    _require_each_once(scope, found)
    return found


def changes_by_group(scope: Sequence[Piece], side: Side) -> dict[int, Changes]:
    processes: dict[int, str] = {}
    for piece in scope:
        processes.setdefault(piece.group, piece.process)
    return side.changes_by_group(processes)


def joined_samples(samples: Sequence[EventSample]) -> EventSample:
    """The observables and terms of samples that have the same, one after the other."""
    first = samples[0]
    if len(samples) == 1:
        return first
    observables = {name: joined([one.observables[name] for one in samples]) for name in first.observables}
    terms = joined([one.terms for one in samples])
    return first.unchecked(observables=observables, terms=terms, exact=None, process=None, stratum=None)


def _joined(parts: Sequence[Identified]) -> Identified:
    if len(parts) == 1:
        return parts[0]
    first_positions = np.cumsum([0, *(part.n_before_cuts for part in parts)])
    numbers = [part.number for part in parts if part.number is not None]
    return Identified(
        sample=joined_samples([part.sample for part in parts]),
        position=np.concatenate([first + part.position for first, part in zip(first_positions, parts, strict=False)]),
        file=np.concatenate([part.file for part in parts]),
        number=np.concatenate(numbers) if len(numbers) == len(parts) else None,
        n_before_cuts=int(first_positions[-1]),
    )


def _of_process(events: Identified, name: str, like: EventSample) -> Identified:
    if len(events.sample.processes) > 1:
        events = events.select(events_of(events.sample, name))
    return replace(events, sample=in_basis_of(events.sample, like))


def _pieces_by_name(
    events: Identified, of_group: Sequence[Piece], candidates: Sequence[Piece], known: Collection[str]
) -> dict[str, list[Piece]]:
    """For each process of some shifted `events`, by the name that it has there, the pieces that it replaces.

    Args:
        of_group: The pieces that are to be shifted in the group for which the events were read.
        candidates: All pieces that the events may stand for, if they tell processes apart.
        known: The processes of the channel.
    """
    names = events.sample.processes
    own_process = of_group[0].process
    names_another_process = names[0] in known and names[0] not in (SIGNAL, own_process)
    if len(names) == len(of_group) == 1 and not names_another_process:
        return {names[0]: list(of_group)}
    found = {}
    for name in names:
        if name not in known:
            raise EftlearnError(f"{events.source}: has the process {name}. Give it only some of: {', '.join(known)}.")
        pieces = [piece for piece in candidates if piece.process == name]
        if pieces:
            found[name] = pieces
    return found


def _require_each_once(scope: Sequence[Piece], found: Sequence[Replacement]) -> None:
    replaced = [piece for one in found for piece in one.pieces]
    if not replaced:
        raise EftlearnError(f"holds no events of the process {scope[0].process}. Give those, or name them so.")
    for piece in scope:
        if replaced.count(piece) > 1:
            raise EftlearnError(f"gives the process {piece.process} twice: in paths and in add. Leave one out.")


def _require_same_coefficients(events: Identified, pieces: Sequence[Piece], like: EventSample) -> None:
    """Terms that the shifted events lack would count as 0, and so the nuisance would switch the signal off."""
    for piece in pieces:
        terms = piece.events.sample.terms
        affecting = [c for c in like.coefficients if terms[:, like.basis.axis(c)[1:]].any()]
        lacking = [c for c in affecting if c not in events.sample.basis]
        if lacking:
            raise EftlearnError(
                f"{events.source}: has no weights for {first_few(lacking)}, on which {piece.process} depends. A shift "
                "varies every term, so give it the same EFT weights."
            )


def _repeat_new_warnings(shifted: Identified, nominal: Identified) -> None:
    """Those of the reader, unless it said the same of the nominal files."""
    known = {text.partition(": ")[2] for text in nominal.sample.metadata.get("warnings", ())}
    for text in shifted.sample.metadata.get("warnings", ()):
        if text.partition(": ")[2] not in known:
            warnings.warn(text, EftlearnWarning, stacklevel=2)
