"""The two matrix products of a layer, which are most of a training's arithmetic.

Each works out a small tile of its result at a time, whose sums stay in the processor's registers. A tile that
overhangs the result repeats its last row or column.
"""

from itertools import product
from typing import NamedTuple

from eftlearn.models.kernels.blocks import Block
from eftlearn.models.kernels.language import Code, Variable
from eftlearn.models.kernels.values import Array, Number

# The sums of a tile and their operands must fit in the registers.
_MULTIPLY_TILE_ROWS = 6
_CORRELATE_TILE_ROWS = 4
_CORRELATE_TILE_COLUMNS = {16: 3, 32: 5}  # by the number of registers


class Matrix(NamedTuple):
    """Element (i, j) lies at start + i * row_stride + j * column_stride."""

    start: Array
    rows: Number
    columns: Number
    row_stride: Number
    column_stride: Number

    @classmethod
    def by_rows(cls, start: Array, rows: Number, columns: Number) -> "Matrix":
        return cls(start, rows, columns, row_stride=columns, column_stride=columns.like(1))

    def transposed(self) -> "Matrix":
        return Matrix(self.start, self.columns, self.rows, self.column_stride, self.row_stride)

    def without_last_column(self) -> "Matrix":
        return self._replace(columns=self.columns - 1)


def multiply(code: Code, result: Block, matrix: Matrix, block: Block, length: Number) -> None:
    """result = matrix @ block, for `length` events."""
    for event in code.range(0, length, code.span):
        for top in code.range(0, matrix.rows, _MULTIPLY_TILE_ROWS):
            rows = _tile_side(top, _MULTIPLY_TILE_ROWS, matrix.rows)
            starts = [matrix.start + row * matrix.row_stride for row in rows]
            sums = [Variable(code.zeros()) for _ in rows]
            for k in code.range(0, matrix.columns):
                _add_multiples(sums, block.at(event)[k], [start[k * matrix.column_stride] for start in starts])
            for total, row in zip(sums, rows, strict=True):
                result.at(event)[row] = total.now


def correlate(code: Code, result: Matrix, left: Block, right: Block, length: Number) -> None:
    """result = left @ right.T, which sums over `length` events."""
    width = _CORRELATE_TILE_COLUMNS[code.unit.registers]
    for top in code.range(0, result.rows, _CORRELATE_TILE_ROWS):
        rows = _tile_side(top, _CORRELATE_TILE_ROWS, result.rows)
        for edge in code.range(0, result.columns, width):
            columns = _tile_side(edge, width, result.columns)
            sums = _dot_products(code, list(map(left.from_row, rows)), list(map(right.from_row, columns)), length)
            for (row, column), total in zip(product(rows, columns), sums, strict=True):
                result.start[row * result.row_stride + column * result.column_stride] = total


def _dot_products(code: Code, lefts: list[Block], rights: list[Block], length: Number) -> list[Number]:
    """Of the first left row with each right row, then of the second, and so on."""
    lanes = code.unit.lanes
    sums = {(i, j): Variable(code.zeros(lanes)) for i, j in product(range(len(lefts)), range(len(rights)))}
    for event in code.range(0, length, lanes):
        right_vectors = [row.vector(event, lanes) for row in rights]
        for i, row in enumerate(lefts):
            left_vector = row.vector(event, lanes)
            for j, right_vector in enumerate(right_vectors):
                sums[i, j].add(right_vector * left_vector)
    return [total.now.sum() for total in sums.values()]


def _add_multiples(sums: list[Variable], vector: Number, factors: list[Number]) -> None:
    for total, factor in zip(sums, factors, strict=True):
        total.add(vector * factor)


def _tile_side(first: Number, size: int, limit: Number) -> list[Number]:
    """`size` indices from `first` on, of which those that would reach `limit` repeat the last."""
    return [(first + i).at_most(limit - 1) for i in range(size)]
