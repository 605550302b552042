"""The factors on the processes of one channel: relative uncertainties, free factors, and those of each bin."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.channel_options import Size, Systematics
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import events_of, simulated_processes
from eftlearn.inference import Normalisation

_STEP = 0.3  # a process is scaled by this much, to learn its share of the events at x
Edges = Mapping[str, Sequence[float]]


@dataclass(frozen=True, eq=False)
class Cell:
    """One of the bins that have these `edges`, by its `number`. The outer bins take the overflow."""

    edges: Edges
    number: int

    def __call__(self, sample: EventSample) -> np.ndarray:
        """Which events lie in it, (n,)."""
        places = [np.digitize(sample.observables[name], edges[1:-1]) for name, edges in self.edges.items()]
        return np.ravel_multi_index(places, _shape(self.edges)) == self.number


@dataclass(frozen=True, eq=False)
class Scaling:
    """One nuisance that multiplies processes.

    Attributes:
        sizes: By process, where None stands for all.
        meaning: What it acts on, in words that are the same in every channel if the user has said the same.
        cell: The bin that it is confined to.
    """

    sizes: Mapping[str | None, Size | Literal["free"]]
    meaning: str
    cell: Cell | None = None

    def nuisances(self, name: str, sample: EventSample) -> list[Normalisation]:
        where = self.cell(sample) if self.cell else None
        return [replace(one, where=where) for one in self._records(name)]

    def __call__(self, sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
        """As a variation to be learned, in which the process with the largest size changes by `_STEP`."""
        change = np.zeros(len(sample))
        for one in self._records():
            change[events_of(sample, str(one.process))] = one.log_size / (self.size_in_steps or 1)
        if self.cell:
            change *= self.cell(sample)
        return 1 + change, 1 - change

    @property
    def size_in_steps(self) -> float:
        """One standard deviation, in units of that variation."""
        return max((one.log_size for one in self._records()), key=abs) / _STEP

    def depends_on_x_in(self, sample: EventSample) -> bool:
        """Whether it changes only some of these events."""
        if self.cell:
            return self.cell.edges.keys() <= sample.observables.keys()
        return None not in self.sizes and len(sample.processes) > 1

    @property
    def is_free(self) -> bool:
        return any(one.free for one in self._records())

    def to_the_power(self, exponent: float) -> "Scaling":
        sizes = {process: (np.add(size, 1) ** exponent - 1).tolist() for process, size in self.sizes.items()}
        return replace(self, sizes=sizes)

    def _records(self, name: str = "") -> list[Normalisation]:
        return [Normalisation(name, size, process) for process, size in self.sizes.items()]  # type: ignore[arg-type]


def scalings_of(
    settings: Systematics, sample: EventSample, control_bins: Mapping[str, Edges]
) -> list[tuple[str, Scaling]]:
    """Each with its name. A process's own size for a name stands in for that of the top level."""
    top_level = settings.normalisation or {}
    _warn_if_named_after_a_process(top_level, sample)
    by_name: dict[str, dict[str | None, Size | Literal["free"]]] = {}
    of_single_processes = []
    for process, own in (settings.processes or {}).items():
        if process not in sample.processes:
            continue
        if isinstance(own.normalisation, dict):
            for name, size in own.normalisation.items():
                by_name.setdefault(name, {})[process] = size
        elif own.normalisation is not None:
            scaling = Scaling({process: own.normalisation}, f"a normalisation of {process}")
            of_single_processes.append((f"{process}_norm", scaling))
        if own.free_bins:
            of_single_processes += _free_bins(process, _edges(process, own.free_bins, control_bins), sample)

    found = [(name, _of_simulation(size, by_name.pop(name, {}), sample)) for name, size in top_level.items()]
    found += [(name, Scaling(sizes, "a normalisation of named processes")) for name, sizes in by_name.items()]
    found = [(name, scaling) for name, scaling in found + of_single_processes if scaling.sizes]
    for name, scaling in found:
        _check_sizes(name, scaling)
    return found


def _of_simulation(size: Size, own_sizes: Mapping[str | None, Size | Literal["free"]], sample: EventSample) -> Scaling:
    """The top level acts on no background from data, which needs neither a luminosity nor a cross section."""
    simulated = simulated_processes(sample)
    meaning = "a normalisation of every process"
    if len(simulated) == len(sample.processes) and not own_sizes:
        return Scaling({None: size}, meaning)
    return Scaling({**dict.fromkeys(simulated, size), **own_sizes}, meaning)


def _edges(process: str, given: str | Edges, control_bins: Mapping[str, Edges]) -> Edges:
    key = f"systematics.processes.{process}.free_bins"
    if isinstance(given, str):
        if given not in control_bins:
            raise EftlearnError(
                f"{key}: there is no control region {given} with bins. Use one of: "
                f"{', '.join(control_bins) or '(there is none)'}; or give edges, such as {{ht: [0, 300, 2000]}}."
            )
        return control_bins[given]
    for name, edges in given.items():
        if len(edges) < 2 or not np.all(np.diff(edges) > 0):
            raise EftlearnError(f"{key}: the edges of {name} are {edges}. Give rising numbers.")
    return given


def _free_bins(process: str, edges: Edges, sample: EventSample) -> list[tuple[str, Scaling]]:
    """One for each bin in which the process has events here."""
    for name in edges:
        if name not in sample.observables:
            raise EftlearnError(
                f"systematics.processes.{process}.free_bins: the events lack {name}, so its factors cannot act on "
                f"them. Give them that observable, or use some of: {', '.join(sample.observables)}."
            )
    own = events_of(sample, process)
    cells = [Cell(edges, number) for number in range(int(np.prod(_shape(edges))))]
    meaning = f"a free factor on {process} in a bin of {dict(edges)}"
    return [
        (f"{process}_bin_{cell.number}", Scaling({process: "free"}, meaning, cell))
        for cell in cells
        if np.any(own & cell(sample))
    ]


def _shape(edges: Edges) -> list[int]:
    return [len(own) - 1 for own in edges.values()]


def _check_sizes(name: str, scaling: Scaling) -> None:
    are_free = {Normalisation(name, size).free for size in scaling.sizes.values()}  # type: ignore[arg-type]
    if len(are_free) > 1:
        raise EftlearnError(
            f"The normalisation {name} is free for one process, and has a size for another. Rename one."
        )


def _warn_if_named_after_a_process(normalisations: Mapping[str, Size], sample: EventSample) -> None:
    if len(sample.processes) == 1:
        return
    for name in sorted(normalisations.keys() & set(sample.processes)):
        text = (
            f"systematics.normalisation.{name} scales every process, not only {name}. "
            f"For that one alone, set systematics.processes={{{name}: {{normalisation: ...}}}}."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)
