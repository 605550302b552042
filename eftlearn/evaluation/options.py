"""The `analysis` settings of `evaluate.py`. `conf/evaluate.yaml` explains each."""

from dataclasses import dataclass
from typing import Any, Literal

from eftlearn.config import Count, Positive, Seed


@dataclass(frozen=True)
class Analysis:
    luminosity: Positive = 3000.0
    point: dict[str, float] | None = None
    cl: float = 0.95
    method: Literal["exact", "skew_normal", "binned"] = "exact"
    bins: Count | None = None
    directions: list[dict[str, float]] | Literal["auto"] | None = "auto"
    contours: list[list[str]] | Literal["auto", "all"] | None = "auto"
    profiled: bool = True
    distributions: list[dict[str, Any]] | Literal["auto"] | None = "auto"
    n_toys: Count = 4000
    seed: Seed = 0


@dataclass(frozen=True)
class Plot:
    """One entry of `distributions`. Without a coefficient it is drawn for each."""

    observable: str
    coefficient: str | None = None
    cuts: list[str] | None = None
    bins: Count | list[float] = 12
