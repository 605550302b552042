"""The shifts of all channels. They are read before any network runs, so that a fault shows early."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from eftlearn.errors import EftlearnError, EftlearnWarning, first_few
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.records import MAIN
from eftlearn.evaluation.shifts.channel import ChannelShift, ShiftReader
from eftlearn.evaluation.shifts.entries import Entry, entries_by_name
from eftlearn.events.paths import expand
from eftlearn.events.sample import EventSample

Shifts = dict[str, ChannelShift]


class Shiftable(Protocol):
    """A channel whose events can be had again."""

    @property
    def systematics(self) -> Systematics: ...

    @property
    def events(self) -> EventSample: ...

    @property
    def shares_main_network(self) -> bool: ...

    def shift_reader(self) -> ShiftReader: ...


def shifts_by_channel(channels: Mapping[str, Shiftable]) -> dict[str, Shifts]:
    """The main channel comes first."""
    found: dict[str, Shifts] = {}
    replaced: dict[Hashable, tuple[str, Hashable]] = {}
    for name, channel in channels.items():
        prefix = "" if name == MAIN else f"channels.{name}: "
        entries = entries_by_name(channel.systematics, channel.events, prefix)
        found[name] = {}
        if not entries:
            continue
        reader = channel.shift_reader()
        for shift, own in entries.items():
            _require_same_nominal_files(name, own, reader, replaced)
            found[name][shift] = reader.read(own)
        if reader.learner:
            lenders = found[MAIN] if channel.shares_main_network else {}
            found[name] = _with_borrowed_slopes(found[name], lenders, prefix)
    return found


def _require_same_nominal_files(
    channel: str, entries: Sequence[Entry], reader: ShiftReader, replaced: dict[Hashable, tuple[str, Hashable]]
) -> None:
    """A channel inherits the shifts of the top level, but their files stand for certain nominal files only.

    Args:
        replaced: For the shifted files so far, their first channel and the key of the nominal files. It gets these.
    """
    for entry in entries:
        for other in reader.stand_ins(entry):
            with entry.about(other.nu):
                first_channel, key = replaced.setdefault(_key_of(other.paths), (channel, other.key))
                if key != other.key and first_channel != channel:
                    raise EftlearnError(
                        f"its events stand for those of the channel {first_channel}, and this channel has others. "
                        f"Give channels.{channel}.systematics its own shifts, or processes."
                    )


def _key_of(paths: Any) -> Hashable:
    if isinstance(paths, EventSample):
        return id(paths)
    return tuple(path.resolve() for path in expand(paths, []))


def _with_borrowed_slopes(shifts: Shifts, lenders: Shifts, prefix: str) -> Shifts:
    """An era whose shifted files have no training events takes the response of the main channel."""
    found = dict(shifts)
    for name, shift in shifts.items():
        if not shift.slopes and name in lenders:
            found[name] = replace(shift, slopes=lenders[name].slopes[:1])
    unlearned = [name for name, shift in found.items() if not shift.slopes]
    if unlearned:
        text = (
            f"{prefix}The training events are not known with the shift {first_few(unlearned)}, so the bins do not "
            "resolve it, and the limits may be weaker than they could be. Give each side its `train`."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    return found
