"""Small corrections to 1 / p that give the kept events the cross section of all events, at every point.

The kept events estimate the sum of the terms by sum_i u_i, with u_i = w_i / p_i. We multiply u_i by

    g_i = 1 + (1 - p_i) lambda . u_i,  held between 1/2 and 2,  with lambda such that  sum_i g_i u_i = sum of all w.

This is calibration by truncated regression (Deville and Sarndal, "Calibration estimators in survey sampling"). The
factor 1 - p_i is an event's share of the variance that thinning adds, so one that was kept for certain is not changed.
For T terms and n events, g - 1 is about sqrt(T / n).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eftlearn.common.streaming import row_blocks

_BOUNDS = (0.5, 2.0)  # of g. A need for more shows too few events for the terms, and would add noise to remove noise.
_MOST_STEPS = 10  # one is enough unless some g meets a bound
_SAME_TERM = 1e-12  # of an eigenvalue: terms that agree to six digits, as for a coefficient that only rescales, are one
_EXACT = 1e-6  # of a term's size S


class Calibration(NamedTuple):
    """g, (n,), and which terms have their exact sum with it, (T,)."""

    corrections: np.ndarray
    is_exact: np.ndarray


def calibrate(
    estimates: np.ndarray, probabilities: np.ndarray, totals: np.ndarray, choices: Sequence[np.ndarray]
) -> Calibration:
    """For the first of the `choices` of terms that the bounds allow, and failing all, for none.

    Args:
        estimates: u / S of the kept events, (n, T).
        probabilities: Their p, (n,).
        totals: The sum of w / S over all events, (T,).
        choices: Masks, each (T,).
    """
    solutions = (_corrections(estimates, probabilities, totals, chosen) for chosen in choices)
    corrections = next((found for found in solutions if found is not None), np.ones(len(estimates)))
    return Calibration(corrections, np.abs(totals - corrections @ estimates) < _EXACT)


def _corrections(
    estimates: np.ndarray, probabilities: np.ndarray, totals: np.ndarray, chosen: np.ndarray
) -> np.ndarray | None:
    """g, (n,), by Newton's method in the lambda of the `chosen` terms, (T,). None if it finds no solution."""
    slopes = np.zeros(len(totals))
    for _ in range(_MOST_STEPS):
        unbounded = 1 + (1 - probabilities) * (estimates @ slopes)
        corrections = unbounded.clip(*_BOUNDS)
        gaps = (totals - corrections @ estimates)[chosen]
        if np.abs(gaps).max() < _EXACT:
            return corrections
        jacobian = _outer_sum(estimates, np.where(corrections == unbounded, 1 - probabilities, 0))
        slopes[chosen] += np.linalg.lstsq(jacobian[np.ix_(chosen, chosen)], gaps, rcond=_SAME_TERM)[0]
    return None


def _outer_sum(estimates: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """sum_i factor_i u_i u_i^T, (T, T)."""
    n_terms = estimates.shape[1]
    total = np.zeros((n_terms, n_terms))
    for rows in row_blocks(*estimates.shape):
        total += (estimates[rows].T * factors[rows]) @ estimates[rows]
    return total
