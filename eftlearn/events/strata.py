"""Dividing a sample so that each process and each slice keeps its own cross section in every part.

A *stratum* is a set of events with a cross section of its own: a process, or a slice or file of it that was added.
A part that holds n of a stratum's N events multiplies the weights of event i by

    g_i = (N / n) exp(lambda w_i),    with lambda such that    sum_i g_i w_i = sigma,

where w_i is the SM weight and sigma the SM cross section of the stratum. This is calibration by raking (Deville and
Sarndal, "Calibration estimators in survey sampling"). With equal weights it is one factor. With unequal ones, the heavy
events make up for their own luck, so a sum over any bin varies less than its squared weights say. One common factor
would carry that luck into bins whose own Monte Carlo error is small.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

# Exponents are capped here, far beyond any solution, so that the search for lambda does not overflow.
_LARGEST_EXPONENT = 200.0
# A sum that is off by less than this share of the absolute weights is off by rounding alone.
_ROUNDING = 1e-13


def rows_by_stratum(strata: np.ndarray, n_strata: int) -> list[np.ndarray]:
    """The rows of each stratum, in their order, given the stratum of each event, (n,)."""
    if n_strata == 1:
        return [np.arange(len(strata))]
    order = np.argsort(strata, kind="stable")
    ends = np.cumsum(np.bincount(strata, minlength=n_strata))
    return np.split(order, ends[:-1])


def calibration_factors(weights: np.ndarray, n_whole: int, cross_section: float) -> np.ndarray | None:
    """g, (n,), for the SM `weights`, (n,), of a part of a stratum. None if no positive factors give its cross section.

    >>> calibration_factors(np.array([1.0, 1.0]), 10, 10.0)
    array([5., 5.])
    """
    if not len(weights):
        return None
    base = n_whole / len(weights)
    target = cross_section / base
    if abs(weights.sum() - target) <= _ROUNDING * np.abs(weights).sum():
        return np.full(len(weights), base)
    if not _is_within_reach(weights, target):
        return None
    unit = np.abs(weights).max()
    scaled = weights / unit
    return base * _tilt(scaled, _solve_for_lambda(scaled, target / unit))


def _is_within_reach(weights: np.ndarray, target: float) -> bool:
    """Whether positive factors can make the weights sum to the target."""
    has_positive = bool(weights.max() > 0)
    has_negative = bool(weights.min() < 0)
    if target == 0:
        return has_positive and has_negative
    return has_positive if target > 0 else has_negative


def _tilt(weights: np.ndarray, slope: float) -> np.ndarray:
    return np.exp(np.minimum(slope * weights, _LARGEST_EXPONENT))


def _solve_for_lambda(weights: np.ndarray, target: float) -> float:
    """The root of sum w exp(lambda w) = target, whose left side rises with lambda."""

    def excess(slope: float) -> float:
        return float(weights @ _tilt(weights, slope)) - target

    direction = -np.sign(excess(0.0))
    bound = direction
    while direction * excess(bound) < 0:
        bound *= 2
    return float(optimize.brentq(excess, 0.0, bound, xtol=1e-15, maxiter=1000))


def stratified_order(strata: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """An order of shuffled events, (n,), in which consecutive parts of these `sizes` have their share of each stratum.

    Each part begins with one event of each stratum. A stratum with fewer events than there are parts serves the first.

    >>> stratified_order(np.array([0, 0, 0, 0, 1, 1]), [3, 3])
    array([0, 4, 2, 1, 5, 3])
    """
    members = rows_by_stratum(strata, int(strata.max(initial=0)) + 1)
    if len(members) == 1:
        return members[0]
    reserved = _one_of_each(members, sizes)
    taken = np.zeros(len(strata), bool)
    for rows in reserved:
        taken[rows] = True
    rest = _evenly_mixed([rows[~taken[rows]] for rows in members])
    still_needed = [size - len(rows) for size, rows in zip(sizes, reserved, strict=True)]
    *fillings, unused = np.split(rest, np.cumsum(still_needed))
    parts = [np.concatenate(pair) for pair in zip(reserved, fillings, strict=True)]
    return np.concatenate([*parts, unused])


def _one_of_each(members: Sequence[np.ndarray], sizes: Sequence[int]) -> list[np.ndarray]:
    """For each part, one row of every stratum, as far as the part has room and the stratum has events."""
    reserved = []
    turn = 0
    for size in sizes:
        available = [rows[turn] for rows in members if turn < len(rows)]
        reserved.append(np.array(available[:size], np.intp))
        if size:
            turn += 1
    return reserved


def _evenly_mixed(members: Sequence[np.ndarray]) -> np.ndarray:
    """The rows of all strata, in an order in which each stratum recurs at even intervals."""
    places = [(np.arange(len(rows)) + 0.5) / max(len(rows), 1) for rows in members]
    return np.concatenate(members)[np.argsort(np.concatenate(places), kind="stable")]
