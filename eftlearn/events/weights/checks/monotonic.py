"""Observables that rise or fall with a weight, or with the ratio of two, whatever the function.

Equal ranks alone prove nothing: with one phase-space variable, that variable orders the weights too. But it then also
determines those at other points, as smoothly and as simply. A function of the weight at one point does not.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.events.weights.checks.leaks import MOST_POINTS, weight_at

# These three bound the time that the search takes.
_EVENTS = 400
_MOST_PAIRED_POINTS = 16
_MOST_TRIED_PER_OBSERVABLE = 5

_FEWEST_EVENTS = 20  # the ranks of fewer may agree by chance
_LEAST_RANK_CORRELATION = 0.999  # below 1, since rounding swaps neighbours
_SAME_WEIGHT = 1e-3  # relative; well above the rounding of any format
# The share of steps that reverse the one before is about 0 along a smooth curve, and 2/3 for noise.
_SMOOTH_TURNS = 0.02
_NOISY_TURNS = 0.4
_LEAST_NOISE = 0.3  # of the steps of the smooth curve; less may be rounding
_ON_THE_LINE = 2e-5  # of the spread of a weight: the rounding of a column with few digits
_OFF_THE_LINE = 30  # times that

_SM = 0  # its place among the points


class _Axes(NamedTuple):
    """Functions of the observable and of the weight between which a straight line is a common way to store a weight."""

    of_observable: Callable[[np.ndarray], np.ndarray]
    of_weight: Callable[[np.ndarray], np.ndarray]


_STRAIGHTENING_AXES = [
    _Axes(np.positive, np.positive),
    _Axes(np.positive, np.log),
    _Axes(np.positive, np.log1p),
    _Axes(np.positive, lambda ratio: 1 / (1 + ratio)),
    _Axes(np.log, np.log),
]


@dataclass(frozen=True)
class _Candidate:
    """What an observable may be a function of: the weights at two points, given by their places, and how they join."""

    point: int
    reference: int
    join: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def values(self, weights: np.ndarray) -> np.ndarray:
        """(n,), from the `weights` at all points, (n, k)."""
        return self.join(weights[:, self.point], weights[:, self.reference])

    def values_nearby(self, terms: np.ndarray, basis: Basis, points: Sequence[Point]) -> list[np.ndarray]:
        """The same with all coefficients halved, and with only the first that is on."""
        c = np.array([basis.vector(points[self.point]), basis.vector(points[self.reference])])
        first_halved = np.ones(len(basis))
        first_halved[np.flatnonzero(c[0])[0]] = 0.5
        return [self.join(*(basis.monomials(c * factor) @ terms.T)) for factor in (0.5, first_halved)]

    def describe(self, points: Sequence[Point]) -> str:
        text = f"a function of {weight_at(points[self.point])}"
        return text if self.reference == _SM else f"{text} over {weight_at(points[self.reference])}"


def functions_of_weights(
    observables: Mapping[str, np.ndarray],
    terms: np.ndarray,
    basis: Basis,
    points: Sequence[Point],
    nominal: np.ndarray | None = None,
) -> dict[str, str]:
    """Each such observable, with what it is.

    Args:
        terms: (n, T), of the same events as the observables and the `nominal` weight.
        points: Where weights were stored.
    """
    rows = np.flatnonzero(terms[:_EVENTS, 0])
    points = _sm_first(points)
    if len(rows) < _FEWEST_EVENTS or not observables or len(points) == 1:
        return {}
    terms = terms[rows]
    weights = terms @ basis.monomials(np.array([basis.vector(point) for point in points])).T
    candidates = _candidates(weights, None if nominal is None else nominal[rows])
    observables = {name: column[rows] for name, column in observables.items()}
    found = {}
    with np.errstate(all="ignore"):
        for name, alike in _with_equal_ranks(observables, candidates, weights).items():
            for candidate in alike:
                nearby = candidate.values_nearby(terms, basis, points)
                if _singles_out(observables[name], np.nan_to_num(candidate.values(weights)), nearby):
                    found[name] = candidate.describe(points)
                    break
    return found


def _sm_first(points: Sequence[Point]) -> list[Point]:
    away_from_sm = [point for point in points if any(point.values())]
    return [{}, *away_from_sm[:MOST_POINTS]]


def _candidates(weights: np.ndarray, nominal: np.ndarray | None) -> list[_Candidate]:
    """Of the `weights`, (n, k): each over the SM's and less the SM's, the ratios of pairs, and each alone."""
    away_from_sm = range(1, weights.shape[1])
    candidates = [_Candidate(point, _SM, join) for point in away_from_sm for join in (np.divide, np.subtract)]
    for point, reference in combinations(away_from_sm[: _MOST_PAIRED_POINTS - 1], 2):
        candidates.append(_Candidate(point, reference, np.divide))
    for point in away_from_sm:
        # A bias makes the nominal weight a function of a good observable.
        if nominal is None or not np.allclose(weights[:, point], nominal, rtol=_SAME_WEIGHT, atol=0):
            candidates.append(_Candidate(point, _SM, lambda weight, _: weight))
    return candidates


def _with_equal_ranks(
    observables: Mapping[str, np.ndarray], candidates: Sequence[_Candidate], weights: np.ndarray
) -> dict[str, list[_Candidate]]:
    """For each observable, the candidates that order the events as it does or in reverse, the best first."""
    observable_ranks = _unit_ranks(np.array(list(observables.values())).T)
    candidate_ranks = _unit_ranks(np.nan_to_num([candidate.values(weights) for candidate in candidates]).T)
    alike = {}
    for name, correlations in zip(observables, np.abs(observable_ranks.T @ candidate_ranks), strict=True):
        best = np.argsort(-correlations, kind="stable")[:_MOST_TRIED_PER_OBSERVABLE]
        alike[name] = [candidates[k] for k in best if correlations[k] > _LEAST_RANK_CORRELATION]
    return alike


def _singles_out(x: np.ndarray, weight: np.ndarray, nearby: Sequence[np.ndarray]) -> bool:
    """Whether `x` fixes `weight`, and one of the `nearby` weights far less well. Each is (n,)."""
    if _alone_is_smooth(x, weight, nearby):
        return True
    return any(_alone_is_straight(x, weight, nearby, axes) for axes in _STRAIGHTENING_AXES)


def _alone_is_smooth(x: np.ndarray, weight: np.ndarray, nearby: Sequence[np.ndarray]) -> bool:
    _, by_x = np.unique(x, return_index=True)
    steps = np.diff(weight[by_x])
    if not _share_of_turns(steps) < _SMOOTH_TURNS:
        return False
    for other in nearby:
        other_steps = np.diff(other[by_x])
        is_large = np.median(np.abs(other_steps)) > _LEAST_NOISE * np.median(np.abs(steps))
        if is_large and _share_of_turns(other_steps) > _NOISY_TURNS:
            return True
    return False


def _alone_is_straight(x: np.ndarray, weight: np.ndarray, nearby: Sequence[np.ndarray], axes: _Axes) -> bool:
    x = axes.of_observable(x)
    y = axes.of_weight(weight)
    tolerance = _ON_THE_LINE * y.std()
    if not _distance_from_line(x, y) < tolerance:
        return False
    return any(_distance_from_line(x, axes.of_weight(other)) > _OFF_THE_LINE * tolerance for other in nearby)


def _share_of_turns(steps: np.ndarray) -> float:
    return float(np.mean(steps[1:] * steps[:-1] < 0))


def _distance_from_line(x: np.ndarray, y: np.ndarray) -> float:
    """How far `y` typically lies from its least-squares line in `x`. NaN if that is not defined."""
    x = x - x.mean()
    y = y - y.mean()
    return float(np.abs(y - x * (x @ y) / (x @ x)).mean())


def _unit_ranks(columns: np.ndarray) -> np.ndarray:
    """Centred and of length 1, so that products are rank correlations. A column with few values gives 0."""
    order = np.argsort(columns, axis=0, kind="stable")
    ranks = np.argsort(order, axis=0) - (len(columns) - 1) / 2
    rises = np.diff(np.take_along_axis(columns, order, axis=0), axis=0) > 0
    n_distinct = 1 + rises.sum(axis=0)
    return np.where(n_distinct >= _FEWEST_EVENTS, ranks / np.linalg.norm(ranks, axis=0), 0.0)
