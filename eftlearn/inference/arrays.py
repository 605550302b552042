"""Linear algebra on the terms of n events, (n, T), without a temporary of that size."""

from collections.abc import Iterator

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate

_CHUNK = 32768  # events: a few columns of them stay in the processor's cache
_PRODUCT_CHUNK = 4096  # events: all their terms stay in the cache
_COST_OF_PICKING = 8  # picking a column out costs about as much as multiplying this many in place
_ROUNDING_ERRORS = 1e3  # a sum is 0 if it is below this many rounding errors of its parts


def chunks(n: int, size: int = _CHUNK) -> Iterator[slice]:
    """Runs of events short enough to stay in the cache."""
    return (slice(start, start + size) for start in range(0, n, size))


def combine(terms: np.ndarray, matrix: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """(terms @ matrix).T for terms (n, T) and a matrix (T, k), reading only the columns that are needed."""
    used = np.flatnonzero(matrix.any(axis=1))
    columns = used if _COST_OF_PICKING * len(used) < len(matrix) else slice(None)
    result = np.empty((matrix.shape[1], len(terms))) if out is None else out
    for rows in chunks(len(terms), _PRODUCT_CHUNK):
        result[:, rows] = (terms[rows, columns] @ matrix[columns]).T
    return result


def project_terms(basis: Basis, terms: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Polynomials in c, (n, T), as polynomials in the k numbers y for which c = y @ axes, (k, d)."""
    if np.array_equal(axes, np.eye(len(basis))):
        return terms
    matrix = basis.substitution(axes)
    projected = allocate(len(terms), matrix.shape[1])
    combine(terms, matrix, out=projected.T)
    mixes_coefficients = np.count_nonzero(axes, axis=1).max() > 1
    if mixes_coefficients:
        cancelled = only_rounding(column_norms(projected), column_norms(terms), matrix, terms.dtype)
        projected[:, cancelled] = 0
    return projected


def column_norms(terms: np.ndarray) -> np.ndarray:
    """The root of the sum of squares of each term, (T,)."""
    return np.sqrt(np.einsum("et,et->t", terms, terms, dtype=np.float64))


def only_rounding(product_norms: np.ndarray, term_norms: np.ndarray, matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Which columns of terms @ matrix, (k,), cancel but for rounding, as they do along a flat direction.

    Args:
        product_norms: The `column_norms` of the product, (k,).
        term_norms: Those of the terms, (T,).
        matrix: (T, k).
        dtype: That of the terms.
    """
    without_cancellation = term_norms @ np.abs(matrix)
    return (product_norms > 0) & (product_norms < _ROUNDING_ERRORS * np.finfo(dtype).eps * without_cancellation)
