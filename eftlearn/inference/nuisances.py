"""Systematic uncertainties. Each has a parameter nu, which is profiled, with a unit Gaussian constraint unless free."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from eftlearn.errors import EftlearnError


@dataclass(frozen=True)
class Normalisation:
    """The yields of a `process`, or of all, are multiplied by (1 + size)^nu, so that 5% is `size=0.05`.

    With `size="free"` the factor is exp(nu), and nothing but the data constrains it.
    """

    name: str
    size: float | Literal["free"]
    process: str | None = None

    def __post_init__(self) -> None:
        if not (self.free or (isinstance(self.size, int | float | np.number) and 0 <= self.size < np.inf)):
            raise EftlearnError(
                f"The normalisation uncertainty {self.name!r} has the size {self.size!r}. "
                "Give a relative size, such as 0.05 for 5%, or free."
            )

    @property
    def free(self) -> bool:
        return isinstance(self.size, str) and self.size == "free"

    @property
    def log_size(self) -> float:
        return 1.0 if isinstance(self.size, str) else float(np.log1p(self.size))


@dataclass(frozen=True, eq=False, init=False)
class Shape:
    """Factors, (n,), on every term of each event's weight at nu = +1 and -1. Without `down` the variation is mirrored.

    With a `process`, the factors of other events are ignored.
    """

    name: str
    up: np.ndarray
    down: np.ndarray
    process: str | None

    def __init__(self, name: str, up: np.ndarray, down: np.ndarray | None = None, process: str | None = None) -> None:
        up = np.asarray(up, dtype=np.float64)
        down = 2 - up if down is None else np.asarray(down, dtype=np.float64)
        if not (up.ndim == 1 and up.shape == down.shape and np.isfinite(up).all() and np.isfinite(down).all()):
            raise EftlearnError(f"The variation {name!r} is not a finite factor for each event. Check its weights.")
        for field, value in (("name", name), ("up", up), ("down", down), ("process", process)):
            object.__setattr__(self, field, value)

    def acts_on(self, process: str, members: np.ndarray) -> bool:
        """Whether it changes a process, whose events are marked in `members`, (n,)."""
        return self.process in (None, process) and bool(np.any(members & ((self.up != 1) | (self.down != 1))))


Nuisance = Normalisation | Shape
