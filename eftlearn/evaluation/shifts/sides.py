"""One side of a shift as the user gives it, and which groups of files each of its options changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from eftlearn.errors import EftlearnError
from eftlearn.events.file_groups import INHERITED_OPTIONS, SELECTION_OPTIONS, entries_of
from eftlearn.events.sample import EventSample

Changes = dict[str, Any]  # options of `read_events`, of which `paths` may also be an `EventSample`

# A shift that changed these would change what the coefficients or the processes mean.
_FIXED_OPTIONS = ("coefficients", "order", "mixed_terms", "data_luminosity", "subtract")


@dataclass(frozen=True, eq=False)
class Side:
    """The reading with some options changed.

    Attributes:
        shared: The changes to all files.
        of_first: Those to the first group of files, which at the top level are the main ones.
        added: Those to further groups, each an entry of `add`.
        train: The same side of the training events, where those are not the events of the test sample.
    """

    shared: Changes
    of_first: Changes
    added: list[Changes] = field(default_factory=list)
    train: "Side | None" = None

    @classmethod
    def of(cls, given: Any) -> "Side":
        """From options, or from paths or a sample alone."""
        options = dict(given) if isinstance(given, Mapping) else {"paths": given}
        train = options.pop("train", None)
        added = entries_of(options.pop("add", None))
        if options.get("paths") is None:
            options.pop("paths", None)
        if not (options or added):
            raise EftlearnError("changes no option. Give some, such as paths, tree, replace or detector.")
        for changes in (options, *added):
            _refuse_fixed_options(changes)
        if "process" in options:
            raise EftlearnError("a shift cannot rename a process. To shift one, put it under systematics.processes.")
        for_all = {*INHERITED_OPTIONS, *SELECTION_OPTIONS}
        if "paths" not in options:
            for_all.add("tree")
        shared = {key: value for key, value in options.items() if key in for_all}
        of_first = {key: value for key, value in options.items() if key not in for_all}
        return cls(shared, of_first, added, None if train is None else cls.of(train))

    @property
    def names_events(self) -> bool:
        """Whether it gives other files or samples, which can stand for one particular reading only."""
        return any("paths" in changes for changes in (self.of_first, *self.added))

    def changes_by_group(self, processes: Mapping[int, str]) -> dict[int, Changes]:
        """For the groups that it changes, among those with these numbers and `processes`."""
        first, *others = processes
        own = {first: self.of_first}
        for entry in self.added:
            group = self._group_of(entry, {number: processes[number] for number in others if number not in own}, others)
            own[group] = {key: value for key, value in entry.items() if key != "process"}
        changes = {group: _merged(self.shared, own.get(group, {})) for group in processes}
        return {group: options for group, options in changes.items() if options}

    def _group_of(self, entry: Changes, free: Mapping[int, str], others: Sequence[int]) -> int:
        """The first of the `free` groups with the entry's process. Without a name, entries go by their order."""
        name = entry.get("process")
        if name is None and len(self.added) != len(others):
            raise EftlearnError(
                f"has {len(self.added)} entries in add, and the nominal reading has {len(others)} for it to change. "
                "Give one for each, in their order, or give each its process."
            )
        fitting = [group for group, process in free.items() if name in (None, process)]
        if not fitting:
            raise EftlearnError(
                f"add: the nominal reading has no further entry with the process {name}. "
                f"Use one of: {', '.join(free.values()) or '(there is none)'}."
            )
        return fitting[0]


def _refuse_fixed_options(changes: Changes) -> None:
    for key in _FIXED_OPTIONS:
        if key in changes:
            raise EftlearnError(f"a shift cannot change the option {key}. Leave it out.")
    if isinstance(changes.get("paths"), EventSample) and changes.keys() - {"paths", "process"}:
        raise EftlearnError("an EventSample is taken as it is. Leave out the other options, or give its files.")


def _merged(shared: Changes, own: Changes) -> Changes:
    return own if isinstance(own.get("paths"), EventSample) else shared | own
