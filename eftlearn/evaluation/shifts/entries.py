"""The shifts in a channel's settings, and the processes that each entry acts on."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.channel_options import ShiftOptions, Systematics
from eftlearn.evaluation.shifts.sides import Side
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import simulated_processes

_WORDS = {1: "up", -1: "down"}


@dataclass(frozen=True, eq=False)
class Entry:
    """The `options` of the shift `name` for some `processes`. Messages call it by its `key`."""

    name: str
    key: str
    options: ShiftOptions
    processes: Sequence[str]

    @cached_property
    def sides(self) -> dict[int, Side]:
        """By nu."""
        sides = {}
        for nu, word in _WORDS.items():
            given = getattr(self.options, word)
            if given is not None:
                with self.about(nu):
                    sides[nu] = Side.of(given)
        if not sides:
            raise EftlearnError(f"{self.key} has no side. Give up, down or both, as in {{up: {{paths: up.root}}}}.")
        return sides

    @contextmanager
    def about(self, nu: int) -> Iterator[None]:
        """Say which side a fault or a warning is about."""
        key = f"{self.key}.{_WORDS[nu]}"
        try:
            with warnings.catch_warnings(record=True, action="always", category=EftlearnWarning) as caught:
                yield
        except EftlearnError as error:
            raise EftlearnError(f"{key}: {error}") from None
        for one in caught:
            is_ours = one.category is EftlearnWarning
            warnings.warn(f"{key}: {one.message}" if is_ours else one.message, one.category, stacklevel=3)


def entries_by_name(settings: Systematics, events: EventSample, prefix: str) -> dict[str, list[Entry]]:
    """The top level acts on each simulated process that has no entry of that name itself, not even a null one."""
    simulated = simulated_processes(events)
    own = {name: one.shifts or {} for name, one in (settings.processes or {}).items() if name in events.processes}
    found: dict[str, list[Entry]] = {}
    for name, options in (settings.shifts or {}).items():
        processes = [process for process in simulated if name not in own.get(process, ())]
        if options and processes:
            found[name] = [Entry(name, f"{prefix}systematics.shifts.{name}", options, processes)]
    for process, shifts in own.items():
        for name, options in shifts.items():
            if options is None:
                continue
            key = f"{prefix}systematics.processes.{process}.shifts.{name}"
            if process not in simulated:
                raise EftlearnError(
                    f"{key}: {process} is estimated from data, which no detector shift moves. Give it a normalisation, "
                    "or other weights as shapes."
                )
            found.setdefault(name, []).append(Entry(name, key, options, [process]))
    return found
