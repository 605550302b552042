"""Which lines through the SM get limits beside the coefficients' own, and which planes get contours."""

from itertools import combinations

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.errors import EftlearnError
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Study

_MOST_PAIRS = 10  # all the pairs of five coefficients
_PAIRS_OF_MANY = 6  # two rows of a figure

Pair = tuple[str, str]


def directions_of(basis: Basis, options: Analysis) -> dict[str, Point]:
    """The further directions by their labels: those asked for or, with two coefficients, the paper's diagonals."""
    if options.directions != "auto":
        vectors = [basis.vector(direction) for direction in options.directions or ()]
    elif len(basis) == 2:
        vectors = [np.array([1.0, 1.0]), np.array([-1.0, 1.0])]
    else:
        vectors = []
    if not all(vector.any() for vector in vectors):
        raise EftlearnError("analysis.directions: one of them is the SM. Give a coefficient that is not 0.")
    return {_line_label(point): point for point in map(basis.named, vectors)}


def pairs_asked(basis: Basis, options: Analysis) -> list[Pair]:
    """The pairs that `analysis.contours` names, or among which it leaves the choice."""
    if options.contours is None:
        return []
    if not isinstance(options.contours, list):
        return list(combinations(basis.names, 2))
    pairs = []
    for given in options.contours:
        names = basis.subset(given).names
        if len(names) != 2:
            raise EftlearnError(f"analysis.contours: {given} is not a pair. Write it as [[cW, cB]].")
        pairs.append((names[0], names[1]))
    return pairs


def pairs_for_contours(basis: Basis, options: Analysis, study: Study) -> list[Pair]:
    """Those asked for or, of many, the most correlated ones with limits. The `study` has its individual limits."""
    pairs = pairs_asked(basis, options)
    if options.contours != "auto" or len(pairs) <= _MOST_PAIRS:
        return pairs

    def rank(pair: Pair) -> tuple[bool, float]:
        lacks_a_limit = not all(study.limits[name]["likelihood"].bounded for name in pair)
        return lacks_a_limit, -abs(correlation(pair, study))

    chosen = sorted(pairs, key=rank)[:_PAIRS_OF_MANY]
    return [pair for pair in pairs if pair in chosen]


def correlation(pair: Pair, study: Study) -> float:
    """That of two coefficients' estimates at linear order, with the others at 0. The `study` has its Fisher matrix."""
    assert study.fisher is not None
    row, column = map(study.fisher.names.index, pair)
    return 0.0 - float(study.fisher.overlap[row, column])  # a plain minus sign would print 0 as -0


def _line_label(direction: Point) -> str:
    """
    >>> _line_label({"a": 1, "b": -1, "c": 0.5})
    'a = t, b = -t, c = 0.5 t'
    """
    multiples = {1.0: "t", -1.0: "-t"}
    return ", ".join(f"{name} = {multiples.get(c, f'{c:g} t')}" for name, c in direction.items())
