"""How to turn files into a sample. `docs/inputs.md` explains each option."""

from dataclasses import dataclass
from typing import Any, Literal

from eftlearn.config import Count, Positive

Point = dict[str, float]


@dataclass(frozen=True)
class Selection:
    """What to compute from each event and which events to keep. A model stores it, to treat later files alike."""

    objects: dict[str, str] | None = None
    observables: dict[str, str] | list[str] | None = None
    cuts: list[str] | str | None = None
    function: dict[str, Any] | None = None
    missing: float | Literal["drop"] | None = None


@dataclass(frozen=True)
class ReadOptions:
    """What belongs to one group of files."""

    combine: Literal["average", "add"] = "average"
    normalisation: Literal["average", "sum"] | None = None
    cross_section: Positive | None = None
    sum_of_weights: Positive | None = None
    k_factor: Positive = 1.0

    card: str | None = None
    points: dict[str, Point] | list[Point] | None = None
    terms: dict[str, str | int] | None = None
    generation_point: Point | None = None
    offset: int | None = None
    rename: dict[str, str] | None = None
    coefficients: list[str] | None = None
    order: Literal["quadratic", "linear"] = "quadratic"
    tolerance: Positive = 1e-3
    variations: bool | list[str] = True

    tree: str | None = None
    weight: str | None = None
    weights: str | None = None
    relative: bool = False
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    cache: bool = True
    workers: Count | None = None
