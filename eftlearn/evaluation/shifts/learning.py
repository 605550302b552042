"""The response to a shift, learned for each fold from the events that it does not test."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.shifts import matching
from eftlearn.evaluation.shifts.entries import Entry
from eftlearn.evaluation.shifts.following import UNTESTED, Split
from eftlearn.evaluation.shifts.origins import EventOrigin
from eftlearn.evaluation.shifts.pieces import Piece, Replacement, pieces_of, replacements
from eftlearn.evaluation.shifts.sides import Side
from eftlearn.evaluation.shifts.slopes import Slope, SlopeFitter, StepFunctions, Teachers
from eftlearn.events.sample import EventSample


@dataclass(frozen=True, eq=False)
class Learner:
    """It finds D for each half of each fold's teachers, (folds, 2, size), and fits a(x) to it: see `slopes`.

    Attributes:
        train: The training events of each fold.
        observables: Those that the responses may depend on.
        other_origin: Gives that of the training events, unless it is that of the test events too.
    """

    split: Split
    train: Sequence[EventSample]
    observables: Sequence[str]
    other_origin: Callable[[], EventOrigin] | None = None

    def change(self, entry: Entry, nu: int, of_test: Sequence[Replacement]) -> np.ndarray | None:
        """What one side adds to the sums, given what it puts in place of the test events. None if that is not known."""
        if entry.sides[nu].train and not self.other_origin:
            raise EftlearnError("the test and the training events are parts of one sample. Leave out train.")
        matched = self._of_training_events(entry, nu) if self.other_origin else of_test
        if matched is None:
            return None
        nothing = np.zeros((len(self.train), 2, self._functions.size))
        return sum(map(self._change, matched), nothing)

    def slopes(self, derivative: np.ndarray) -> list[Slope]:
        return [fitter.fit(halves) for fitter, halves in zip(self._fitters, derivative, strict=True)]

    @cached_property
    def _functions(self) -> StepFunctions:
        return StepFunctions(self.train[0], self.observables)

    @cached_property
    def _fitters(self) -> list[SlopeFitter]:
        return [SlopeFitter(self._functions, events) for events in self.train]

    @cached_property
    def _origin(self) -> EventOrigin:
        assert self.other_origin is not None
        return self.other_origin()

    @cached_property
    def _training_pieces(self) -> list[Piece]:
        return pieces_of(self._origin, self.train[0])

    def _of_training_events(self, entry: Entry, nu: int) -> list[Replacement] | None:
        """A side that names no events is tried on the training events as well, whose files it need not fit."""
        side = entry.sides[nu]
        if side.train is not None:
            return self._read(entry, side.train)
        if side.names_events:
            return None
        try:
            with warnings.catch_warnings(action="ignore", category=EftlearnWarning):
                return self._read(entry, side)
        except EftlearnError:
            return None

    def _read(self, entry: Entry, side: Side) -> list[Replacement]:
        scope = [piece for piece in self._training_pieces if piece.process in entry.processes]
        found = replacements(self._origin, scope, side, self.train[0]) if scope else []
        return [one.with_originals(_originals(one)) for one in found]

    def _change(self, replacement: Replacement) -> np.ndarray:
        n_folds = len(self.train)
        events = replacement.nominal
        nominal = Teachers.of(events.sample, self.split.folds_of(replacement.test_rows), events.position, n_folds)
        is_copy = replacement.is_copy
        copies = nominal.copied(replacement.shifted.sample.select(is_copy), replacement.originals[is_copy])
        new = replacement.shifted.select(~is_copy)
        folds = np.full(len(new), UNTESTED) if self.other_origin else self.split.dealt(new)
        newcomers = Teachers.of(new.sample, folds, new.position, n_folds)
        return copies.sums(self._functions) + newcomers.sums(self._functions) - nominal.sums(self._functions)


def _originals(replacement: Replacement) -> np.ndarray | None:
    """Pairs only lessen the noise here, so it is no fault if there are none."""
    shifted = replacement.shifted
    return matching.originals(shifted, replacement.nominal) if len(shifted) and len(replacement.nominal) else None
