"""What the reader of a format gives: chunks of events, what their weights mean, and how they are normalised."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.options import ReadOptions
from eftlearn.events.sample import SIGNAL

CHUNK_EVENTS = 20_000


@dataclass(frozen=True)
class Weight:
    """The meaning of one column of weights.

    Attributes:
        point: Where it was computed. With `term`, the coefficients of that term.
        degree: If set, it holds only the terms of this degree in c, at `point`.
        term: If set, it is the term that multiplies these coefficients, such as ("cW", "cB") or ().
    """

    label: str
    point: Mapping[str, float] = field(default_factory=dict)
    degree: int | None = None
    term: tuple[str, ...] | None = None

    @classmethod
    def of_term(cls, label: str, names: Sequence[str]) -> "Weight":
        return cls(label, dict.fromkeys(names, 1.0), term=tuple(names))


@dataclass(frozen=True)
class Chunk:
    """n consecutive events.

    Attributes:
        names: Columns (n,), lists and particles, for expressions.
        nominal: The generator's weight, (n,). None, like the next two, if weights were not asked for.
        weights: A column for each `Weight` of the source, (n, k), in the units of `nominal`.
        variations: Factors on the nominal weight.
        process: Positions in the source's `processes`, (n,), if it has several.
    """

    n: int
    names: Mapping[str, Any]
    nominal: np.ndarray | None = None
    weights: np.ndarray | None = None
    variations: Mapping[str, np.ndarray] = field(default_factory=dict)
    process: np.ndarray | None = None


@dataclass(frozen=True)
class Totals:
    """Of the nominal weights of all events in a file."""

    n: int
    sum: float
    sum_of_squares: float


@dataclass(frozen=True)
class WeightScale:
    """Weights times `factor` sum to the cross section in pb.

    Attributes:
        n_generated: The events behind the file, which set its share in an average of runs.
        generated_cross_section: In pb, if the file is a skim that holds only part of it.
    """

    factor: float
    reason: str
    n_generated: float
    generated_cross_section: float | None = None


class Source:
    """An opened file. `describe_weights` runs before weights are asked for, and fills in the attributes.

    Attributes:
        weights: The EFT weights. A background has none.
        variations: What is known of each other weight: `kind` (scale, pdf or other), `mur`, `muf`, `group`, `combine`.
        precision: The relative rounding of the weights, if the format fixes it.
        settings: What tells a further run of a process from another process: the run card and the processes.
        precise_range: For each coefficient, the |c| beyond which weights fitted earlier are too coarse.
        detector: `none` for generator-level objects, `file` for reconstructed ones, else `unknown`. Set on opening.
        hints: What to add to a message that the weights do not determine the polynomial.
        processes: The names of the processes that the file itself tells apart.
    """

    format: ClassVar[str]
    detector = "unknown"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.weights: list[Weight] = []
        self.variations: dict[str, dict[str, Any]] = {}
        self.precision: float | None = None
        self.settings: dict[str, str] = {}
        self.warnings: list[str] = []
        self.hints: list[str] = []
        self.precise_range: dict[str, float] = {}
        self.processes: tuple[str, ...] = (SIGNAL,)

    def describe_weights(self) -> None:
        raise NotImplementedError

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        raise NotImplementedError

    def normalisation(self, totals: Totals) -> WeightScale:
        """Asked after the last chunk."""
        raise NotImplementedError

    def columns(self) -> list[str] | None:
        """The default observables of a table. None for a format with particles."""
        return None

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def keeps(self, variation: str) -> bool:
        wanted = self.options.variations
        return wanted if isinstance(wanted, bool) else any(fnmatchcase(variation, pattern) for pattern in wanted)


def factors(varied: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    """An alternative weight over the nominal one, and 1 for an event without weight."""
    return np.divide(varied, nominal, out=np.ones(len(nominal)), where=nominal != 0)


def require_finite(values: np.ndarray, what: str, first: int) -> None:
    """`values`, (n,) or (n, k), belong to the events after the first `first`."""
    if not (good := np.isfinite(values)).all():
        row = np.flatnonzero(~good.reshape(len(good), -1).all(axis=1))[0]
        raise EftlearnError(
            f"{what} is missing, NaN or infinite in event {first + row + 1}. Remove or mend that event."
        )
