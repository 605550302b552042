"""The settings that turn events into observables. `docs/observables.md` explains each."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Selection:
    """What to compute from each event and which events to keep. A model stores it, to treat later files alike."""

    objects: dict[str, str] | None = None
    """{name: expression} of particles or lists, for use in the other expressions."""
    observables: dict[str, str] | list[str] | None = None
    """{name: expression}; null takes what a detector could see, or a table's columns."""
    cuts: list[str] | str | None = None
    """[expression, ...] that an event must pass."""
    function: dict[str, Any] | None = None
    """{_target_: module.function, ...} that computes observables."""
    missing: float | Literal["drop"] | None = None
    """For an observable that an event lacks: a number, or drop; null stops."""

    def cut_list(self) -> list[str]:
        return [self.cuts] if isinstance(self.cuts, str) else self.cuts or []
