"""Lists of numbers of varying length in NumPy, so that reading LHE needs no awkward."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


def first_rows(counts: np.ndarray) -> np.ndarray:
    """Where each list begins, if lists of these lengths, (n,), follow each other in one flat array."""
    return np.cumsum(counts) - counts


class Jagged(NDArrayOperatorsMixin):
    """A list of numbers for each of n events: their `counts`, (n,), and all in one `flat` array.

    Arithmetic acts on each number. A column, (n,), counts for each number of its event.
    """

    def __init__(self, counts: np.ndarray, flat: np.ndarray) -> None:
        self.counts = counts
        self.flat = flat

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "Jagged":
        return Jagged(self.counts, ufunc(*map(self._aligned, inputs)))

    def _aligned(self, value: Any) -> Any:
        """A list, a column or a number as an operand for `flat`."""
        if isinstance(value, Jagged):
            if not np.array_equal(value.counts, self.counts):
                raise TypeError("two lists differ in length")
            return value.flat
        return np.repeat(value, self.counts) if np.ndim(value) else value

    @cached_property
    def event(self) -> np.ndarray:
        """The event of each number."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def at(self, index: int) -> np.ndarray:
        """Each list's entry `index`, which counts from the end if negative; NaN where there is none."""
        position = self.counts + index if index < 0 else np.full(len(self.counts), index)
        present = (position >= 0) & (position < self.counts)
        rows = first_rows(self.counts) + position
        values = np.full(len(self.counts), np.nan)
        values[present] = self.flat[rows[present]]
        return values

    def where(self, keep: "Jagged") -> "Jagged":
        """The numbers for which `keep` is positive."""
        chosen = self._aligned(keep) > 0
        return Jagged(np.bincount(self.event[chosen], minlength=len(self.counts)), self.flat[chosen])

    def ones(self) -> "Jagged":
        return Jagged(self.counts, np.ones(len(self.flat)))

    def sum(self) -> np.ndarray:
        return np.bincount(self.event, self.flat, minlength=len(self.counts)).astype(float)

    def reduce(self, ufunc: Any) -> np.ndarray:
        """Each list reduced by a `ufunc` that skips NaN, such as `np.fmax`. An empty list gives NaN."""
        values = np.full(len(self.counts), np.nan)
        ufunc.at(values, self.event, self.flat)
        return values
