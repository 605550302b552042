"""Observables that are weights. Data have no weights, so a network that sees one learns the answer and not the physics.

Proportionality is asked for, not correlation: a good observable may well determine the weights. For other functions of
a weight, see `monotonic`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from eftlearn.common.polynomial import Basis, Point

EVENTS = 1000
_FEWEST = 8
_MOST_POINTS = _MOST_TERMS = 300
_ALIKE = 1e-3
_W_PREFIX = re.compile(r"(?:w|rw|wt)[_ ].+|(?:w|rw|wt)\d+", re.IGNORECASE)
_OF_A_W_BOSON = re.compile(r"w\d?_(pt|eta|phi|mass|mt|y|rapidity|p[xyz]|e|energy|charge|q|(cos|sin|theta|d).*)", re.I)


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
    if len(terms) < _FEWEST or not observables:
        return {}
    sm = terms[:, 0]
    denominators = {"": np.ones(len(sm)), " over the SM weight": sm}
    if nominal is not None:
        denominators[" over the nominal weight"] = nominal[:EVENTS]
    known = {weight_at(point): basis.evaluate(terms, point) for point in [{}, *points[:_MOST_POINTS]]}
    known |= {name: values[:EVENTS] for name, values in list((others or {}).items())[:_MOST_POINTS]}
    found: dict[str, str] = {}
    names = list(observables)
    plain = np.array([observables[name][:EVENTS] for name in names]).T
    with np.errstate(all="ignore"):
        shifted = plain - plain.max(axis=0)
        forms = {"": plain, "the logarithm of ": np.exp(shifted), "the decimal logarithm of ": 10**shifted}
        labels, weights = list(known), np.array(list(known.values())).T
        for form, values in forms.items():
            for over, denominator in denominators.items():
                columns = values * denominator[:, None]
                nearest = np.abs(_unit(columns).T @ _unit(weights)).argmax(axis=1)
                for i in np.flatnonzero(_promising(columns, weights[:, nearest])).tolist():
                    if _proportional(values[:, i], weights[:, nearest[i]] / denominator):
                        found.setdefault(names[i], form + labels[nearest[i]] + over)
                for i, c in _points_behind(columns, terms, basis).items():
                    if _proportional(values[:, i], basis.evaluate(terms, c) / denominator):
                        found.setdefault(names[i], form + weight_at(basis.point(c)) + over)
    return found


def find_suspects(columns: Mapping[str, np.ndarray], nominal: np.ndarray) -> dict[str, str]:
    """Each column of a table that looks like a weight of unknown meaning or an event number, with which."""
    rows = np.flatnonzero(nominal[:EVENTS])
    if not rows.size:
        return {}
    nominal, found = nominal[rows], {}
    spread = np.log(np.abs(nominal)).std()
    for name, column in columns.items():
        x = column[rows]
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(np.log10(x / nominal), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        near = np.abs(logs) < 1
        if _W_PREFIX.fullmatch(name) and not _OF_A_W_BOSON.fullmatch(name):
            like_weight = near.mean() > 0.5 or np.mean((x > 0.1) & (x < 10)) > 0.8
        else:  # without a hint in the name, it must share the nominal weight's small size or follow its changes
            follows = near.any() and np.log(10) * logs[near].std() < spread / 2
            size = np.abs(nominal).max()
            small = size < 1e-3 or (size < 0.1 and np.mean(np.abs(logs) < 0.5) > 0.9)
            like_weight = (
                len(x) >= 3 * _FEWEST and near.mean() > 0.9 and abs(np.median(logs)) < 0.3 and (small or follows)
            )
        if like_weight:
            found[name] = "like a weight in its values"
        elif len(columns) > 1 and len(x) >= 100 and not (x % 1).any() and (np.diff(x) > 0).all():
            found[name] = "like an event number in its values"
    return found


def leak_message(leaks: Mapping[str, str], names: Iterable[str]) -> str:
    """The first of `names`, with what it is, and the others."""
    first, *rest = names
    return f"{first} is {leaks[first]}" + (f" (and likewise {', '.join(rest[:8])})" if rest else "")


def _points_behind(columns: np.ndarray, terms: np.ndarray, basis: Basis) -> dict[int, np.ndarray]:
    """For each column that is a combination of the terms with square ones among them, the point that it suggests."""
    if not 1 < basis.n_terms <= min(_MOST_TERMS, len(terms) // 3):
        return {}
    rows = 1 / np.maximum(np.abs(terms).sum(axis=1, keepdims=True), 1e-300)  # so that no event dominates
    sizes = np.maximum(np.linalg.norm(terms * rows, axis=0), 1e-300)
    targets = np.nan_to_num(columns * rows, posinf=0, neginf=0)
    shares = np.linalg.lstsq(terms * rows / sizes, targets, rcond=1e-7)[0]
    quadratic = np.linalg.norm(shares[basis.degrees == 2], axis=0) > 10 * _ALIKE * np.linalg.norm(shares, axis=0)
    misses = np.linalg.norm(terms * rows / sizes @ shares - targets, axis=0)
    quadratic &= misses < _ALIKE * np.linalg.norm(targets, axis=0)
    points = (shares / sizes[:, None])[1 : len(basis) + 1] / (shares[0] / sizes[0])
    return {int(i): points[:, i] for i in np.flatnonzero(quadratic & np.isfinite(points).all(axis=0))}


def _promising(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A quick look at a few events: whether each column of `x` may be proportional to that of `y`."""
    ratios = np.sort(x[:32] / y[:32], axis=0)
    return np.mean(np.abs(np.diff(ratios, axis=0) / ratios[1:]) > 2 * _ALIKE, axis=0) < 0.5


def _proportional(x: np.ndarray, y: np.ndarray) -> bool:
    """In nine of ten events, also among those where `x` departs from its usual value, of which there must be some."""
    x, y = (values[np.isfinite(y) & (y != 0)] for values in (x, y))
    if len(x) < _FEWEST:
        return False
    miss, departure = np.abs(x / y / np.median(x / y) - 1), np.abs(x / np.median(x) - 1)
    telling = departure > _ALIKE
    close = miss[telling] < np.minimum(_ALIKE, departure[telling] / 10)
    return bool(np.mean(miss < _ALIKE) > 0.9 and close.sum() >= max(_FEWEST - 2, 0.9 * telling.sum()))


def _unit(columns: np.ndarray) -> np.ndarray:
    return np.nan_to_num(columns / np.linalg.norm(columns, axis=0))


def weight_at(point: Point) -> str:
    values = ", ".join(
        f"{name} = {c:.3g}" for name, c in point.items() if abs(c) > 1e-6 * max(map(abs, point.values()))
    )
    return f"the weight at {values}" if values else "the SM weight"
