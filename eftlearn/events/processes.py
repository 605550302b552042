"""Which process, and which slice of it, each event belongs to."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eftlearn.events.compression import without_compression_suffix
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import SIGNAL
from eftlearn.events.sample import EventSample


class Group(NamedTuple):
    """Files that are read with the same options: the main ones, or an entry of `add`."""

    options: ReadOptions
    files: Sequence[EventSample]


def label_processes(groups: Sequence[Group]) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """`process` and `processes` of the groups' events, of which the first group is the main one.

    The option `process` names a whole group. Without it, the processes of an event file keep their names, and all
    else is the signal or, in a later group, is named after the group's first file.
    """
    positions: dict[str, int] = {}
    indices = []
    for group, default in zip(groups, _default_names(groups), strict=True):
        for file in group.files:
            names = [_name_in(group, name, default) for name in file.processes]
            own = np.array([positions.setdefault(name, len(positions)) for name in names], np.int32)
            indices.append(own[file.process_indices()])
    return (np.concatenate(indices) if len(positions) > 1 else None), tuple(positions)


def names_by_group(groups: Sequence[Group]) -> list[dict[str, str]]:
    """What `label_processes` calls each process of each group's first file."""
    found = []
    for group, default in zip(groups, _default_names(groups), strict=True):
        found.append({name: _name_in(group, name, default) for name in group.files[0].processes})
    return found


def luminosities_of_data(groups: Sequence[Group]) -> dict[str, float]:
    """For each process that is estimated from data, the luminosity of those data in fb^-1."""
    found = {}
    for group, default in zip(groups, _default_names(groups), strict=True):
        if group.options.data_luminosity:
            found[group.options.process or default] = group.options.data_luminosity
        for file in group.files:
            for name, luminosity in file.metadata["from_data"].items():
                found[_name_in(group, name, default)] = luminosity
    return found


def label_strata(groups: Sequence[Group]) -> np.ndarray | None:
    """`stratum` of the groups' events: each group is one, and so is each file that is added or has its own slices."""
    numbers: dict[tuple[int, int, int], int] = {}
    labels = []
    for group_number, group in enumerate(groups):
        is_one_sample = group.options.combine == "average" or group.options.has_parts
        for file_number, file in enumerate(group.files):
            stands_alone = not is_one_sample or file.stratum is not None
            origin = (group_number, file_number if stands_alone else -1)
            slices = np.zeros(len(file), np.int32) if file.stratum is None else file.stratum
            own = [numbers.setdefault((*origin, k), len(numbers)) for k in range(slices.max(initial=0) + 1)]
            labels.append(np.array(own, np.int32)[slices])
    return np.concatenate(labels) if len(numbers) > 1 else None


def _name_in(group: Group, name_in_file: str, default: str) -> str:
    return group.options.process or (default if name_in_file == SIGNAL else name_in_file)


def _default_names(groups: Sequence[Group]) -> list[str]:
    """For each group, the name of the events that have none of their own."""
    taken = {groups[0].options.process or SIGNAL}
    for group in groups:
        for file in group.files:
            taken.update([group.options.process] if group.options.process else file.processes)
    names = [SIGNAL]
    for group in groups[1:]:
        names.append(group.options.process or _unused(_stem(group.files[0].metadata["path"]), taken))
        taken.add(names[-1])
    return names


def _stem(path: str) -> str:
    return without_compression_suffix(Path(path)).stem


def _unused(name: str, taken: set[str]) -> str:
    return next(free for free in (f"{name}_{n}" if n > 1 else name for n in count(1)) if free not in taken)
