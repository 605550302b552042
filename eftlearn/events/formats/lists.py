"""Columns that hold a list of weights for each event."""

from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.observables.particles import Jagged
from eftlearn.events.raw import require_finite


def usual_width(values: Jagged) -> int:
    """The commonest length of the lists that are not empty; 0 if all are."""
    lengths = values.counts[values.counts > 0]
    return int(np.bincount(lengths).argmax()) if lengths.size else 0


def rectangular(
    values: Any, name: str, first: int, width: int | None = None, remedy: str = "Remove or mend that event."
) -> np.ndarray:
    """A list of finite numbers for each of the events after the first `first` as an array, (n, width)."""
    if not isinstance(values, Jagged):
        raise EftlearnError(f"{name} does not hold a list for each event. Name the right one with the option weights.")
    width = usual_width(values) if width is None else width
    if (odd := np.flatnonzero(values.counts != width)).size:
        raise EftlearnError(
            f"event {first + odd[0] + 1} has {values.counts[odd[0]]} entries in {name}, "
            f"and others have {width}. {remedy}"
        )
    array = values.flat.reshape(len(values.counts), width)
    require_finite(array, f"An entry of {name}", first, remedy)
    return array
