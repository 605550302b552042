"""Checks of the simple arguments that the tests and limits share."""

from collections.abc import Mapping

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.errors import EftlearnError

# A coefficient's name, or a point u for the line c = t * u.
Direction = str | Point


def line_vector(basis: Basis, direction: Direction) -> np.ndarray:
    """A coefficient's name or a point as an array, (d,), which must not be the SM."""
    point = direction if isinstance(direction, Mapping) else {str(direction): 1.0}
    u = basis.vector(point)
    if not u.any():
        raise EftlearnError(f"{basis.point(u)} is the SM itself. Give a coefficient that is not 0.")
    return u


def confidence_level(cl: float) -> float:
    if not (isinstance(cl, float | np.floating) and 0.5 < cl < 1 - 1e-9):
        raise EftlearnError(f"The confidence level is {cl!r}. Give a number between 0.5 and 1, such as 0.95.")
    return float(cl)


def whole_number(value: float, what: str, least: int) -> int:
    """A count, which may be written as 1e4."""
    if not (isinstance(value, int | float | np.number) and value >= least and value % 1 == 0):
        raise EftlearnError(f"{what} is {value!r}. Give a whole number of at least {least}.")
    return int(value)
