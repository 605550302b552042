"""How finely weights were stored, and what that rounding can do to a fit."""

import numpy as np

ROUNDING_MARGIN = 4  # a term within this many times its estimated rounding error counts as 0
_MISFIT_MARGIN = 10  # a misfit gathers the rounding of several weights
_POINT_ROUNDING = 2e-6  # a header gives its points to 7 digits
_COARSEST = 5e-5  # round numbers look coarser than they are
_DOUBLE_PRECISION = 1e-14  # with the errors of a few operations
_WITHOUT_VALUES = 1e-15
_VALUES_TRIED = 2000
# The steps into which formats divide a mantissa: 5 to 12 printed digits, and 14 bits (NanoAOD) to single precision.
_DECIMAL_STEPS = 10.0 ** np.arange(4, 12)
_BINARY_STEPS = 2.0 ** np.arange(14, 24)


def rounding(values: np.ndarray) -> float:
    """The relative rounding of numbers that were printed to few digits or stored in few bits."""
    values = np.abs(values[values != 0][:_VALUES_TRIED])
    if not values.size:
        return _WITHOUT_VALUES
    decimal_mantissas = values / 10.0 ** np.floor(np.log10(values))
    binary_mantissas = 2 * np.frexp(values)[0]
    for mantissas, possible_steps in ((decimal_mantissas, _DECIMAL_STEPS), (binary_mantissas, _BINARY_STEPS)):
        for steps in possible_steps:
            in_steps = mantissas * steps
            if np.abs(in_steps - np.round(in_steps)).max() < _DOUBLE_PRECISION * steps:
                return min(0.5 / steps, _COARSEST)
    return _DOUBLE_PRECISION


def expected_misfit(precision: float) -> float:
    """The relative misfit that rounding alone can cause."""
    return _MISFIT_MARGIN * precision + _POINT_ROUNDING


def keep_sm_positive(terms: np.ndarray, weights: np.ndarray, spread: np.ndarray, precision: float) -> int:
    """Zero the SM terms that mere rounding of positive weights has made negative, and count those that are more so.

    Args:
        terms: (n, T), changed in place.
        weights: (n, k), from which they were fitted.
        spread: The sum of the sizes of the contributions to each SM term, (n,).
    """
    turned_negative = (terms[:, 0] < 0) & (weights >= 0).all(axis=1)
    within_rounding = -terms[:, 0] < (ROUNDING_MARGIN * precision + _POINT_ROUNDING) * spread
    terms[turned_negative & within_rounding, 0] = 0
    return int((turned_negative & ~within_rounding).sum())
