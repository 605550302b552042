"""Sparse matrices, built and taken apart one row at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse


class SparseRow(NamedTuple):
    columns: np.ndarray
    values: np.ndarray


EMPTY_ROW = SparseRow(np.empty(0, int), np.empty(0))


def stack(rows: Sequence[SparseRow], width: int) -> sparse.csr_array:
    """The matrix of these rows. Values in one column add up."""
    if not rows:
        return sparse.csr_array((0, width))
    row_numbers = np.repeat(np.arange(len(rows)), [len(row.columns) for row in rows])
    columns = np.concatenate([row.columns for row in rows]).astype(int)
    values = np.concatenate([row.values for row in rows]).astype(float)
    matrix = sparse.csr_array((values, (row_numbers, columns)), shape=(len(rows), width))
    matrix.eliminate_zeros()
    return matrix


def rows_of(matrix: sparse.csr_array) -> list[SparseRow]:
    starts = matrix.indptr[1:-1]
    return list(map(SparseRow, np.split(matrix.indices, starts), np.split(matrix.data, starts)))


def dense_block(rows: Sequence[SparseRow], columns: np.ndarray) -> np.ndarray:
    """The entries of `rows` in `columns`, which must be sorted."""
    block = np.zeros((len(rows), len(columns)))
    for dense_row, row in zip(block, rows, strict=True):
        places = np.searchsorted(columns, row.columns).clip(max=len(columns) - 1)
        is_inside = columns[places] == row.columns
        dense_row[places[is_inside]] = row.values[is_inside]
    return block


def row_norms(matrix: sparse.sparray) -> np.ndarray:
    return np.sqrt(matrix.multiply(matrix).sum(axis=1))
