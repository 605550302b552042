"""Test events from some of a run's own files, such as those of one year when all years have trained the network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.evaluation.shifts.matching import NO_ROW, rows_in
from eftlearn.events.file_groups import entries_of
from eftlearn.events.fingerprints import fine_fingerprints
from eftlearn.events.paths import expand
from eftlearn.events.sample import EventSample
from eftlearn.runs.scoring import FoldEvents

_MOST_ALIKE = 1e-3  # the share of events with the observables of another, for which they might be taken


def reads_part_of(reading: Any, of_run: Any) -> bool:
    """Whether both are arguments of `read_events`, and the first name some of the run's files and no others."""
    if not (isinstance(reading, Mapping) and isinstance(of_run, Mapping)):
        return False
    try:
        return _files(reading) < _files(of_run)
    except EftlearnError:  # the run's files need not exist any more
        return False


def held_out_part(
    events: EventSample, tested: EventSample, folds: Sequence[FoldEvents]
) -> tuple[EventSample, list[FoldEvents]]:
    """Those `events` that the run has `tested`, with the cross section of them all, and the folds with their rows."""
    source = events.metadata.get("source", "The test sample")
    names = [name for name in tested.observables if name in events.observables]
    known = fine_fingerprints(events.observables, names)
    rows = rows_in(fine_fingerprints(tested.observables, names), known)
    by_fold = [rows[fold.test_rows][rows[fold.test_rows] != NO_ROW] for fold in folds]
    if len(np.unique(known)) < (1 - _MOST_ALIKE) * len(known) or not all(map(len, by_fold)):
        raise EftlearnError(
            f"{source}: is one of the run's files, but its observables do not show which of its events were used in "
            "training. Read it with the run's options, or give other events."
        )
    edges = np.cumsum([0, *map(len, by_fold)]).tolist()
    own_folds = [replace(fold, test_rows=slice(*ends)) for fold, ends in zip(folds, pairwise(edges), strict=True)]
    return events.part(np.concatenate(by_fold)), own_folds


def _files(reading: Mapping[str, Any]) -> set[Path]:
    paths = [reading["paths"], *(entry.get("paths") for entry in entries_of(reading.get("add")))]
    return {file.resolve() for given in paths for file in expand(given, [])}
