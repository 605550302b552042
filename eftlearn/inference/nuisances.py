"""Systematic uncertainties. Each has a parameter nu with a unit Gaussian constraint, which the binned test profiles."""

from dataclasses import dataclass

import numpy as np

from eftlearn.errors import EftlearnError


@dataclass(frozen=True)
class Normalisation:
    """All yields are multiplied by (1 + size)^nu, so that 5% is `size=0.05`."""

    name: str
    size: float

    def __post_init__(self) -> None:
        if not (isinstance(self.size, int | float | np.number) and 0 <= self.size < np.inf):
            raise EftlearnError(
                f"The normalisation uncertainty {self.name!r} has the size {self.size!r}. "
                "Give a relative size, such as 0.05 for 5%."
            )


@dataclass(frozen=True, eq=False, init=False)
class Shape:
    """Factors, (n,), on the weight of each event at nu = +1 and -1. Without `down` the variation is mirrored."""

    name: str
    up: np.ndarray
    down: np.ndarray

    def __init__(self, name: str, up: np.ndarray, down: np.ndarray | None = None) -> None:
        up = np.asarray(up, dtype=np.float64)
        down = 2 - up if down is None else np.asarray(down, dtype=np.float64)
        if not (up.ndim == 1 and up.shape == down.shape and np.isfinite(up).all() and np.isfinite(down).all()):
            raise EftlearnError(f"The variation {name!r} is not a finite factor for each event. Check its weights.")
        for field, value in (("name", name), ("up", up), ("down", down)):
            object.__setattr__(self, field, value)


Nuisance = Normalisation | Shape
