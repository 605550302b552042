"""Blocks of events that stay in the processor's cache, and how a tensor's events get into them and out.

A block holds one row of `EVENTS` numbers for each neuron or term. The last block of a sample is filled with zeros up to
a whole number of vectors. A zero weight adds nothing to the loss, so kernels need no special case for it.
"""

import math
from typing import Any, NamedTuple

from torch import Tensor

from eftlearn.models.kernels.compiler import kernel, record
from eftlearn.models.kernels.language import Code
from eftlearn.models.kernels.values import Array, Number

EVENTS = 512
LONGEST_VECTOR = 64  # `Code.span` with AVX-512, and a multiple of that of every other processor
STRIDE = EVENTS + 16  # from row to row; rows a power of two apart would evict one another from the cache


class Rows(Array):
    """One vector of a block's events: `rows[i]` is that vector in row i."""

    def __getitem__(self, row: Number | int) -> Number:
        return self.vector(row * STRIDE)

    def __setitem__(self, row: Number | int, vector: Number) -> None:
        super().__setitem__(row * STRIDE, vector)


class Block(Array):
    def from_row(self, row: Number | int) -> "Block":
        return self + row * STRIDE

    def at(self, event: Number | int) -> Rows:
        """The vector of events that begins with this one."""
        return Rows(self.code, (self + event).value)


class Events(NamedTuple):
    """A tensor, (rows, n), whose rows are `stride` apart, or the first of a stack of them."""

    start: Array
    rows: Number
    n: Number
    stride: Number

    def in_stack(self, position: Number) -> "Events":
        return self._replace(start=self.start + position * self.rows * self.stride)


def events_of(tensor: Tensor) -> Any:
    """The `Events` of a tensor, (rows, n)."""
    if tensor.stride(1) != 1:
        tensor = tensor.contiguous()
    return record(Events, start=tensor, rows=len(tensor), n=tensor.shape[1], stride=tensor.stride(0))


def stack_of(tensor: Tensor) -> Any:
    """The `Events` of a stack, (owners, rows, n). A kernel can write only to one that is contiguous."""
    _, rows, n = tensor.shape
    return record(Events, start=tensor.contiguous(), rows=rows, n=n, stride=n)


def count_blocks(n_events: int) -> int:
    return math.ceil(n_events / EVENTS)


class Share(NamedTuple):
    """The numbers of one thread's tasks."""

    start: Number
    stop: Number


class Task(NamedTuple):
    """One block of events, for one network or one member: its `owner`.

    Attributes:
        first, n_events: The block's first event in the sample, and the number of its events.
        length: That number with the zeros that fill the last vector.
    """

    owner: Number
    first: Number
    n_events: Number
    length: Number

    @classmethod
    def numbered(cls, number: Number, n_in_sample: Number) -> "Task":
        """Tasks run through the blocks of the first owner, then through those of the second, and so on."""
        n_blocks = (n_in_sample + (EVENTS - 1)) // EVENTS
        owner = number // n_blocks
        first = (number - owner * n_blocks) * EVENTS
        n_events = (n_in_sample - first).at_most(EVENTS)
        return cls(owner, first, n_events, _in_whole_vectors(n_events))


def read(code: Code, block: Block, source: Events, task: Task) -> None:
    """Copy the task's events into the block."""
    _copy_and_fill(code, block, source.start + task.first, source.stride, source.rows, task.n_events)


def write(code: Code, block: Block, target: Events, task: Task) -> None:
    """Copy the block to the task's events."""
    for row in code.range(0, target.rows):
        (target.start + task.first + row * target.stride).copy_from(block.from_row(row), task.n_events)


def copy(code: Code, target: Block, source: Block, rows: Number, length: Number) -> None:
    _copy_and_fill(code, target, source, STRIDE, rows, length)


def fill(code: Code, row: Block, start: Number | int, stop: Number, value: float) -> None:
    for event in code.range(start, stop, code.span):
        row[event] = code.zeros().like(value)


@kernel
def _copy_and_fill(code: Code, block: Block, source: Array, stride: Number, rows: Number, count: Number) -> None:
    length = _in_whole_vectors(count)
    for row in code.range(0, rows):
        fill(code, block.from_row(row), length - LONGEST_VECTOR, length, 0.0)
        block.from_row(row).copy_from(source + row * stride, count)


def _in_whole_vectors(count: Number) -> Number:
    return (count + (LONGEST_VECTOR - 1)) // LONGEST_VECTOR * LONGEST_VECTOR
