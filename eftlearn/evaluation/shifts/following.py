"""Shifted events follow their originals into the split or the fold.

A copy of a test event fills the templates, with the factor that its original got as part of the test sample. A copy of
any other event does not, since that event may have trained the network. An event without an original trained no ratio:
it is dealt to a fold by its identity, and fills templates only where it has not taught the response to its shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eftlearn.evaluation.shifts.matching import NO_ROW
from eftlearn.evaluation.shifts.pieces import Replacement, joined_samples
from eftlearn.events.fingerprints import scrambled
from eftlearn.events.identified import Identified
from eftlearn.events.sample import EventSample
from eftlearn.events.strata import calibration_factors
from eftlearn.events.weights.factors import events_of

UNTESTED = -1  # the fold of an event that fills no template


@dataclass(frozen=True, eq=False)
class Followed:
    """m events that fill the templates at one side of a shift.

    Attributes:
        process: The position of each one's process among those of the test events, (m,).
        fold: The fold whose model scores it, (m,).
        nominal_rows: The row of its original among the test events, or `NO_ROW`, (m,).
    """

    events: EventSample
    process: np.ndarray
    fold: np.ndarray
    nominal_rows: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Followed"]) -> "Followed":
        return cls(
            joined_samples([part.events for part in parts]),
            np.concatenate([part.process for part in parts]),
            np.concatenate([part.fold for part in parts]),
            np.concatenate([part.nominal_rows for part in parts]),
        )

    def select(self, rows: np.ndarray) -> "Followed":
        return Followed(self.events.select(rows), self.process[rows], self.fold[rows], self.nominal_rows[rows])

    def scaled(self, factor: float) -> "Followed":
        return replace(self, events=self.events.select(slice(None), factor))


@dataclass(frozen=True, eq=False)
class Split:
    """How a channel's events are divided.

    Attributes:
        test: The events that fill the nominal templates.
        test_rows: Those of each fold.
        keeps_some_to_learn: Whether events without an original must leave some for learning the response.
    """

    test: EventSample
    test_rows: Sequence[slice]
    keeps_some_to_learn: bool

    @property
    def n_folds(self) -> int:
        return len(self.test_rows)

    def folds_of(self, test_rows: np.ndarray) -> np.ndarray:
        """The fold of the test events at these rows, and `UNTESTED` for `NO_ROW`."""
        return self._fold_by_row[test_rows]

    def dealt(self, events: Identified) -> np.ndarray:
        """The fold of events without an original, (m,). A single fold tests half of them if the rest must teach."""
        hashes = scrambled(events.position.astype(np.uint64) if events.number is None else events.number)
        if self.n_folds == 1 and self.keeps_some_to_learn:
            return np.where(hashes % np.uint64(2), UNTESTED, 0)
        return (hashes % np.uint64(self.n_folds)).astype(int)

    def nominal(self, rows: np.ndarray) -> Followed:
        """The test events at these rows, as they are."""
        test = self.test.unchecked(variations={}).select(rows)
        events = test.unchecked(terms=test.quiet_terms(), exact=None)
        return Followed(events, test.process_indices(), self.folds_of(rows), rows)

    def rows_of(self, processes: Sequence[str]) -> np.ndarray:
        """Those of the test events of these processes."""
        return np.flatnonzero(np.any([events_of(self.test, name) for name in processes], axis=0))

    def follow(self, replacement: Replacement) -> Followed:
        """Those of the shifted events that fill templates."""
        return Followed.joined([self._copies(replacement), self._newcomers(replacement)])

    @cached_property
    def _fold_by_row(self) -> np.ndarray:
        """With one more entry at the end, which `NO_ROW` picks."""
        folds = np.full(len(self.test) + 1, UNTESTED)
        for number, rows in enumerate(self.test_rows):
            folds[:-1][rows] = number
        return folds

    def _copies(self, replacement: Replacement) -> Followed:
        originals = replacement.originals
        test_rows = np.append(replacement.test_rows, NO_ROW)[originals]
        kept = np.flatnonzero(test_rows != NO_ROW)
        tested = self.test.unchecked(observables={}, variations={}).select(test_rows[kept])
        factors = _factors(tested.terms, replacement.nominal.sample.select(originals[kept]).terms)
        copies = replacement.shifted.sample.select(kept, factors[:, None])
        terms = copies.quiet_terms()
        if tested.exact is not None and copies.exact is None:  # or the noise of the weights would pass for a shift
            terms = terms + tested.quiet_terms() - tested.terms
        return self._of_process(replacement, copies, terms, self.folds_of(test_rows[kept]), test_rows[kept])

    def _newcomers(self, replacement: Replacement) -> Followed:
        new = replacement.shifted.select(~replacement.is_copy)
        folds = self.dealt(new)
        kept = np.flatnonzero(folds != UNTESTED)
        weights = new.sample.weights()
        factors = calibration_factors(weights[kept], len(new), weights.sum())
        if factors is None:
            factors = np.full(len(kept), len(new) / max(len(kept), 1))
        events = new.sample.select(kept, self._normalisation(replacement) * factors[:, None])
        return self._of_process(replacement, events, events.quiet_terms(), folds[kept], np.full(len(kept), NO_ROW))

    def _normalisation(self, replacement: Replacement) -> float:
        """The test events' cross section over that of their files. It is 1, unless an earlier release divided them."""
        rows = replacement.test_rows
        tested = self.test.terms[rows[rows != NO_ROW], 0].sum()
        in_files = replacement.nominal.sample.cross_section()
        return float(tested / in_files) if tested > 0 and in_files > 0 else 1.0

    def _of_process(
        self, replacement: Replacement, events: EventSample, terms: np.ndarray, fold: np.ndarray, rows: np.ndarray
    ) -> Followed:
        process = np.full(len(events), self.test.processes.index(replacement.process))
        return Followed(events.unchecked(terms=terms, exact=None), process, fold, rows)


def _factors(scaled: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """g, (n,), with `scaled` = g `terms`, both (n, T). It comes from each event's largest term, which is not 0."""
    largest = np.abs(terms).argmax(axis=1)[:, None]
    before = np.take_along_axis(terms, largest, axis=1)[:, 0]
    after = np.take_along_axis(scaled, largest, axis=1)[:, 0]
    return np.divide(after, before, out=np.ones(len(terms)), where=before != 0)
