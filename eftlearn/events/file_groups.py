"""From the arguments of `read_events` to groups of files: the main ones, and those of each entry of `add`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from eftlearn.common.config import parse
from eftlearn.errors import EftlearnError
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.paths import expand, require_distinct

SELECTION_OPTIONS = tuple(entry.name for entry in fields(Selection))
# What a group of `add` takes over from the main files. The rest describes those files alone.
INHERITED_OPTIONS = (
    "replace",
    "rename",
    "standard_model",
    "combinations",
    "coefficients",
    "order",
    "mixed_terms",
    "tolerance",
    "variations",
    "cache",
    "workers",
)
# A background from data is measured where some cut is inverted, so its entries may select their events otherwise.
_OWN_SELECTION_OPTIONS = ("objects", "cuts")


@dataclass(frozen=True)
class FileGroup:
    """Files that are read with the same `options`. `own_selection` is what they change in the shared selection."""

    options: ReadOptions
    files: list[Path]
    own_selection: Selection = field(default_factory=Selection)

    def selection(self, shared: Selection) -> Selection:
        """Its own objects redefine the shared ones, and its own cuts stand in for them. Data pass no detector."""
        own = self.own_selection
        if own.objects:
            shared = replace(shared, objects={**(shared.objects or {}), **own.objects})
        if own.cuts:
            shared = replace(shared, cuts=own.cuts)
        return replace(shared, detector=None) if self.options.data_luminosity else shared


@dataclass(frozen=True)
class Reading:
    """What is to be read. The first of the `groups` is the main one, and `notes` are warnings about their paths."""

    selection: Selection
    groups: list[FileGroup]
    notes: list[str]

    @classmethod
    def of(cls, paths: Any, add: Any = None, **options: Any) -> "Reading":
        """The arguments are those of `read_events`."""
        given = {key: value for key, value in options.items() if value is not None}
        if isinstance(given.get("coefficients"), str):
            given["coefficients"] = [given["coefficients"]]
        of_selection = {key: given.pop(key) for key in SELECTION_OPTIONS if key in given}
        selection = parse(Selection, of_selection)
        notes: list[str] = []
        groups = [FileGroup(parse(ReadOptions, given), expand(paths, notes))]
        groups += [_added_group(entry, groups[0].options, notes) for entry in entries_of(add)]
        reading = cls(selection, groups, notes)
        require_distinct(reading.files)
        _check_backgrounds_from_data(groups)
        return reading

    @property
    def files(self) -> list[Path]:
        return [path for group in self.groups for path in group.files]


def entries_of(add: Any) -> list[dict[str, Any]]:
    """Each entry of the option `add` as its options. A single entry needs no list around it."""
    if not add:
        return []
    is_list = isinstance(add, Iterable) and not isinstance(add, str | Mapping)
    entries = add if is_list else [add]
    return [dict(entry) if isinstance(entry, Mapping) else {"paths": entry} for entry in entries]


def _added_group(entry: dict[str, Any], main_options: ReadOptions, notes: list[str]) -> FileGroup:
    files = expand(entry.pop("paths", None), notes)
    inherited = {key: getattr(main_options, key) for key in INHERITED_OPTIONS}
    own_selection = {}
    if entry.get("data_luminosity") or entry.get("subtract"):
        own_selection = {key: entry.pop(key) for key in _OWN_SELECTION_OPTIONS if key in entry}
    if entry.get("data_luminosity"):
        del inherited["replace"]  # which corrects the simulation
    elif entry.get("subtract"):
        inherited["variations"] = False
    options = parse(ReadOptions, inherited | entry, "add")
    return FileGroup(options, files, parse(Selection, own_selection, "add"))


def _check_backgrounds_from_data(groups: Sequence[FileGroup]) -> None:
    """Such a process consists of data and of what is subtracted from them, and of nothing else."""
    from_data = {group.options.process for group in groups if group.options.data_luminosity} - {None}
    for group in groups:
        options = group.options
        if options.subtract and options.process not in from_data:
            raise EftlearnError(
                f"{group.files[0]}: is to be subtracted, but not from any data. Give it the same option process as an "
                "entry with data_luminosity."
            )
        if options.process in from_data and not options.is_from_data:
            raise EftlearnError(
                f"{group.files[0]}: is simulated, but the process {options.process} comes from data. Set subtract to "
                "take it away from those data, or give it another process."
            )
