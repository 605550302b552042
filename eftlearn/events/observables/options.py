"""The settings that turn events into observables. `docs/observables.md` explains each."""

from dataclasses import dataclass
from typing import Any, Literal

from eftlearn.events.observables.detector.settings import spelt_out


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
    detector: str | dict[str, Any] | None = None
    """A response for generator-level objects: lhc, or a mapping such as {jets: {resolution: 0.1}}."""
    clustering: dict[str, float] | bool | None = None
    """Showered events: changes to jets, lepton dressing and isolation, such as {jet_radius: 1.0}; false for none."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "detector", spelt_out(self.detector))

    def cut_list(self) -> list[str]:
        return [self.cuts] if isinstance(self.cuts, str) else self.cuts or []
