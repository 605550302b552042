"""Systematic uncertainties. Each has a parameter nu, which is profiled, with a unit Gaussian constraint unless free."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Literal

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.inference.shifts import Shift


@dataclass(frozen=True)
class Normalisation:
    """A factor kappa(nu) on the yields of a `process`, or of all. Those of one name share their parameter nu.

    Attributes:
        size: A relative size such as 0.05, for kappa = 1.05^nu. A negative one lowers the yields as nu rises.
            Or the sizes (up, down) at nu = +1 and -1, such as (0.1, -0.05). Each side is then a power of its own
            factor, and the two are joined smoothly within |nu| < 1.
            Or `free`, for kappa = exp(nu), which nothing but the data constrains.
        where: Which events, (n,), it is confined to.
    """

    name: str
    size: float | tuple[float, float] | Literal["free"]
    process: str | None = None
    where: np.ndarray | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if isinstance(self.size, list | np.ndarray) and np.ndim(self.size) == 1:
            object.__setattr__(self, "size", tuple(self.size))
        if self.where is not None:
            object.__setattr__(self, "where", np.asarray(self.where, bool))
        sizes = self.size if isinstance(self.size, tuple) and len(self.size) == 2 else (self.size,)
        if not (self.free or all(isinstance(size, int | float | np.number) and -1 < size < np.inf for size in sizes)):
            raise EftlearnError(
                f"The normalisation uncertainty {self.name!r} has the size {self.size!r}. Give a relative size above "
                "-1, such as 0.05 for 5%; or those up and down, such as [0.1, -0.05]; or free."
            )

    @property
    def free(self) -> bool:
        return isinstance(self.size, str) and self.size == "free"

    @property
    def log_size(self) -> float:
        """The odd part of log kappa at nu = 1, which is also its slope at 0."""
        up, down = self._log_factors
        return (up - down) / 2

    @property
    def log_bend(self) -> float:
        """The even part of log kappa at nu = 1."""
        up, down = self._log_factors
        return (up + down) / 2

    @property
    def _log_factors(self) -> tuple[float, float]:
        """log kappa at nu = +1 and -1."""
        if isinstance(self.size, tuple):
            return float(np.log1p(self.size[0])), float(np.log1p(self.size[1]))
        up = 1.0 if isinstance(self.size, str) else float(np.log1p(self.size))
        return up, -up


def free_factors(name: str, bins: np.ndarray, process: str | None = None) -> list[Normalisation]:
    """A free factor on a `process` in each bin, given the number of each event's bin, (n,), or -1 for none.

    They are called `name_0`, `name_1` and so on. Another channel shares them by name, whatever bins it is fitted in.

    >>> [factor.name for factor in free_factors("fakes", np.digitize([20, 80, 30], [50]))]
    ['fakes_0', 'fakes_1']
    """
    bins = np.asarray(bins)
    if bins.ndim != 1 or bins.dtype.kind not in "iu":
        raise EftlearnError(f"The bins of the free factors {name!r} are not whole numbers. Give one for each event.")
    return [Normalisation(f"{name}_{b}", "free", process, bins == b) for b in np.unique(bins[bins >= 0])]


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
        for attribute, value in (("name", name), ("up", up), ("down", down), ("process", process)):
            object.__setattr__(self, attribute, value)

    def acts_on(self, process: str, members: np.ndarray) -> bool:
        """Whether it changes a process, whose events are marked in `members`, (n,)."""
        return self.process in (None, process) and bool(np.any(members & ((self.up != 1) | (self.down != 1))))


Nuisance = Normalisation | Shape | Shift


def check_shared_names(nuisances: Sequence[Nuisance]) -> None:
    """Refuse nuisances of one name, unless they are one shape or shift and normalisations of different events."""
    for one, other in combinations(nuisances, 2):
        if one.name != other.name:
            continue
        if _is_free(one) != _is_free(other):
            raise EftlearnError(f"The nuisance {one.name} is both free and constrained. Rename one.")
        if _collide(one, other):
            raise EftlearnError(
                f"The nuisance {one.name} is named twice. Rename one; only normalisations of different processes "
                "can share a name."
            )


def _is_free(nuisance: Nuisance) -> bool:
    return isinstance(nuisance, Normalisation) and nuisance.free


def _collide(one: Nuisance, other: Nuisance) -> bool:
    if not (isinstance(one, Normalisation) and isinstance(other, Normalisation)):
        return not (isinstance(one, Normalisation) or isinstance(other, Normalisation))
    if one.process and other.process and one.process != other.process:
        return False
    return one.where is None or other.where is None or bool(np.any(one.where & other.where))
