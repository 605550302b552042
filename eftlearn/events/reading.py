"""`read_events`: from the generator's files to an `EventSample`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.combine import combine as combine_files
from eftlearn.events.faults import NoEventsError, about
from eftlearn.events.findings import described, first_and_more
from eftlearn.events.formats import HDF5_SIGNATURE, open_source
from eftlearn.events.formats.native import Native
from eftlearn.events.many_files import read_files
from eftlearn.events.observables.defaults import Choice, choose_defaults
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.paths import expand, require_distinct
from eftlearn.events.sample import EventSample

_SELECTION_OPTIONS = [entry.name for entry in fields(Selection)]
# What a group of `add` takes over from the main files. The rest describes those files alone.
_INHERITED_OPTIONS = (
    "rename",
    "combinations",
    "coefficients",
    "order",
    "mixed_terms",
    "tolerance",
    "variations",
    "cache",
    "workers",
)
# The default observables follow from the first events of a few files, so that thousands need not be opened twice.
_MOST_FILES_PEEKED = 8
_ENOUGH_EVENTS_PEEKED = 500
# Two files are compared in their first events. Counts and flags can agree by chance, but not many different values.
_EVENTS_COMPARED = 10
_MOST_VALUES_EQUAL_BY_CHANCE = 8


class _Group(NamedTuple):
    """The main files, or those of one entry of `add`."""

    options: ReadOptions
    files: list[Path]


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
    selection, main_options = _parse_options(options, combine)
    notes: list[str] = []
    groups = [_Group(main_options, expand(paths, notes))]
    groups += [_added_group(entry, main_options, notes) for entry in _entries(add)]
    require_distinct(_all_files(groups))

    if stored := _as_stored(groups, selection):
        return stored
    sample = _read_groups(groups, selection, notes)
    for text in sample.metadata["warnings"]:
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    return sample


def is_event_file(path: Path) -> bool:
    """Whether it was written by `EventSample.save`."""
    with about(path), path.open("rb") as stream:
        is_hdf5 = stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
        return is_hdf5 and isinstance(open_source(path, ReadOptions()), Native)


def _parse_options(options: Mapping[str, Any], combine: str) -> tuple[Selection, ReadOptions]:
    """What all files share, and what describes the main files."""
    given = {key: value for key, value in options.items() if value is not None}
    if isinstance(given.get("coefficients"), str):
        given["coefficients"] = [given["coefficients"]]
    of_selection = {key: given[key] for key in _SELECTION_OPTIONS if key in given}
    of_files = {key: value for key, value in given.items() if key not in of_selection}
    return parse(Selection, of_selection), parse(ReadOptions, {**of_files, "combine": combine})


def _entries(add: Any) -> Sequence[Any]:
    """A single entry needs no list around it."""
    if isinstance(add, str | Mapping | Path):
        return [add]
    return add or ()


def _added_group(entry: Any, main_options: ReadOptions, notes: list[str]) -> _Group:
    own = dict(entry) if isinstance(entry, Mapping) else {"paths": entry}
    files = expand(own.pop("paths", None), notes)
    inherited = {key: getattr(main_options, key) for key in _INHERITED_OPTIONS}
    return _Group(parse(ReadOptions, inherited | own, "add"), files)


def _as_stored(groups: Sequence[_Group], selection: Selection) -> EventSample | None:
    """One event file of ours, of which nothing is to change, comes back whole, with its exact ratio and metadata."""
    options, files = groups[0]
    if len(groups) > 1 or len(files) > 1 or selection != Selection():
        return None
    if replace(options, combine="average", coefficients=None, cache=True, workers=None) != ReadOptions():
        return None
    [path] = files
    if not is_event_file(path):
        return None
    with about(path):
        sample = EventSample.load(path)
        return sample.restrict(options.coefficients) if options.coefficients else sample


def _read_groups(groups: Sequence[_Group], selection: Selection, notes: list[str]) -> EventSample:
    """Read each file, combine them, and describe the result."""
    named = bool(selection.observables or selection.function)
    choice = Choice(selection) if named else _default_observables(groups, selection)
    files_read = _read_each_file(groups, choice.selection)

    source = first_and_more(_all_files(groups))
    records = [file.metadata for file in files_read if file.metadata["events"]]
    _require_different_events(files_read)
    _require_events(records, source)

    main_options = groups[0].options
    with about(Path(source)):
        sample, doubts = combine_files(_by_group(files_read, groups), main_options.coefficients)
    return described(sample, source, records, choice, main_options, notes + doubts, named)


def _all_files(groups: Sequence[_Group]) -> list[Path]:
    return [path for group in groups for path in group.files]


def _read_each_file(groups: Sequence[_Group], selection: Selection) -> list[EventSample]:
    jobs = [(path, group.options) for group in groups for path in group.files]
    return read_files(jobs, selection)


def _by_group(
    files_read: Sequence[EventSample], groups: Sequence[_Group]
) -> list[tuple[ReadOptions, list[EventSample]]]:
    """The options of each group, with the samples of its files."""
    remaining = iter(files_read)
    members = []
    for group in groups:
        samples = [next(remaining) for _ in group.files]
        members.append((group.options, samples))
    return members


def _default_observables(groups: Sequence[_Group], selection: Selection) -> Choice:
    """The columns of the first table, or else what suits the particles in the first events of every group."""
    peeked = []
    for group in groups:
        for path in group.files[:_MOST_FILES_PEEKED]:
            with about(path):
                source = open_source(path, group.options)
                columns = source.columns()
                if columns is not None:
                    return _choice_of_columns(columns, selection)
                chunk = next(source.chunks(weights=False), None)
                if chunk is None:
                    continue
                # Each file is tried alone, so that a fault is reported with its name.
                choice_for_one = choose_defaults(selection, [(source, chunk)])
            peeked.append((source, chunk))
            if group.options.combine == "average" and chunk.n >= _ENOUGH_EVENTS_PEEKED:
                break  # runs of one process are alike, and one long enough stands for all
    return choice_for_one if len(peeked) == 1 else choose_defaults(selection, peeked)


def _choice_of_columns(columns: Sequence[str], selection: Selection) -> Choice:
    if not columns:
        raise EftlearnError("has no column to learn from. Name some with the option observables.")
    observables = {name: Expression.quote(name) for name in columns}
    return Choice(replace(selection, observables=observables))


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
    before = 0
    for step in records[0]["passed"]:
        left = sum(record["passed"][step] for record in records)
        if left == 0:
            raise NoEventsError(f"{source}: none of the {before} events left passes {step!r}. Loosen the selection.")
        before = left
