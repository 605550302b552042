"""`read_events`: from the generator's files to an `EventSample`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.combine import combine as combine_files
from eftlearn.events.default_columns import of_columns_alone, of_particles_and_columns
from eftlearn.events.faults import NoEventsError, about
from eftlearn.events.file_groups import FileGroup, Reading
from eftlearn.events.findings import described, first_and_more
from eftlearn.events.formats import HDF5_SIGNATURE, open_source
from eftlearn.events.formats.native import Native
from eftlearn.events.many_files import read_files
from eftlearn.events.observables.defaults import Choice, choose_defaults
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.raw import Chunk, Source
from eftlearn.events.sample import EventSample

# The default observables follow from the first events of a few files, so that thousands need not be opened twice.
_MOST_FILES_PEEKED = 8
_ENOUGH_EVENTS_PEEKED = 500
# Two files are compared in their first events. Counts and flags can agree by chance, but not many different values.
_EVENTS_COMPARED = 10
_MOST_VALUES_EQUAL_BY_CHANCE = 8


def read_events(
    paths: Any, combine: str = "average", *, add: Sequence[Any] | None = None, **options: Any
) -> EventSample:
    """Read a path, a glob or a list of them. The format is recognised from the content.

    Args:
        combine: `average` for runs of one process, `add` for disjoint slices or different processes.
        add: Further processes, such as backgrounds. Each is a path or glob, or a dictionary of `paths` and options.
        options: The fields of `Selection` and `ReadOptions`: see docs/inputs.md, formats.md and observables.md.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := Path(folder, "events.csv")).write_text("pt,w_sm,w[cW=1],w[cW=-1]\\n250,2,3,1.5\\n")
    ...     round(read_events(path).cross_section({"cW": 2}), 9)
    4.5
    """
    reading = Reading.of(paths, add, combine=combine, **options)
    if is_as_stored(reading):
        return _stored(reading.groups[0])
    sample = _read_groups(reading)
    for text in sample.metadata["warnings"]:
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    return sample


def is_event_file(path: Path) -> bool:
    """Whether it was written by `EventSample.save`."""
    with about(path), path.open("rb") as stream:
        is_hdf5 = stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
        return is_hdf5 and isinstance(open_source(path, ReadOptions()), Native)


def is_as_stored(reading: Reading) -> bool:
    """One event file of ours, of which nothing is to change, comes back whole, with its exact ratio and metadata."""
    if len(reading.files) > 1 or reading.selection != Selection():
        return False
    options = replace(reading.groups[0].options, combine="average", coefficients=None, cache=True, workers=None)
    return options == ReadOptions() and is_event_file(reading.files[0])


def _stored(group: FileGroup) -> EventSample:
    [path] = group.files
    with about(path):
        sample = EventSample.load(path)
        return sample.restrict(group.options.coefficients) if group.options.coefficients else sample


def _read_groups(reading: Reading) -> EventSample:
    """Read each file, combine them, and describe the result."""
    selection = reading.selection
    named = bool(selection.observables or selection.function)
    choice = Choice(selection) if named else _default_observables(reading.groups, selection, reading.notes)
    files_read = _read_each_file(reading.groups, choice.selection)

    source = first_and_more(reading.files)
    records = [file.metadata for file in files_read if file.metadata["events"]]
    _require_different_events(files_read)
    _require_events(records, source)

    main_options = reading.groups[0].options
    with about(Path(source)):
        sample, doubts = combine_files(_by_group(files_read, reading.groups), main_options.coefficients)
        _require_positive_backgrounds(sample)
    return described(sample, source, records, choice, main_options, reading.notes + doubts, named)


def _read_each_file(groups: Sequence[FileGroup], shared: Selection) -> list[EventSample]:
    """Neighbouring groups with the same selection are read side by side."""
    files_read = []
    for selection, alike in groupby(groups, key=lambda group: group.selection(shared)):
        jobs = [(path, group.options) for group in alike for path in group.files]
        files_read += read_files(jobs, selection)
    return files_read


def _by_group(
    files_read: Sequence[EventSample], groups: Sequence[FileGroup]
) -> list[tuple[ReadOptions, list[EventSample]]]:
    """The options of each group, with the samples of its files."""
    remaining = iter(files_read)
    members = []
    for group in groups:
        samples = [next(remaining) for _ in group.files]
        members.append((group.options, samples))
    return members


def _default_observables(groups: Sequence[FileGroup], selection: Selection, notes: list[str]) -> Choice:
    """What suits the particles in the first events of every group, and the columns of tables. `notes` gets warnings."""
    peeked: list[tuple[Source, Chunk]] = []
    tables: list[Source] = []
    simulated = [group for group in groups if not group.options.is_from_data]
    for group in simulated or groups:
        for path in group.files[:_MOST_FILES_PEEKED]:
            with about(path):
                source = open_source(path, group.options)
                is_table = source.columns() is not None
                if is_table:
                    tables.append(source)
                    if not source.has_common_particles:
                        return of_columns_alone(tables[0], selection, notes)
                chunk = next(source.chunks(weights=False), None)
                if chunk is None:
                    continue
                if not is_table:  # each file is tried alone, so that a fault is reported with its name
                    choice_for_one = choose_defaults(selection, [(source, chunk)])
            peeked.append((source, chunk))
            if group.options.combine == "average" and chunk.n >= _ENOUGH_EVENTS_PEEKED:
                break  # runs of one process are alike, and one long enough stands for all
    if tables:
        return of_particles_and_columns(peeked, selection) or of_columns_alone(tables[0], selection, notes)
    return choice_for_one if len(peeked) == 1 else choose_defaults(selection, peeked)


def _require_different_events(files: Sequence[EventSample]) -> None:
    """Runs with one seed hold the same events."""
    path_by_start: dict[bytes, str] = {}
    for file in files:
        start = np.array([values[:_EVENTS_COMPARED] for values in file.observables.values()])
        if len(np.unique(start)) <= _MOST_VALUES_EQUAL_BY_CHANCE:
            continue
        path = file.metadata["path"]
        earlier = path_by_start.setdefault(start.tobytes(), path)
        if earlier != path:
            raise EftlearnError(
                f"{path}: begins with the same events as {earlier}, so test events "
                "would also be training events. Leave one out, or generate it with another seed."
            )


def _require_events(records: Sequence[Mapping[str, Any]], source: str) -> None:
    """If none is left, name the step of the selection that removed the last."""
    if not records:
        raise NoEventsError(f"{source}: holds no events. Give it together with the other files of its skim.")
    if any(min(record["passed"].values()) for record in records):
        return
    before = 0
    for step in records[0]["passed"]:
        left = sum(record["passed"].get(step, 0) for record in records)
        if left == 0:
            raise NoEventsError(f"{source}: none of the {before} events left passes {step!r}. Loosen the selection.")
        before = left


def _require_positive_backgrounds(sample: EventSample) -> None:
    for process in sample.metadata.get("from_data", ()):
        cross_section = sample.process_cross_sections()[process]
        if cross_section < 0:
            raise EftlearnError(
                f"more is subtracted from the data of {process} than they hold, which leaves {cross_section:.3g} pb. "
                "Check data_luminosity, and give the subtracted events the same cuts and factors as the data."
            )
