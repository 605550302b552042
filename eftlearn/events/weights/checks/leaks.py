"""Observables that are weights. Data have no weights, so a network that sees one learns the answer and not the physics.

Proportionality is asked for, not correlation: a good observable may well determine the weights. For other functions of
a weight, see `monotonic`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis, Point

EVENTS = 1000  # the first events stand for the file
FEWEST_EVENTS = 8  # fewer may be proportional by chance
MOST_POINTS = 300  # bounds the time that a search takes
_MOST_TERMS = 300  # likewise
_EVENTS_PER_TERM = 3  # with fewer, a fit of the terms to a column proves little
_QUICK_LOOK_EVENTS = 32
_TOLERANCE = 1e-3  # relative; well above the rounding of any format
_NEARLY_ALL = 0.9  # of the events, since a few may have been clipped or filled in
_LEAST_SQUARE_SHARE = 10 * _TOLERANCE  # smaller square terms in a fit may be its error
_RANK_CUT_OFF = 1e-7  # terms that agree this well are one term, to the 8 digits of an LHE weight
_NEGLIGIBLE_COEFFICIENT = 1e-6  # of the largest at a fitted point
_MOST_LISTED = 8
_TINY = 1e-300


class _Match(NamedTuple):
    """The column of that number is proportional to the weight of that description."""

    column: int
    weight: str


def find_leaks(
    observables: Mapping[str, np.ndarray],
    terms: np.ndarray,
    basis: Basis,
    points: Sequence[Point] = (),
    others: Mapping[str, np.ndarray] | None = None,
    nominal: np.ndarray | None = None,
) -> dict[str, str]:
    """Each observable that is a weight, a ratio of weights or the logarithm of one, with which that is.

    Args:
        terms: (n, T), of the same events as everything else.
        points: Where weights are likely to have been stored. Others are found if the square terms show there.
        others: Further weights by their description, such as variations.
        nominal: The generator's weight, if it is not the SM's.
    """
    terms = terms[:EVENTS]
    if len(terms) < FEWEST_EVENTS or not observables:
        return {}
    weights = _known_weights(terms, basis, points, others or {})
    names = list(observables)
    leaks: dict[str, str] = {}
    with np.errstate(all="ignore"):
        for prefix, values in _with_logarithms_undone(observables).items():
            for suffix, denominator in _denominators(terms, nominal).items():
                matches = [
                    *_matches_among(weights, values, denominator),
                    *_matches_at_any_point(terms, basis, values, denominator),
                ]
                for match in matches:
                    leaks.setdefault(names[match.column], prefix + match.weight + suffix)
    return leaks


def leak_message(leaks: Mapping[str, str], names: Iterable[str]) -> str:
    """The first of `names`, with what it is, and the others."""
    first, *rest = names
    message = f"{first} is {leaks[first]}"
    if rest:
        message += f" (and likewise {', '.join(rest[:_MOST_LISTED])})"
    return message


def weight_at(point: Point) -> str:
    """How a message calls the weight at `point`."""
    largest = max(map(abs, point.values()), default=0.0)
    values = [f"{name} = {c:.3g}" for name, c in point.items() if abs(c) > _NEGLIGIBLE_COEFFICIENT * largest]
    return f"the weight at {', '.join(values)}" if values else "the SM weight"


def _known_weights(
    terms: np.ndarray, basis: Basis, points: Sequence[Point], others: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The weights at the SM and at `points`, and the `others`, each (n,), by their description."""
    weights = {weight_at(point): basis.evaluate(terms, point) for point in [{}, *points[:MOST_POINTS]]}
    for description in list(others)[:MOST_POINTS]:
        weights[description] = others[description][:EVENTS]
    return weights


def _with_logarithms_undone(observables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The observables as they are and exponentiated, each (n, m), by the words that begin a description."""
    values = np.array([column[:EVENTS] for column in observables.values()]).T
    exponents = values - values.max(axis=0)  # against overflow; a constant factor does not matter
    return {"": values, "the logarithm of ": np.exp(exponents), "the decimal logarithm of ": 10**exponents}


def _denominators(terms: np.ndarray, nominal: np.ndarray | None) -> dict[str, np.ndarray]:
    """What a weight may have been divided by, each (n,), by the words that end a description."""
    denominators = {"": np.ones(len(terms)), " over the SM weight": terms[:, 0]}
    if nominal is not None:
        denominators[" over the nominal weight"] = nominal[:EVENTS]
    return denominators


def _matches_among(weights: Mapping[str, np.ndarray], values: np.ndarray, denominator: np.ndarray) -> Iterator[_Match]:
    """The columns of `values`, (n, m), that are proportional to one of `weights` over `denominator`, (n,)."""
    descriptions = list(weights)
    table = np.array(list(weights.values())).T
    numerators = values * denominator[:, None]
    cosines = _unit_columns(numerators).T @ _unit_columns(table)
    nearest = np.abs(cosines).argmax(axis=1)
    for column in np.flatnonzero(_may_be_proportional(numerators, table[:, nearest])).tolist():
        if _is_proportional(values[:, column], table[:, nearest[column]] / denominator):
            yield _Match(column, descriptions[nearest[column]])


def _matches_at_any_point(
    terms: np.ndarray, basis: Basis, values: np.ndarray, denominator: np.ndarray
) -> Iterator[_Match]:
    """The columns of `values`, (n, m), that are proportional to the weight at some point over `denominator`, (n,)."""
    for column, c in _suggested_points(values * denominator[:, None], terms, basis).items():
        if _is_proportional(values[:, column], basis.evaluate(terms, c) / denominator):
            yield _Match(column, weight_at(basis.point(c)))


def _suggested_points(columns: np.ndarray, terms: np.ndarray, basis: Basis) -> dict[int, np.ndarray]:
    """For each column that is a combination of the terms with square ones among them, the point c, (d,).

    The weight at c is the combination 1, c_i, c_i c_j, so c is the linear factors over the constant one.
    """
    if not 1 < basis.n_terms <= min(_MOST_TERMS, len(terms) // _EVENTS_PER_TERM):
        return {}
    # Events and terms are brought to one size, so that none dominates the fit.
    event_scales = 1 / np.maximum(np.abs(terms).sum(axis=1, keepdims=True), _TINY)
    term_sizes = np.maximum(np.linalg.norm(terms * event_scales, axis=0), _TINY)
    design = terms * event_scales / term_sizes
    targets = np.nan_to_num(columns * event_scales, posinf=0, neginf=0)
    shares = np.linalg.lstsq(design, targets, rcond=_RANK_CUT_OFF)[0]

    square_shares = np.linalg.norm(shares[basis.degrees == 2], axis=0)
    has_squares = square_shares > _LEAST_SQUARE_SHARE * np.linalg.norm(shares, axis=0)
    fits = np.linalg.norm(design @ shares - targets, axis=0) < _TOLERANCE * np.linalg.norm(targets, axis=0)
    factors = shares / term_sizes[:, None]
    points = factors[1 : len(basis) + 1] / factors[0]
    found = np.flatnonzero(has_squares & fits & np.isfinite(points).all(axis=0))
    return {column: points[:, column] for column in found.tolist()}


def _may_be_proportional(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A quick look at a few events: whether most share one ratio, for each column of `x` and `y`, (n, m)."""
    ratios = np.sort(x[:_QUICK_LOOK_EVENTS] / y[:_QUICK_LOOK_EVENTS], axis=0)
    gaps = np.abs(np.diff(ratios, axis=0) / ratios[1:])
    return np.mean(gaps > 2 * _TOLERANCE, axis=0) < 0.5


def _is_proportional(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether x / y is constant in nearly all events.

    Two columns that are nearly constant would pass that, so it must also hold where `x` departs from its usual value,
    and there to a tenth of the departure.
    """
    usable = np.isfinite(y) & (y != 0)
    x = x[usable]
    if len(x) < FEWEST_EVENTS:
        return False
    ratio = x / y[usable]
    miss = np.abs(ratio / np.median(ratio) - 1)
    departure = np.abs(x / np.median(x) - 1)
    departs = departure > _TOLERANCE
    follows = miss[departs] < np.minimum(_TOLERANCE, departure[departs] / 10)
    enough_follow = follows.sum() >= max(FEWEST_EVENTS - 2, _NEARLY_ALL * departs.sum())
    return bool(np.mean(miss < _TOLERANCE) > _NEARLY_ALL and enough_follow)


def _unit_columns(columns: np.ndarray) -> np.ndarray:
    return np.nan_to_num(columns / np.linalg.norm(columns, axis=0))
