"""What the reader of a format gives: chunks of events, what their weights mean, and how they are normalised."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.options import ReadOptions

SIGNAL = "signal"  # the name of the main files' process
NOMINAL = "nominal weight"  # the label of the generator's own weight
MEND_THE_EVENT = "Remove or mend that event."
WITHOUT_VARIATIONS = "Set variations=false to do without the scale and PDF weights, or mend that event."

PDF_SPACING = 100  # LHAPDF numbers a set from a round hundred, with the central member first

CHUNK_EVENTS = 20_000  # enough that NumPy's work on a chunk outweighs Python's
_MOST_CHUNK_NUMBERS = 5_000_000  # 40 MB, however many weights an event has
_FEWEST_CHUNK_EVENTS = 100  # the checks of the weights judge by the first chunk


@dataclass(frozen=True)
class Weight:
    """The meaning of one column of weights.

    Attributes:
        point: Where it was computed. With `term`, the coefficients of that term.
        degree: If set, it holds only the terms of this degree in c, at `point`.
        term: If set, it is the term that multiplies these coefficients, such as ("cW", "cB") or ().
        origin: The point about which the file has expanded such a term, if that is not the SM.
    """

    label: str
    point: Mapping[str, float] = field(default_factory=dict)
    degree: int | None = None
    term: tuple[str, ...] | None = None
    origin: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of_term(cls, label: str, names: Sequence[str]) -> "Weight":
        return cls(label, dict.fromkeys(names, 1.0), term=tuple(names))

    def meaning(self) -> tuple[Any, ...]:
        """Equal for two weights that must have the same values."""
        if self.term is not None:
            return tuple(sorted(name.lower() for name in self.term))
        not_zero = frozenset((name.lower(), value) for name, value in self.point.items() if value)
        return not_zero, self.degree


@dataclass(frozen=True)
class Chunk:
    """n consecutive events.

    Attributes:
        names: Columns (n,), lists and particles, for expressions.
        nominal: The generator's weight, (n,). None, like the next two, if weights were not asked for.
        weights: A column for each `Weight` of the source, (n, k), in the units of `nominal`.
        variations: Factors on the nominal weight.
        process: Positions in the source's `processes`, (n,), if it has several.
        helicities: For each event, a code for the helicities of its light fermions and one for the others', (n, 2).
        stratum: As in `EventSample`, (n,), if the file holds several slices.
    """

    n: int
    names: Mapping[str, Any]
    nominal: np.ndarray | None = None
    weights: np.ndarray | None = None
    variations: Mapping[str, np.ndarray] = field(default_factory=dict)
    process: np.ndarray | None = None
    helicities: np.ndarray | None = None
    stratum: np.ndarray | None = None


@dataclass(frozen=True)
class Totals:
    """Of the nominal weights of all events in a file.

    Attributes:
        sm: The sum of the SM weights.
        sm_ratio: The SM weight over the nominal one, if that is the same in every event.
        generated_sm: The sum of the SM weights before a skim, if the file gives it.
    """

    n: int
    sum: float
    sum_of_squares: float
    sm: float = 0.0
    sm_ratio: float | None = None
    generated_sm: float | None = None


@dataclass(frozen=True)
class Generated:
    """The events before a skim: their number, the sum of their nominal weights, and that of each `Weight`, (k,)."""

    count: float
    sum: float
    weight_sums: np.ndarray | None = None


@dataclass(frozen=True)
class WeightScale:
    """Weights times `factor` sum to the cross section in pb.

    Attributes:
        n_generated: The events behind the file, which set its share in an average of runs.
        generated_cross_section: In pb, if the file is a skim that holds only part of it.
        absolute: Whether the file's own cross section is firm enough to check the user's against.
    """

    factor: float
    reason: str
    n_generated: float
    generated_cross_section: float | None = None
    absolute: bool = True


class Source:
    """An opened file. `describe_weights` runs before weights are asked for, and fills in the attributes.

    Attributes:
        weights: The EFT weights. A background has none.
        variations: What is known of each other weight: `kind` (scale, pdf or other), `group`; of a scale weight `mur`,
            `muf` and its `pdf`; of a PDF weight `member` and `combine`.
        precision: The relative rounding of the weights, if the format fixes it.
        settings: What tells a further run of a process from another process: the run card and the processes.
        precise_range: For each coefficient, the |c| beyond which weights fitted earlier are too coarse.
        detector: `none` for generator-level objects, `file` for reconstructed ones, else `unknown`. Set on opening.
        hints: What to add to a message that the weights do not determine the polynomial.
        processes: The names of the processes that the file itself tells apart.
        identical_beams: Whether both beams are one particle at one energy; None if unknown. Set on opening.
        nominal: What the nominal weight is, if the file or the user says.
        compares_nominal: Whether the nominal weight lies on the polynomial of the others, and so can check them.
        rescales: Whether the nominal weight alone fixes the cross section, so that others may be put on its scale.
        by_position: Whether weights were matched to their points by their order, not by their names.
        other_orders: What else `weights` may be, in the order that each key describes.
        unlikely_order: Another, of weights sorted by name, which counts only if their values speak for it.
        order_remedy: How the user can rule out the other orders.
        higher_orders: Reasons to expect terms beyond the quadratic ones.
        fixed: The coefficients that have one value in all weights.
        generated: What the file says of the events before a skim.
        linear, mixed_terms: Whether terms stored earlier are the linear ones only, and include the mixed ones.
        from_data: For those of `processes` that were estimated from data, the luminosity of the data in fb^-1.
    """

    format: str
    detector = "unknown"
    identical_beams: bool | None = None
    rescales = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.weights: list[Weight] = []
        self.variations: dict[str, dict[str, Any]] = {}
        self.precision: float | None = None
        self.settings: dict[str, str] = {}
        self.warnings: list[str] = []
        self.hints: list[str] = []
        self.precise_range: dict[str, float] = {}
        self.processes: tuple[str, ...] = (SIGNAL,)
        self.nominal: Weight | None = None
        self.compares_nominal = True
        self.by_position = False
        self.other_orders: dict[str, list[Weight]] = {}
        self.unlikely_order: list[Weight] = []
        self.order_remedy = ""
        self.higher_orders: list[str] = []
        self.generated: Generated | None = None
        self.fixed: list[str] = []
        self.linear = False
        self.mixed_terms = True
        self.from_data: dict[str, float] = {}

    def describe_weights(self) -> None:
        """Find out what the file's weights mean, from its header, its first events and the options."""
        raise NotImplementedError

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        """All events from the first, with their weights if `weights` is true."""
        raise NotImplementedError

    def normalisation(self, totals: Totals) -> WeightScale:
        """How the weights give the cross section. It is asked after the last chunk."""
        raise NotImplementedError

    def with_objects(self, names: Mapping[str, Any]) -> Mapping[str, Any]:
        """A chunk's names, with any particles that are built from the file's columns made anew."""
        return names

    def columns(self) -> list[str] | None:
        """The default observables of a table. None for a format with particles."""
        return None

    @cached_property
    def particle_lists(self) -> list[str]:
        """Those that a table has beside its `columns`."""
        return []

    @property
    def has_common_particles(self) -> bool:
        """Whether some of those are leptons, photons or jets, which have default observables."""
        return False

    def weight_columns(self) -> set[str]:
        """The columns of a table that are read as weights."""
        return set()

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def keeps(self, variation: str) -> bool:
        """Whether the option `variations` asks for this one."""
        wanted = self.options.variations
        if isinstance(wanted, bool):
            return wanted
        return any(fnmatchcase(variation, pattern) for pattern in wanted)

    def reads(self, variation: str, info: Mapping[str, Any]) -> bool:
        """Whether it is kept, or is a central weight by which those that are kept may have to be divided."""
        is_central_pdf = info["kind"] == "pdf" and info["member"] % PDF_SPACING == 0
        is_central = is_central_pdf or is_central_scale(info)
        return self.keeps(variation) or (is_central and bool(self.options.variations))


def is_central_scale(info: Mapping[str, Any]) -> bool:
    """Whether an entry of `Source.variations` has muR = muF = 1."""
    return info.get("mur") == 1 and info.get("muf") == 1


def chunk_size(width: int, most: int = CHUNK_EVENTS) -> int:
    """How many events of `width` numbers each to read at once."""
    affordable = _MOST_CHUNK_NUMBERS // max(width, 1)
    return max(_FEWEST_CHUNK_EVENTS, min(most, affordable))


def factors(varied: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    """An alternative weight over the nominal one, both (n,), and 1 for an event without weight."""
    return np.divide(varied, nominal, out=np.ones(len(nominal)), where=nominal != 0)


def require_finite(values: np.ndarray, what: str, first: int, remedy: str = MEND_THE_EVENT) -> None:
    """`values`, (n,) or (n, k), belong to the events after the first `first`."""
    finite = np.isfinite(values)
    if not finite.all():
        event_is_finite = finite.reshape(len(finite), -1).all(axis=1)
        row = np.flatnonzero(~event_is_finite)[0]
        raise not_finite(what, first + row + 1, remedy)


def not_finite(what: str, event_number: int, remedy: str = MEND_THE_EVENT) -> EftlearnError:
    """The fault of a bad number in an event, which is counted from 1."""
    return EftlearnError(f"{what} is missing, NaN or infinite in event {event_number}. {remedy}")
