"""Columns that hold a list of weights for each event."""

from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.observables.particles import Jagged
from eftlearn.events.raw import MEND_THE_EVENT, require_finite


def usual_width(values: Jagged) -> int:
    """The commonest length of the lists that are not empty; 0 if all are."""
    lengths = values.counts[values.counts > 0]
    return int(np.bincount(lengths).argmax()) if lengths.size else 0


def rectangular(
    values: Any, name: str, first: int, width: int | None = None, remedy: str = MEND_THE_EVENT
) -> np.ndarray:
    """The lists of the column `name` as an array, (n, width). They must be finite and equally long.

    Args:
        first: How many events of the file come before these.
        width: By default, the usual length of the lists.
    """
    if not isinstance(values, Jagged):
        raise EftlearnError(f"{name} does not hold a list for each event. Name the right one with the option weights.")
    if width is None:
        width = usual_width(values)
    odd_rows = np.flatnonzero(values.counts != width)
    if odd_rows.size:
        row = odd_rows[0]
        raise EftlearnError(
            f"event {first + row + 1} has {values.counts[row]} entries in {name}, and others have {width}. {remedy}"
        )
    array = values.flat.reshape(len(values.counts), width)
    require_finite(array, f"An entry of {name}", first, remedy)
    return array
