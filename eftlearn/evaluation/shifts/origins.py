"""Where a channel's events came from, so that they can be had again with some options changed."""

import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.expressions import Expression
from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError, EftlearnWarning, first_few
from eftlearn.evaluation.shifts.sides import Changes
from eftlearn.events.faults import about
from eftlearn.events.file_groups import SELECTION_OPTIONS, FileGroup, Reading
from eftlearn.events.identified import Identified
from eftlearn.events.observables.new_events import trusted_selection
from eftlearn.events.observables.replacement import Replacer
from eftlearn.events.observables.selection import expressions
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.paths import expand
from eftlearn.events.processes import Group, names_by_group
from eftlearn.events.reading import is_as_stored, is_event_file, read_events
from eftlearn.events.sample import EventSample
from eftlearn.events.units import require_same_unit


@dataclass(frozen=True, eq=False)
class EventOrigin:
    """Events that are finished: only their observables can be replaced, or other events be put in their place.

    Attributes:
        events: All of them, in their first order.
        trust_function: Whether a function that their metadata names may be imported.
        path: The event file that they are, if any.
    """

    events: EventSample
    trust_function: bool
    path: Path | None = field(default=None, kw_only=True)

    @cached_property
    def groups(self) -> list[Identified]:
        """The nominal events of each group of files, with the names that their processes have in the channel."""
        return [Identified.of_sample(self.events)]

    def key(self, group: int) -> Hashable:
        """Equal for two origins whose groups hold the same events before cuts."""
        return (self.path.resolve(),) if self.path else id(self.events)

    def lends_sum_of_weights(self, group: int, changes: Changes) -> bool:
        """Whether other files would be normalised by the `sum_of_weights` of the nominal ones."""
        return False

    def read(self, group: int, changes: Changes) -> Identified:
        """The events of a group with those changes, and with the channel's observables."""
        events = self._read(group, dict(changes))
        with about(Path(events.source)):
            energy = events.sample.metadata.get("typical_energy")
            require_same_unit(energy, self.events.metadata.get("typical_energy"), "the nominal events")
        lacking = [name for name in self.events.observables if name not in events.sample.observables]
        if lacking:
            raise EftlearnError(f"{events.source}: lacks the observables {first_few(lacking)}. Give it the same.")
        return events

    def _read(self, group: int, changes: Changes) -> Identified:
        paths = changes.pop("paths", None)
        if paths is None:
            return self._with_replaced_observables(changes)
        if isinstance(paths, EventSample):
            return Identified.of_sample(paths)
        files = expand(paths, [])
        are_finished = all(map(is_event_file, files))
        if are_finished and not changes:
            return Identified.of_sample(_with_source(read_events(files), str(files[0])))
        selection = self._as_they_are if are_finished else self._selection
        return _read_changed(FileGroup(ReadOptions(), files), selection, changes)

    @property
    def _as_they_are(self) -> Selection:
        return Selection(observables={name: Expression.quote(name) for name in self.events.observables})

    @cached_property
    def _selection(self) -> Selection:
        stored = trusted_selection(self.events.metadata, self.trust_function)
        return parse(Selection, stored) if stored else self._as_they_are

    def _with_replaced_observables(self, changes: Changes) -> Identified:
        events = self.events
        replacements = parse(ReadOptions, {"replace": changes.pop("replace", None)}).replace
        if changes:
            raise EftlearnError(
                f"{next(iter(changes))} needs the files of the events, and these are a finished sample. Use replace on "
                "its observables, or give the shifted events as paths."
            )
        if events.metadata.get("selection", {}).get("cuts"):
            _warn("replace cannot redo the cuts of a finished sample. Give the files that it was made of.")
        try:
            columns = Replacer(replacements or {})(events.observables, len(events))
            observables = {name: columns[name] for name in events.observables}
        except EftlearnError as error:
            raise EftlearnError(f"{self.groups[0].source}: {error}") from None
        return Identified.of_sample(replace(events, observables=observables))


@dataclass(frozen=True, eq=False)
class FilesOrigin(EventOrigin):
    """Events that a `reading` made. Its `events` are any of them, and only their names and metadata count."""

    reading: Reading

    @cached_property
    def groups(self) -> list[Identified]:
        return [_named(events, names) for events, names in zip(self._as_read, self._names, strict=True)]

    def key(self, group: int) -> Hashable:
        return tuple(path.resolve() for path in self.reading.groups[group].files)

    def lends_sum_of_weights(self, group: int, changes: Changes) -> bool:
        has_one = bool(self.reading.groups[group].options.sum_of_weights)
        return has_one and "sum_of_weights" not in changes and not self._are_finished(group, changes.get("paths"))

    def _read(self, group: int, changes: Changes) -> Identified:
        if self._are_finished(group, changes.get("paths")):
            return super()._read(group, changes)
        nominal = self.reading.groups[group]
        files = expand(changes.pop("paths"), []) if "paths" in changes else nominal.files
        return _named(_read_changed(replace(nominal, files=files), self._selection, changes), self._names[group])

    @cached_property
    def _as_read(self) -> list[Identified]:
        return [_read_changed(group, self._selection, {}) for group in self.reading.groups]

    @cached_property
    def _names(self) -> list[dict[str, str]]:
        """For each group, what the channel calls the processes of its files."""
        read = zip(self.reading.groups, self._as_read, strict=True)
        return names_by_group([Group(group.options, [events.sample]) for group, events in read])

    def _are_finished(self, group: int, paths: Any) -> bool:
        """Whether these events have the options and cuts of the nominal files behind them already."""
        if paths is None or isinstance(paths, EventSample):
            return paths is not None
        are_event_files = all(map(is_event_file, expand(paths, [])))
        return are_event_files and not all(map(is_event_file, self.reading.groups[group].files))


def origin_of(source: EventSample | Mapping[str, Any] | None, like: EventSample, trust_function: bool) -> EventOrigin:
    """From a sample, or from the arguments with which `read_events` made the events that `like` is a part of."""
    if not isinstance(source, Mapping):
        return EventOrigin(like if source is None else source, trust_function)
    try:
        reading = Reading.of(**source)
    except EftlearnError as error:
        raise EftlearnError(
            f"Shifts need the nominal files again, at the paths that they were read from. {error}"
        ) from None
    if is_as_stored(reading):
        return EventOrigin(
            _with_source(read_events(**source), str(reading.files[0])), trust_function, path=reading.files[0]
        )
    return FilesOrigin(like, trust_function, reading)


def in_basis_of(sample: EventSample, target: EventSample) -> EventSample:
    """With the coefficients of the `target`, of which those that it lacks do not affect it, and its observables."""
    shared = [name for name in target.coefficients if name in sample.basis]
    part = sample.restrict(shared)
    terms = allocate(len(sample), target.basis.n_terms)
    terms[:, target.basis.columns(part.basis)] = part.terms
    return sample.unchecked(
        observables={name: sample.observables[name] for name in target.observables},
        terms=terms,
        coefficients=target.coefficients,
        exact=part.exact if len(shared) == len(target.coefficients) else None,
        variations={},
    )


def _read_changed(nominal: FileGroup, selection: Selection, changes: Changes) -> Identified:
    of_selection = {key: changes.pop(key) for key in SELECTION_OPTIONS if key in changes}
    if "replace" in changes:
        changes["replace"] = _replacements(nominal.options.replace or {}, changes["replace"])
    options = parse(ReadOptions, {**vars(nominal.options), "variations": _no_variations(nominal.options), **changes})
    return Identified.read(replace(nominal, options=options), _changed_selection(selection, of_selection))


def _no_variations(options: ReadOptions) -> bool | list[str]:
    """Shifted events need none. But a list also says which columns of a table are no EFT weights."""
    return options.variations if isinstance(options.variations, list) else False


def _replacements(nominal: Mapping[str, Any], shifted: Any) -> dict[str, Any]:
    """Both together. An expression sees the file's own values, so it may miss a correction of the nominal reading."""
    shifted = parse(ReadOptions, {"replace": shifted}).replace or {}
    for name, corrected in nominal.items():
        mentions = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)").search
        if name in shifted and mentions(str(shifted[name])) and not mentions(str(corrected)):
            _warn(
                f"replace.{name} is {shifted[name]}, in which {name} is that of the file and not the {corrected} of "
                "the nominal reading. Write that in its place, if it is what is shifted."
            )
    return {**nominal, **shifted}


def _changed_selection(nominal: Selection, changes: Changes) -> Selection:
    """Mappings are merged with the nominal ones, so that a shift names only what it changes."""
    options = asdict(nominal) | {"observables": expressions(nominal) or None}
    for key, value in changes.items():
        starts_afresh = key == "function" or not isinstance(value, Mapping) or "preset" in value
        options[key] = value if starts_afresh else _merged(options[key], value)
    return parse(Selection, options)


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}


def _named(events: Identified, names: Mapping[str, str]) -> Identified:
    """With new `names` for some of its processes. Two may get the same."""
    processes = [names.get(name, name) for name in events.sample.processes]
    distinct = list(dict.fromkeys(processes))
    process = np.array([distinct.index(name) for name in processes], np.int32)[events.sample.process_indices()]
    return replace(events, sample=events.sample.unchecked(process=process, processes=tuple(distinct)))


def _with_source(sample: EventSample, source: str) -> EventSample:
    return sample.unchecked(metadata={**sample.metadata, "source": source})


def _warn(text: str) -> None:
    warnings.warn(text, EftlearnWarning, stacklevel=3)
