"""`read_events`: from the generator's files to an `EventSample`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.combine import combine as combine_files
from eftlearn.events.faults import NoEventsError, about
from eftlearn.events.findings import described
from eftlearn.events.formats import open_source
from eftlearn.events.formats.native import Native
from eftlearn.events.observables.defaults import Choice, choose_defaults
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.parallel import read_files
from eftlearn.events.paths import expand, require_distinct
from eftlearn.events.sample import EventSample

_SELECTION = [entry.name for entry in fields(Selection)]
# What a group of `add` takes over from the main files. The rest describes those files alone.
_SHARED = (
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
_MOST_PEEKED = 8
_ENOUGH_PEEKED = 500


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
    options = {key: value for key, value in options.items() if value is not None}
    if isinstance(options.get("coefficients"), str):
        options["coefficients"] = [options["coefficients"]]
    selection = parse(Selection, {key: options.pop(key) for key in _SELECTION if key in options})
    main = parse(ReadOptions, {**options, "combine": combine})
    notes: list[str] = []
    groups = [(main, expand(paths, notes))]
    for entry in [add] if isinstance(add, str | Mapping | Path) else add or ():
        own = dict(entry) if isinstance(entry, Mapping) else {"paths": entry}
        files = expand(own.pop("paths", None), notes)
        groups.append((parse(ReadOptions, {**{key: getattr(main, key) for key in _SHARED}, **own}, "add"), files))
    jobs = [(path, chosen) for chosen, files in groups for path in files]
    require_distinct([path for path, _ in jobs])

    if stored := _as_stored(jobs, selection):
        return stored
    named = bool(selection.observables or selection.function)
    choice = Choice(selection) if named else _defaults(groups, selection)
    files_read = read_files(jobs, choice.selection)
    _require_new_events(files_read)
    remaining = iter(files_read)
    members = [(chosen, [next(remaining) for _ in files]) for chosen, files in groups]
    records = [file.metadata for file in files_read if file.metadata["events"]]
    source = str(jobs[0][0]) + (f" and {len(jobs) - 1} more" if len(jobs) > 1 else "")
    _require_events(records, source)
    with about(Path(source)):
        sample, doubts = combine_files(members, main.coefficients)
    sample = described(sample, source, records, choice, main, notes + doubts, named)
    for text in sample.metadata["warnings"]:
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    return sample


def is_event_file(path: Path) -> bool:
    """Whether it was written by `EventSample.save`."""
    with about(path), path.open("rb") as stream:
        return stream.read(4) == b"\x89HDF" and isinstance(open_source(path, ReadOptions()), Native)


def _as_stored(jobs: Sequence[tuple[Path, ReadOptions]], selection: Selection) -> EventSample | None:
    """One event file of ours comes back whole, with its exact ratio and metadata."""
    path, options = jobs[0]
    plain = replace(options, combine="average", coefficients=None, cache=True, workers=None) == ReadOptions()
    with about(path):
        if not (len(jobs) == 1 and plain and selection == Selection() and is_event_file(path)):
            return None
        sample = EventSample.load(path)
        return sample.restrict(options.coefficients) if options.coefficients else sample


def _defaults(groups: Sequence[tuple[ReadOptions, list[Path]]], selection: Selection) -> Choice:
    peeked = []
    for options, files in groups:
        # Runs of one process are alike, and one long enough stands for all.
        for path in files[:_MOST_PEEKED]:
            with about(path):
                source = open_source(path, options)
                if (columns := source.columns()) is not None:
                    if not columns:
                        raise EftlearnError("has no column to learn from. Name some with the option observables.")
                    return Choice(replace(selection, observables={name: Expression.quote(name) for name in columns}))
                if chunk := next(source.chunks(weights=False), None):
                    own = choose_defaults(selection, [(source, chunk)])  # so that a fault is reported with this file
                    peeked.append((source, chunk))
                    if options.combine == "average" and chunk.n >= _ENOUGH_PEEKED:
                        break
    return own if len(peeked) == 1 else choose_defaults(selection, peeked)


def _require_new_events(files: Sequence[EventSample]) -> None:
    """Runs with one seed hold the same events."""
    seen: dict[bytes, str] = {}
    for file in files:
        start = np.array([values[:10] for values in file.observables.values()])
        if (
            len(np.unique(start)) > 8
            and seen.setdefault(start.tobytes(), file.metadata["path"]) != file.metadata["path"]
        ):
            raise EftlearnError(
                f"{file.metadata['path']}: begins with the same events as {seen[start.tobytes()]}, so test events "
                "would also be training events. Leave one out, or generate it with another seed."
            )


def _require_events(records: Sequence[Mapping[str, Any]], source: str) -> None:
    if not records:
        raise NoEventsError(f"{source}: holds no events. Give it together with the other files of its skim.")
    before = 0
    for step in records[0]["passed"]:
        left = sum(record["passed"][step] for record in records)
        if left == 0:
            raise NoEventsError(f"{source}: none of the {before} events left passes {step!r}. Loosen the selection.")
        before = left
