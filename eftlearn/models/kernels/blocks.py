"""What kernels do to a block of events that stays in the processor's cache.

A block holds one row of `EVENTS` numbers for each neuron or term, `STRIDE` apart. The last block of a sample is filled
with zeros up to its `length`, a multiple of `GRAIN`.
"""

from itertools import product

from eftlearn.models.kernels.language import Array, Code, Number, Variable

EVENTS, GRAIN = 512, 64
STRIDE = EVENTS + 16  # rows a power of two apart would evict one another from the cache


def count_blocks(n_events: int) -> int:
    return -(-n_events // EVENTS)


def locate(task: Number, n_events: Number) -> tuple[Number, Number, Number, Number]:
    """Tasks run through each network's blocks. This gives one's network, first event, number of events and length."""
    n_blocks = (n_events + (EVENTS - 1)) // EVENTS
    network = task // n_blocks
    first = (task - network * n_blocks) * EVENTS
    count = (n_events - first).at_most(EVENTS)
    return network, first, count, (count + (GRAIN - 1)) // GRAIN * GRAIN


def fill(code: Code, row: Array, start: Number | int, stop: Number, value: float) -> None:
    for event in code.range(start, stop, code.span):
        row[event] = code.zeros().like(value)


def load(code: Code, block: Array, source: Array, stride: Number, rows: Number, count: Number, length: Number) -> None:
    for row in code.range(0, rows):
        fill(code, block + row * STRIDE, length - GRAIN, length, 0.0)
        (block + row * STRIDE).copy_from(source + row * stride, count)


def store(code: Code, block: Array, target: Array, stride: Number, rows: Number, count: Number) -> None:
    for row in code.range(0, rows):
        (target + row * stride).copy_from(block + row * STRIDE, count)


def multiply(
    code: Code,
    result: Array,
    matrix: Array,
    shape: tuple[Number, Number],
    strides: tuple[Number | int, Number | int],
    block: Array,
    length: Number,
) -> None:
    """result = matrix @ block, a tile of registers at a time. A tile that overhangs repeats the last row."""
    height = 6
    for event in code.range(0, length, code.span):
        for top in code.range(0, shape[0], height):
            rows = [(top + i).at_most(shape[0] - 1) for i in range(height)]
            starts = [matrix + row * strides[0] for row in rows]
            sums = [Variable(code.zeros()) for _ in rows]
            for k in code.range(0, shape[1]):
                values = block.vector(k * STRIDE + event)
                for total, start in zip(sums, starts, strict=True):
                    total.add(values * start[k * strides[1]])
            for total, row in zip(sums, rows, strict=True):
                result[row * STRIDE + event] = total.now


def correlate(
    code: Code, result: Array, left: Array, right: Array, shape: tuple[Number, Number], length: Number
) -> None:
    """result = left @ right.T, which sums over the events of two blocks."""
    height, width = (4, 5) if code.registers > 16 else (4, 3)
    for top in code.range(0, shape[0], height):
        rows = [(top + i).at_most(shape[0] - 1) for i in range(height)]
        for edge in code.range(0, shape[1], width):
            columns = [(edge + j).at_most(shape[1] - 1) for j in range(width)]
            lefts, rights = [left + row * STRIDE for row in rows], [right + column * STRIDE for column in columns]
            sums = {(i, j): Variable(code.zeros(code.lanes)) for i, j in product(range(height), range(width))}
            for event in code.range(0, length, code.lanes):
                values = [row.vector(event, code.lanes) for row in rights]
                for i, row in enumerate(lefts):
                    factor = row.vector(event, code.lanes)
                    for j, value in enumerate(values):
                        sums[i, j].add(value * factor)
            for (i, j), total in sums.items():
                result[rows[i] * shape[1] + columns[j]] = total.now.sum()
