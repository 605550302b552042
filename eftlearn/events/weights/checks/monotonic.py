"""Observables that rise or fall with a weight, or with the ratio of two, whatever the function.

Equal ranks alone prove nothing: with one phase-space variable, that variable orders the weights too. But it then also
determines those at other points, as smoothly and as simply. A function of the weight at one point does not.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.events.weights.checks.leaks import weight_at

_EVENTS, _FEWEST = 400, 20
_MOST_POINTS, _MOST_PAIRED = 300, 16
_RANK_CORRELATION = 0.999
_EXACT = 2e-5  # of the spread of a weight
_Curve = Callable[[np.ndarray], np.ndarray]
# Functions of the observable and of the weight between which a straight line is a common way to write a weight.
_LINES: list[tuple[_Curve, _Curve]] = [
    (np.positive, np.positive),
    (np.positive, np.log),
    (np.positive, np.log1p),
    (np.positive, lambda ratio: 1 / (1 + ratio)),
    (np.log, np.log),
]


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
    away = [point for point in points if any(point.values())][:_MOST_POINTS]
    if len(rows) < _FEWEST or not (observables and away):
        return {}
    terms, every = terms[rows], [{}, *away]
    vectors = np.array([basis.vector(point) for point in every])
    weights = terms @ basis.monomials(vectors).T
    paired = range(1, min(len(every), _MOST_PAIRED))
    candidates: list[tuple[int, int, Callable[..., np.ndarray]]]
    candidates = [(i, 0, join) for i in range(1, len(every)) for join in (np.divide, np.subtract)]
    candidates += [(i, j, np.divide) for i, j in combinations(paired, 2)]
    # A bias makes the nominal weight a function of a good observable.
    candidates += [
        (i, 0, _first)
        for i in range(1, len(every))
        if nominal is None or not np.allclose(weights[:, i], nominal[rows], 1e-3, 0)
    ]
    found: dict[str, str] = {}
    columns = np.array([values[rows] for values in observables.values()]).T
    with np.errstate(all="ignore"):
        values = np.nan_to_num([join(weights[:, i], weights[:, j]) for i, j, join in candidates]).T
        correlations = np.abs(_unit_ranks(columns).T @ _unit_ranks(values))
        for name, x, own in zip(observables, columns.T, correlations, strict=True):
            for k in [k for k in np.argsort(-own, kind="stable")[:5] if own[k] > _RANK_CORRELATION]:
                i, j, join = candidates[k]
                # With all coefficients halved, and with the first alone.
                shrunk = (0.5, np.where(np.arange(len(basis)) == np.flatnonzero(vectors[i])[0], 0.5, 1))
                nearby = [join(*basis.monomials(vectors[[i, j]] * factor) @ terms.T) for factor in shrunk]
                if _singles_out(x, values[:, k], nearby):
                    found[name] = f"a function of {weight_at(every[i])}" + f" over {weight_at(every[j])}" * (j > 0)
                    break
    return found


def _first(weight: np.ndarray, _: np.ndarray) -> np.ndarray:
    return weight


def _singles_out(x: np.ndarray, weight: np.ndarray, nearby: Sequence[np.ndarray]) -> bool:
    """Whether `x` fixes `weight`, and one of the `nearby` weights far less well."""
    order = np.unique(x, return_index=True)[1]
    if _turns(own := np.diff(weight[order])) < 0.02:
        for other in (np.diff(values[order]) for values in nearby):
            if _turns(other) > 0.4 and np.median(np.abs(other)) > 0.3 * np.median(np.abs(own)):
                return True
    for f, g in _LINES:
        exact = _EXACT * g(weight).std()
        if _miss(f(x), g(weight)) < exact and any(_miss(f(x), g(other)) > 30 * exact for other in nearby):
            return True
    return False


def _turns(steps: np.ndarray) -> float:
    """The share of the steps that reverse the one before: about 0 along a smooth curve, and 2/3 for noise."""
    return float(np.mean(steps[1:] * steps[:-1] < 0))


def _miss(x: np.ndarray, y: np.ndarray) -> float:
    """How far `y` typically lies from a straight line in `x`. NaN if that is not defined."""
    x, y = x - x.mean(), y - y.mean()
    return float(np.abs(y - x * (x @ y) / (x @ x)).mean())


def _unit_ranks(columns: np.ndarray) -> np.ndarray:
    """Centred and of length 1, so that products are rank correlations. A column with few values gives 0."""
    order = np.argsort(columns, axis=0, kind="stable")
    ranks = np.argsort(order, axis=0) - (len(columns) - 1) / 2
    varied = (np.diff(np.take_along_axis(columns, order, axis=0), axis=0) > 0).sum(axis=0) >= _FEWEST - 1
    return ranks * varied / np.linalg.norm(ranks, axis=0)
