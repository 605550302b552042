"""The linear map from an event's weights to the terms of its polynomial.

Weights are rounded relative to their own size, so a plain least-squares fit spills the rounding of large weights into
small terms, and can make an SM weight negative. Here each term comes from the simplest points that fix it: the constant
from the SM, a coefficient's own terms from its axis, a mixed term from its pair. Least squares does the rest. For such
points the cost is also linear in their number.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from eftlearn.common.polynomial import Basis, solve
from eftlearn.events.weights.sparse_rows import EMPTY_ROW, SparseRow, dense_block, row_norms, rows_of, stack
from eftlearn.machine.memory import require_memory

Matrix: TypeAlias = np.ndarray | sparse.csr_array

# The passes of an elimination, each by the most coefficients that its weights may involve. The axes come twice: without
# an SM point, one axis with three points gives the constant, and only then can the others be solved.
_SIMPLEST_FIRST = (0, 1, 1, 2)
_SM_FIRST = (0,)
_ALL_AT_ONCE = ()

_TERMS_OF_A_PAIR = 6  # of the quadratic in two coefficients
_MOST_DENSE_TERMS = 300  # beyond it, least squares on all terms is too slow to serve as a check
_TOLERATED_NOISE = 10  # over that of least squares
_EXACT = 1e-7  # relative; a header gives its points to 7 digits
_BYTES_PER_ENTRY = 80  # of a block, with the work space of its decomposition
# A dense product is the faster one for a matrix with fewer entries than this, or with one in ten filled.
_MOST_DENSE_ENTRIES = 100_000
_ENTRIES_PER_FILLED = 10


class Solver:
    """The solution for `design`, (k, T), whose rows say what each weight takes of each term.

    Attributes:
        inverse: (T, k). Only rows that are `determined`, or combinations that pass `determines`, mean anything.
        determined: (T,).
        distinct: The number of weights that differ in their meaning.
        spare: The distinct weights beyond those that the solution needs.
    """

    def __init__(self, basis: Basis, design: sparse.csr_array) -> None:
        self.design = design
        simplest_first = _eliminate(basis, design, _SIMPLEST_FIRST)
        self.inverse = simplest_first.inverse
        self.determined = simplest_first.determined
        best_fit = self.inverse
        if basis.n_terms <= _MOST_DENSE_TERMS:
            # The simplest points are a poor choice if they lie much nearer to the SM than the others.
            sm_first = _eliminate(basis, design, _SM_FIRST).inverse
            is_noisy = row_norms(self.inverse) > _TOLERATED_NOISE * row_norms(sm_first)
            if is_noisy[self.determined].any():
                self.inverse = sm_first
            best_fit = _eliminate(basis, design, _ALL_AT_ONCE).inverse
        self.distinct = len({(row.columns.tobytes(), row.values.tobytes()) for row in rows_of(design)})
        rank = round(design.multiply(self.inverse.T).sum())  # the trace of the projector design @ inverse
        self.spare = self.distinct - rank
        self._to_weights = for_speed(design)
        self._to_best_fit = for_speed(best_fit)

    def determines(self, combinations: sparse.csr_array) -> np.ndarray:
        """Whether each of m linear combinations of the terms, (m, T), follows from the weights, (m,)."""
        known = (abs(combinations) @ ~self.determined) == 0
        # A sum of several terms may be known though its members are not.
        n_members = np.diff(combinations.indptr)
        doubtful = np.flatnonzero(~known & (n_members > 1))
        if doubtful.size:
            known[doubtful] = self._recovers(combinations[doubtful])
        return known

    def _recovers(self, combinations: sparse.csr_array) -> np.ndarray:
        """Whether each comes back unchanged on the way from terms to weights and back, (m,)."""
        term_sizes = row_norms(self.design.T)
        units = sparse.diags_array(1 / np.where(term_sizes > 0, term_sizes, 1))
        error = combinations @ self.inverse @ self.design - combinations
        return row_norms(error @ units) < _EXACT * row_norms(combinations @ units)

    def misfit(self, weights: np.ndarray) -> np.ndarray:
        """How far the polynomial misses each event's `weights`, (n, k), at worst, (n,)."""
        fitted = apply(self._to_weights, apply(self._to_best_fit, weights))
        return np.abs(weights - fitted).max(axis=1)


def for_speed(matrix: sparse.csr_array) -> Matrix:
    """Dense if it is small or well filled."""
    size = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if size < max(_MOST_DENSE_ENTRIES, _ENTRIES_PER_FILLED * matrix.nnz) else matrix


def apply(matrix: Matrix, rows: np.ndarray) -> np.ndarray:
    """`matrix`, (a, b), on each of `rows`, (n, b)."""
    return rows @ matrix.T if isinstance(matrix, np.ndarray) else (matrix @ rows.T).T


class _Elimination:
    """The `inverse`, (T, k), and the terms `determined` so far, (T,), while groups of weights are solved in turn."""

    def __init__(self, basis: Basis, design: sparse.csr_array) -> None:
        self._design = design
        self._rows = rows_of(design)
        self._groups = _weights_by_coefficients(basis, self._rows)
        self.inverse = sparse.csr_array(design.shape[::-1])
        self.determined = np.zeros(basis.n_terms, bool)

    def solve_groups(self, most_coefficients: int) -> None:
        """Solve each group of weights with so few coefficients that fixes all of its unknown terms."""
        solved: dict[int, SparseRow] = {}
        for coefficients, weights in self._groups.items():
            if len(coefficients) > most_coefficients:
                continue
            rows = [self._rows[weight] for weight in weights]
            terms = {term for row in rows for term in row.columns.tolist()}
            unknown = sorted(term for term in terms if not self.determined[term])
            if 0 < len(unknown) <= len(weights) and solved.keys().isdisjoint(unknown):
                block_inverse, determined = solve(dense_block(rows, np.array(unknown)))
                if determined.all():
                    solved |= _rows_by_term(block_inverse, unknown, weights)
        self._add(solved)
        self.determined[list(solved)] = True

    def solve_rest(self) -> None:
        """Least squares for the unknown terms, from all weights that involve any."""
        weights = np.flatnonzero(abs(self._design) @ ~self.determined).tolist()
        if not weights:
            return
        unknown = np.setdiff1d(self._design[weights].indices, np.flatnonzero(self.determined))
        require_memory(
            _BYTES_PER_ENTRY * len(weights) * len(unknown),
            f"fitting {len(unknown)} terms to {len(weights)} points",
            "Use points with at most two coefficients on, as eftlearn-card writes them.",
        )
        block_inverse, determined = solve(dense_block([self._rows[weight] for weight in weights], unknown))
        self._add(_rows_by_term(block_inverse, unknown.tolist(), weights))
        self.determined[unknown] = determined

    def _add(self, solved: Mapping[int, SparseRow]) -> None:
        """The `solved` terms come from what is left of the weights once the earlier terms are taken off."""
        n_weights, n_terms = self._design.shape
        step = stack([solved.get(term, EMPTY_ROW) for term in range(n_terms)], n_weights)
        self.inverse = self.inverse + step - (step @ self._design) @ self.inverse


def _eliminate(basis: Basis, design: sparse.csr_array, passes: Sequence[int]) -> _Elimination:
    elimination = _Elimination(basis, design)
    for most_coefficients in passes:
        elimination.solve_groups(most_coefficients)
    elimination.solve_rest()
    return elimination


def _weights_by_coefficients(basis: Basis, rows: Sequence[SparseRow]) -> dict[frozenset[int], list[int]]:
    """The numbers of the weights that have few terms, by the coefficients that those involve."""
    first_factor, second_factor = basis.pairs  # the factor 0 is the constant
    groups: dict[frozenset[int], list[int]] = {}
    for weight, row in enumerate(rows):
        if len(row.columns) <= _TERMS_OF_A_PAIR:
            factors = frozenset(first_factor[row.columns].tolist() + second_factor[row.columns].tolist())
            groups.setdefault(factors - {0}, []).append(weight)
    return groups


def _rows_by_term(block_inverse: np.ndarray, terms: Sequence[int], weights: Sequence[int]) -> dict[int, SparseRow]:
    columns = np.array(weights)
    return {term: SparseRow(columns, values) for term, values in zip(terms, block_inverse, strict=True)}
