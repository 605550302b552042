"""The linear map from an event's weights to the terms of its polynomial.

Weights are rounded relative to their own size, so a plain least-squares fit spills the rounding of large weights into
small terms, and can make an SM weight negative. Here each term comes from the simplest points that fix it: the constant
from the SM, a coefficient's own terms from its axis, a mixed term from its pair. Least squares does the rest. For such
points the cost is also linear in their number.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from eftlearn.common.polynomial import Basis, solve
from eftlearn.machine.memory import require_memory

_MOST_DENSE_TERMS = 300
_MOST_DENSE_ENTRIES = 100_000
_TOLERATED_NOISE = 10  # over that of least squares
Matrix: TypeAlias = np.ndarray | sparse.csr_array


class Solver:
    """The solution for `design`, (k, T), whose rows say what each weight takes of each term.

    Attributes:
        inverse: (T, k). Only rows that are `determined`, or combinations that pass `determines`, mean anything.
        determined: (T,).
        spare: The distinct weights beyond those that the solution needs.
    """

    def __init__(self, basis: Basis, design: sparse.csr_array) -> None:
        self.design = design
        self.inverse, self.determined = _in_steps(basis, design, (0, 1, 1, 2))
        self._least_squares = self.inverse
        if basis.n_terms <= _MOST_DENSE_TERMS:
            # The simplest points are a poor choice if they lie much nearer to the SM than the others.
            anchored = _in_steps(basis, design, (0,))[0]
            stepwise, overall = (_norms(inverse)[self.determined] for inverse in (self.inverse, anchored))
            if (stepwise > _TOLERATED_NOISE * overall).any():
                self.inverse = anchored
            self._least_squares = _in_steps(basis, design, ())[0]
        self.distinct = len({(columns.tobytes(), values.tobytes()) for columns, values in _rows(design)})
        self.spare = self.distinct - round(design.multiply(self.inverse.T).sum())
        self._checking = [for_speed(matrix) for matrix in (design, self._least_squares)]

    def determines(self, combinations: sparse.csr_array) -> np.ndarray:
        """Whether each of m linear combinations of the terms, (m, T), follows from the weights, (m,)."""
        known = abs(combinations) @ ~self.determined == 0
        if (doubtful := np.flatnonzero(~known & (np.diff(combinations.indptr) > 1))).size:
            sizes = _norms(self.design.T)
            units, asked = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1)), combinations[doubtful]
            known[doubtful] = _norms((asked @ self.inverse @ self.design - asked) @ units) < 1e-7 * _norms(
                asked @ units
            )
        return known

    def misfit(self, weights: np.ndarray) -> np.ndarray:
        """How far the polynomial misses each event's `weights`, (n, k), at worst, (n,)."""
        design, inverse = self._checking
        return np.abs(weights - apply(design, apply(inverse, weights))).max(axis=1)


def stack(rows: Sequence[tuple[np.ndarray, np.ndarray]], width: int) -> sparse.csr_array:
    """A matrix from the columns and values of each row. Values in one column add up."""
    if not rows:
        return sparse.csr_array((0, width))
    columns, values = (np.concatenate(part) for part in zip(*rows, strict=True))
    numbers = np.repeat(np.arange(len(rows)), [len(row[0]) for row in rows])
    matrix = sparse.csr_array((values.astype(float), (numbers, columns.astype(int))), (len(rows), width))
    matrix.eliminate_zeros()
    return matrix


def for_speed(matrix: sparse.csr_array) -> Matrix:
    """Dense if it is small or well filled."""
    size = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if size < max(_MOST_DENSE_ENTRIES, 10 * matrix.nnz) else matrix


def apply(matrix: Matrix, rows: np.ndarray) -> np.ndarray:
    """`matrix`, (a, b), on each of `rows`, (n, b)."""
    return rows @ matrix.T if isinstance(matrix, np.ndarray) else (matrix @ rows.T).T


def _in_steps(basis: Basis, design: sparse.csr_array, steps: Sequence[int]) -> tuple[sparse.csr_array, np.ndarray]:
    """Each step solves the groups of rows that involve the same few coefficients, at most as many as it says."""
    k, n_terms = design.shape
    rows = _rows(design)
    groups: dict[frozenset[int], list[int]] = {}
    for number, (columns, _) in enumerate(rows):
        if len(columns) <= 6:
            involved = frozenset([*basis.pairs[0][columns].tolist(), *basis.pairs[1][columns].tolist()]) - {0}
            groups.setdefault(involved, []).append(number)
    inverse, known = sparse.csr_array((n_terms, k)), np.zeros(n_terms, bool)

    def extended(solved: dict[int, tuple[np.ndarray, np.ndarray]]) -> sparse.csr_array:
        nothing = (np.empty(0, int), np.empty(0))
        step = stack([solved.get(column, nothing) for column in range(n_terms)], k)
        return inverse + step - (step @ design) @ inverse

    for most in steps:
        solved: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for involved in [involved for involved in groups if len(involved) <= most]:
            members = groups[involved]
            unknown = sorted({column for row in members for column in rows[row][0].tolist() if not known[column]})
            if 0 < len(unknown) <= len(members) and not any(column in solved for column in unknown):
                part, determined = solve(_block(rows, members, np.array(unknown)))
                if determined.all():
                    solved |= {column: (np.array(members), row) for column, row in zip(unknown, part, strict=True)}
        inverse = extended(solved)
        known[list(solved)] = True

    members = np.flatnonzero(abs(design) @ ~known).tolist()
    if members:
        rest = np.setdiff1d(design[members].indices, np.flatnonzero(known))
        require_memory(
            80 * len(members) * len(rest),
            f"fitting {len(rest)} terms to {len(members)} points",
            "Use points with at most two coefficients on, as eftlearn-card writes them.",
        )
        part, known[rest] = solve(_block(rows, members, rest))
        inverse = extended({column: (np.array(members), row) for column, row in zip(rest.tolist(), part, strict=True)})
    return inverse, known


def _block(rows: Sequence[tuple[np.ndarray, np.ndarray]], members: list[int], chosen: np.ndarray) -> np.ndarray:
    block = np.zeros((len(members), len(chosen)))
    for target, member in zip(block, members, strict=True):
        columns, values = rows[member]
        places = np.searchsorted(chosen, columns).clip(max=len(chosen) - 1)
        found = chosen[places] == columns
        target[places[found]] = values[found]
    return block


def _rows(matrix: sparse.csr_array) -> list[tuple[np.ndarray, np.ndarray]]:
    return list(zip(*(np.split(part, matrix.indptr[1:-1]) for part in (matrix.indices, matrix.data)), strict=True))


def _norms(matrix: sparse.sparray) -> np.ndarray:
    return np.sqrt(matrix.multiply(matrix).sum(axis=1))
