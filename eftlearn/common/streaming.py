"""Arrays with a row for each event, (n, k), that lie in memory if they fit and in a scratch file if they do not.

Either way they are NumPy arrays stored column by column, so one code serves both and gives the same numbers. A column
is contiguous on the disk, a block of rows is k contiguous runs, and random rows are gathered a column at a time.

Code that handles such an array must make no temporary of its size. These make none: slices, columns, `table @ vector`,
`sum`, `any`, `einsum` and operations in place. For anything else, go through `row_blocks` or `by_blocks`, and take
rows or columns with `gather`.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from eftlearn.errors import EftlearnError
from eftlearn.machine.memory import available_memory
from eftlearn.machine.scratch import Pages, mapped, scratch_file

_SMALLEST_ON_DISK = 2**18  # bytes; a smaller array is not worth an open file
# Bytes kept free for the blocks, single columns and subsamples of any computation. They grow quickly with a small
# array, of which whole copies are made, and slowly with a large one, which is handled in blocks.
_LEAST_WORK_SPACE = 5e8
_MOST_WORK_SPACE = 1.8e9
_BLOCK_NUMBERS = 2**20
_FEWEST_BLOCK_ROWS = 1024  # so that each column of a block spans whole pages


def fits_in_memory(n_bytes: float) -> bool:
    """Whether this much can stay resident, and leave room to work on it."""
    work_space = min(_LEAST_WORK_SPACE + 16 * n_bytes, _MOST_WORK_SPACE + n_bytes / 4)
    return n_bytes < _SMALLEST_ON_DISK or n_bytes + work_space < available_memory()


def allocate(n: int, k: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Zeros, (n, k)."""
    n_bytes = n * k * np.dtype(dtype).itemsize
    if not fits_in_memory(n_bytes):
        try:
            with scratch_file(n_bytes) as stream:
                return np.ndarray((n, k), dtype, mapped(stream), order="F")
        except EftlearnError:
            if 2 * n_bytes > available_memory():  # without a disk, less room to work in may still do
                raise
    return np.full((n, k), 0, dtype, order="F")  # unlike np.zeros it takes the memory now, so the next call sees it


def allocate_columns(n: int, names: Sequence[str]) -> dict[str, np.ndarray]:
    """A column of zeros, (n,), for each name."""
    return dict(zip(names, allocate(n, len(names)).T, strict=True))


def is_on_disk(array: np.ndarray) -> bool:
    """Whether it is, or is a view of, a file that eftlearn has mapped."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return isinstance(owner, Pages)


def row_blocks(n: int, k: int) -> Iterator[slice]:
    """Runs of the n rows that hold about a million numbers if a row has k."""
    size = max(_FEWEST_BLOCK_ROWS, _BLOCK_NUMBERS // max(k, 1))
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def by_blocks(compute: Callable[[slice], np.ndarray], n: int, k: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    """The array, (n, k), of which `compute` gives any run of rows.

    >>> terms = np.arange(6.0).reshape(3, 2)
    >>> by_blocks(lambda rows: terms[rows] / terms[rows, 1:], *terms.shape)[:, 1]
    array([1., 1., 1.])
    """
    table = allocate(n, k, dtype)
    for rows in row_blocks(n, k):
        table[rows] = compute(rows)
    return table


def gather(
    table: np.ndarray,
    rows: np.ndarray | slice = slice(None),
    columns: Sequence[int] | np.ndarray | None = None,
    scale: np.ndarray | float = 1.0,
) -> np.ndarray:
    """A copy of `table[rows][:, columns] * scale`. The scale is one number, (k,) or (m, 1), for m rows and k columns.

    >>> gather(np.arange(6.0).reshape(3, 2), np.array([2, 0]), [1], scale=10)
    array([[50.],
           [10.]])
    """
    chosen = np.arange(table.shape[1]) if columns is None else np.asarray(columns, int)
    rows = _positions(rows, len(table))
    n_rows = len(range(len(table))[rows]) if isinstance(rows, slice) else len(rows)
    found = allocate(n_rows, len(chosen), table.dtype)
    factors = np.broadcast_to(scale, found.shape)
    if table.strides[1] < table.strides[0]:  # stored row by row, as a user's own array is
        for block in row_blocks(*found.shape):
            part = table[rows][block] if isinstance(rows, slice) else table[rows[block]]
            found[block] = (part if columns is None else part[:, chosen]) * factors[block]
    else:
        for place, column in enumerate(chosen):
            np.multiply(table[:, column][rows], factors[:, place], out=found[:, place], casting="same_kind")
    return found


def gather_columns(columns: Mapping[str, np.ndarray], rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    """Those rows of each column, (n,). A slice gives views."""
    if isinstance(rows, slice) or not columns:
        return {name: column[rows] for name, column in columns.items()}
    first = next(iter(columns.values()))
    rows = _positions(rows, len(first))
    found = allocate_columns(len(first[rows]), list(columns))
    for name, column in columns.items():
        found[name][:] = column[rows]
    return found


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays (m, k) or columns (m,), one below the other. A single one is not copied."""
    if len(parts) == 1:
        return parts[0]
    n = sum(map(len, parts))
    row_shape = parts[0].shape[1:]
    table = allocate(n, math.prod(row_shape), np.result_type(*parts))
    return np.concatenate(parts, out=table.reshape(n, *row_shape))


class GrowingTable:
    """Takes blocks of rows, (m, k), when their number is not known beforehand."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._used = 0  # rows of the last part

    def append(self, block: np.ndarray) -> None:
        if not self._parts or self._used + len(block) > len(self._parts[-1]):
            self._trim()
            rows_so_far = sum(map(len, self._parts))
            new_rows = max(len(block), rows_so_far // 4)  # growing by a quarter needs few parts, and wastes little
            self._parts.append(allocate(new_rows, block.shape[1]))
            self._used = 0
        self._parts[-1][self._used : self._used + len(block)] = block
        self._used += len(block)

    def finish(self) -> np.ndarray:
        """All the rows, (n, k), after at least one block."""
        self._trim()
        parts = self._parts
        self._parts = []
        return joined(parts)

    def _trim(self) -> None:
        """Drop the unused rows of the last part."""
        if self._parts:
            self._parts[-1] = self._parts[-1][: self._used]


def _positions(rows: np.ndarray | slice, n: int) -> np.ndarray | slice:
    """A mask or a list of rows as an array of positions."""
    if isinstance(rows, slice) or (isinstance(rows, np.ndarray) and rows.dtype.kind in "iu"):
        return rows
    return np.arange(n)[rows]
