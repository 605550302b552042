"""What kernels do to a block of events that stays in the processor's cache.

A block holds one row of `EVENTS` numbers for each neuron or term, `STRIDE` apart. The last block of a sample is filled
with zeros up to its `length`, a multiple of `GRAIN`.
"""

from itertools import product
from typing import Any, NamedTuple

from torch import Tensor

from eftlearn.models.kernels.compiler import kernel
from eftlearn.models.kernels.language import Code, Variable
from eftlearn.models.kernels.values import Array, Number

EVENTS, GRAIN = 512, 64
STRIDE = EVENTS + 16  # rows a power of two apart would evict one another from the cache


class Events(NamedTuple):
    """A tensor, (rows, n)."""

    start: Array
    rows: Number
    n: Number
    stride: Number


def events_of(tensor: Tensor) -> Any:
    adjacent: Any = tensor if tensor.stride(1) == 1 else tensor.contiguous()
    return Events(adjacent, len(adjacent), adjacent.shape[1], adjacent.stride(0))  # type: ignore[arg-type]


def count_blocks(n_events: int) -> int:
    return -(-n_events // EVENTS)


def locate(task: Number, n_events: Number) -> tuple[Number, Number, Number]:
    """Tasks run through the blocks of each network or member. This gives the owner, first event and event count."""
    n_blocks = (n_events + (EVENTS - 1)) // EVENTS
    owner = task // n_blocks
    first = (task - owner * n_blocks) * EVENTS
    return owner, first, (n_events - first).at_most(EVENTS)


def length_of(count: Number) -> Number:
    return (count + (GRAIN - 1)) // GRAIN * GRAIN


def fill(code: Code, row: Array, start: Number | int, stop: Number, value: float) -> None:
    for event in code.range(start, stop, code.span):
        row[event] = code.zeros().like(value)


@kernel
def load(code: Code, block: Array, source: Array, stride: Number, rows: Number, count: Number) -> None:
    length = length_of(count)
    for row in code.range(0, rows):
        fill(code, block + row * STRIDE, length - GRAIN, length, 0.0)
        (block + row * STRIDE).copy_from(source + row * stride, count)


def store(code: Code, block: Array, target: Array, stride: Number, rows: Number, count: Number) -> None:
    for row in code.range(0, rows):
        (target + row * stride).copy_from(block + row * STRIDE, count)


class Matrix(NamedTuple):
    start: Array
    rows: Number
    columns: Number


def multiply(code: Code, result: Array, matrix: Matrix, block: Array, length: Number, transposed: bool) -> None:
    """result = matrix @ block, or with the transpose of all but the matrix's last column, which is the bias.

    A tile of the result stays in registers. One that overhangs repeats the last row.
    """
    height, shape, strides = 6, matrix[1:], (matrix.columns, code.integer(1))
    if transposed:
        shape, strides = (matrix.columns - 1, matrix.rows), strides[::-1]
    for event in code.range(0, length, code.span):
        for top in code.range(0, shape[0], height):
            rows = [(top + i).at_most(shape[0] - 1) for i in range(height)]
            starts = [matrix.start + row * strides[0] for row in rows]
            sums = [Variable(code.zeros()) for _ in rows]
            for k in code.range(0, shape[1]):
                values = block.vector(k * STRIDE + event)
                for total, start in zip(sums, starts, strict=True):
                    total.add(values * start[k * strides[1]])
            for total, row in zip(sums, rows, strict=True):
                result[row * STRIDE + event] = total.now


def correlate(code: Code, result: Matrix, left: Array, right: Array, length: Number) -> None:
    """result = left @ right.T, which sums over the events of two blocks."""
    height, width = (4, 5) if code.registers > 16 else (4, 3)
    for top in code.range(0, result.rows, height):
        rows = [(top + i).at_most(result.rows - 1) for i in range(height)]
        for edge in code.range(0, result.columns, width):
            columns = [(edge + j).at_most(result.columns - 1) for j in range(width)]
            lefts, rights = [left + row * STRIDE for row in rows], [right + column * STRIDE for column in columns]
            sums = {(i, j): Variable(code.zeros(code.lanes)) for i, j in product(range(height), range(width))}
            for event in code.range(0, length, code.lanes):
                values = [row.vector(event, code.lanes) for row in rights]
                for i, row in enumerate(lefts):
                    factor = row.vector(event, code.lanes)
                    for j, value in enumerate(values):
                        sums[i, j].add(value * factor)
            for (i, j), total in sums.items():
                result.start[rows[i] * result.columns + columns[j]] = total.now.sum()
