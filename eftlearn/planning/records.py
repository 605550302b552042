"""What a plan is asked for, and what it says."""

import math
from dataclasses import dataclass

from eftlearn.errors import EftlearnError
from eftlearn.inference.records import MAX_ERROR
from eftlearn.planning.limits import KINDS, Kind

_MOST_SLICES = 6  # every way to place their edges is tried


@dataclass(frozen=True)
class Goal:
    """What a plan is to achieve.

    Attributes:
        kinds: Of the limits: `individual`, `linear`, `profiled` and `profiled_linear`.
        error: The largest Monte Carlo error of an expected 95% limit, as a share of it. With the default, that of a
            68% limit, which can be twice as large, stays below the 25% at which a limit is withheld.
        finite_simulation: Whether the error of the SM prediction, which counts on data, is also to widen no limit by
            more than that share.
        n_events: A total to share out, in place of the one that the `error` needs. Small runs are then topped up.
        observable: What to slice in. By default the best that MadGraph's run card can cut on, or else of all.
        most_slices: For each process.
    """

    kinds: tuple[Kind, ...] = KINDS
    error: float = 0.1
    finite_simulation: bool = False
    n_events: float | None = None
    observable: str | None = None
    most_slices: int = 4

    def __post_init__(self) -> None:
        if not self.kinds or not set(self.kinds) <= set(KINDS):
            raise EftlearnError(f"The kinds of limit are {self.kinds!r}. Give some of: {', '.join(KINDS)}.")
        if not 0 < self.error <= MAX_ERROR:
            raise EftlearnError(f"The error is {self.error}. Give a share above 0, and of at most {MAX_ERROR}.")
        if self.n_events is not None and not 1 <= self.n_events < math.inf:
            raise EftlearnError(f"The number of events is {self.n_events}. Give a positive number.")
        if not 1 <= self.most_slices <= _MOST_SLICES:
            raise EftlearnError(f"The number of slices is {self.most_slices}. Give 1 to {_MOST_SLICES}.")


@dataclass(frozen=True)
class GeneratorRun:
    """`n_events` unweighted events of one process that pass the analysis's cuts, with low <= observable < high.

    Attributes:
        observable: None if the process is not sliced.
        point: Where to generate. It is empty for a process without EFT weights.
        n_in_pilot: The pilot's events in this slice.
        efficiency: The share of all generated events of the pilot that passed the cuts.
    """

    process: str
    observable: str | None
    low: float
    high: float
    point: dict[str, float]
    n_events: int
    n_in_pilot: int
    efficiency: float

    @property
    def region(self) -> str:
        """The slice in words."""
        if self.observable is None:
            return "unsliced"
        if math.isinf(self.high):
            return f"{self.observable} > {self.low:g}"
        below_high = f"{self.observable} < {self.high:g}"
        return below_high if math.isinf(self.low) else f"{self.low:g} < {below_high}"


@dataclass(frozen=True)
class Need:
    """A number of events, and why the pilot is too thin to know it, if it is."""

    n_events: int
    doubt: str | None


@dataclass(frozen=True)
class Forecast:
    """One limit, by the more demanding of its ends.

    Attributes:
        limit: That end, if the learned ratio is taken at its word. It is not for quoting.
        error: Its Monte Carlo error under the plan, as a share of it.
        planned, like_pilot: What it alone needs to meet the goal, if the events are shared out as in the plan, and if
            they are generated as the pilot was.
    """

    coefficient: str
    kind: Kind
    limit: float
    error: float
    planned: Need
    like_pilot: Need


@dataclass(frozen=True)
class Plan:
    """Every number of events counts those that pass the analysis's cuts and fill the templates.

    Attributes:
        unplanned: The coefficient and kind of each limit that the learned ratio does not have at all.
    """

    goal: Goal
    luminosity: float
    n_pilot: int
    runs: tuple[GeneratorRun, ...]
    forecasts: tuple[Forecast, ...]
    unplanned: tuple[tuple[str, Kind], ...]

    @property
    def n_events(self) -> int:
        return sum(run.n_events for run in self.runs)

    @property
    def planned(self) -> Need:
        """Its size, with the doubt about the most demanding limit."""
        dearest = max(self.forecasts, key=lambda forecast: forecast.planned.n_events)
        return Need(self.n_events, dearest.planned.doubt)

    @property
    def like_pilot(self) -> Need:
        """What the goal needs if the events are generated as the pilot was."""
        return max((forecast.like_pilot for forecast in self.forecasts), key=lambda need: need.n_events)


def rounded_up(n_events: float) -> int:
    """To two digits."""
    step = 10 ** max(math.floor(math.log10(max(n_events, 1))) - 1, 0)
    return step * math.ceil(n_events / step)
