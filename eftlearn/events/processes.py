"""Which process each event belongs to."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np

from eftlearn.events.compression import without_compression_suffix
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import SIGNAL
from eftlearn.events.sample import EventSample


def label_processes(
    groups: Sequence[tuple[ReadOptions, Sequence[EventSample]]],
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """`process` and `processes` of the groups' events, of which the first group is the main one.

    The option `process` names a whole group. Without it, the processes of an event file keep their names, and all
    else is the signal or, in a later group, is named after the group's first file.
    """
    taken = {options.process or name for options, files in groups for file in files for name in file.processes}
    taken = {name for name in taken if name} | {groups[0][0].process or SIGNAL}
    positions: dict[str, int] = {}
    indices = []
    for number, (options, files) in enumerate(groups):
        default = _unused(_stem(files[0].metadata["path"]), taken) if number and not options.process else SIGNAL
        taken.add(default)
        for file in files:
            names = [options.process or (default if name == SIGNAL else name) for name in file.processes]
            own = np.array([positions.setdefault(name, len(positions)) for name in names], np.int32)
            indices.append(own[file.process_indices()])
    return (np.concatenate(indices) if len(positions) > 1 else None), tuple(positions)


def _stem(path: str) -> str:
    return without_compression_suffix(Path(path)).stem


def _unused(name: str, taken: set[str]) -> str:
    return next(free for free in (f"{name}_{n}" if n > 1 else name for n in count(1)) if free not in taken)
