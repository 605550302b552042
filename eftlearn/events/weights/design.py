"""Weights, and the terms that the user asks for, as linear combinations of the terms of the file's polynomial.

A term is a product of two factors. The factor 0 is the constant 1, and the factor i + 1 is the coefficient i.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from scipy import sparse

from eftlearn.common.polynomial import Basis, Point
from eftlearn.events.raw import Weight
from eftlearn.events.weights.sparse_rows import SparseRow, stack

_CONSTANT = {0: 1.0}


def design_of(basis: Basis, weights: Sequence[Weight]) -> sparse.csr_array:
    """What each weight takes of each term, (k, T)."""
    return stack([_monomials(basis, weight) for weight in weights], basis.n_terms)


def _monomials(basis: Basis, weight: Weight) -> SparseRow:
    if weight.term is not None and weight.origin:
        return _term_about(basis, weight.term, weight.origin)
    if weight.term is not None:
        return SparseRow(np.array([basis.term(*weight.term)]), np.ones(1))
    nonzero = sorted((basis.index(name) + 1, value) for name, value in weight.point.items() if value)
    factors = np.array([0, *(factor for factor, _ in nonzero)])
    c = np.array([1.0, *(value for _, value in nonzero)])
    i, j = np.nonzero(np.tri(len(c), dtype=bool).T)  # all i <= j
    if weight.degree is not None:
        has_degree = np.count_nonzero([i, j], axis=0) == weight.degree
        i = i[has_degree]
        j = j[has_degree]
    return SparseRow(basis.position(factors[i], factors[j]), c[i] * c[j])


def _term_about(basis: Basis, names: Sequence[str], origin: Point) -> SparseRow:
    """The term that multiplies these coefficients when the polynomial is expanded about `origin`."""
    constant = _CONSTANT | _in_factors(basis, origin)
    factors = [_in_factors(basis, {name: 1.0}) for name in names]
    u, v = [*factors, constant, constant][:2]
    return _projected_term(basis, u, v, is_square=u == v)


def directions(basis: Basis, combinations: Mapping[str, Point]) -> dict[str, Point]:
    """The coefficients, each as a direction among the file's parameters. A combination replaces its members."""
    parameters = {name.lower() for name in basis.names}
    combined: dict[str, Point] = {}
    for name, members in combinations.items():
        present = {member: factor for member, factor in members.items() if member.lower() in parameters}
        if present:
            combined[name] = present
    replaced = {member.lower() for members in combined.values() for member in members}
    single: dict[str, Point] = {name: {name: 1.0} for name in basis.names if name.lower() not in replaced}
    Basis([*combined, *single])  # refuses a name that is taken
    return combined | single


def projection(basis: Basis, coefficients: Mapping[str, Point]) -> sparse.csr_array:
    """The terms of the polynomial in `coefficients`, which are directions in `basis`, (T', T)."""
    factors = [_CONSTANT]
    for direction in coefficients.values():
        factors.append(_in_factors(basis, direction))
    rows = []
    for a, b in zip(*Basis(coefficients).pairs, strict=True):
        rows.append(_projected_term(basis, factors[a], factors[b], is_square=a == b))
    return stack(rows, basis.n_terms)


def _in_factors(basis: Basis, direction: Point) -> dict[int, float]:
    components: dict[int, float] = {}
    for name, value in direction.items():
        factor = basis.index(name) + 1
        components[factor] = components.get(factor, 0.0) + value
    return components


def _projected_term(basis: Basis, u: Mapping[int, float], v: Mapping[int, float], is_square: bool) -> SparseRow:
    """The term in the directions u and v: the second derivative along them, halved if it is a square."""
    columns = []
    values = []
    for i, j in product(u, v):
        columns.append(basis.position(min(i, j), max(i, j)))
        derivative = u[i] * v[j] * (2 if i == j else 1)
        values.append(derivative / 2 if is_square else derivative)
    return SparseRow(np.array(columns), np.array(values))
