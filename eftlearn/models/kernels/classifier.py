"""A whole quadratic classifier in one kernel, from its inputs to its terms, or to the loss and its gradient.

A block of events goes through the networks, lambda, the loss and back before it leaves the processor's cache. Each
block's gradient is kept apart until all are summed in order, so the result does not depend on the number of threads.
"""

from typing import Any, NamedTuple

from torch import Tensor

from eftlearn.machine.threads import in_shares
from eftlearn.models.kernels import blocks, polar
from eftlearn.models.kernels.blocks import GRAIN, STRIDE, Events
from eftlearn.models.kernels.compiler import kernel
from eftlearn.models.kernels.heads import Head
from eftlearn.models.kernels.language import Code
from eftlearn.models.kernels.layers import Layers, backward, forward, pack, unpack
from eftlearn.models.kernels.loss import Points, add_loss
from eftlearn.models.kernels.polar import Polar
from eftlearn.models.kernels.values import Array, Number
from eftlearn.models.networks import Networks


class _Work(NamedTuple):
    """A thread's working space, for a member that has `n_networks`."""

    n_networks: Number
    tapes: Array
    sums: Array
    outputs: Array
    kept: Array
    terms: Array
    slopes: Array
    w: Array
    total: Array


class CompiledClassifier:
    """A snapshot of a classifier's parameters and buffers."""

    def __init__(self, networks: Networks, head: Head) -> None:
        parameters = list(networks.layers.parameters())
        self.layers, self.shapes = pack(parameters), [parameter.shape for parameter in parameters]
        self.members, self.n_terms, self.d = networks.members, networks.n_outputs, len(head.pooled)
        self.n_inputs = self.shapes[0][2] - 1
        arrays = head.gain, head.offset, head.pooled / self.d, head.scale, head.gain.new_tensor([head.largest])
        self.polar = self.d, *(array.contiguous() for array in arrays)
        self.options = {"activation": networks.activation_name, "sinh": head.sinh, "arctan": head.arctan}

    def excess_terms(self, x: Tensor) -> Tensor:
        """As the classifier's method of this name, but without a gradient."""
        events, terms = self._events(x, self.n_inputs, x.shape[-1]), x.new_empty(self.members, self.n_terms, x.shape[1])

        def job(start: int, stop: int) -> None:
            _terms(start, stop, self.layers, self.polar, self._work(), events, terms, **self.options)

        in_shares(job, self.members * blocks.count_blocks(events.n))
        return terms

    def value_and_gradient(self, x: Tensor, w: Tensor, points: Any) -> tuple[Tensor, list[Tensor]]:
        """The loss at the `Points`, summed over members and events, and its gradient in the networks' layers."""
        n, options = x.shape[1], {**self.options, "damped": bool(points.damping)}
        events = self._events(x, self.n_inputs, n), self._events(w, self.n_terms + 1, n)
        by_block = x.new_empty(self.members, blocks.count_blocks(n), self.layers.weights.numel() // self.members)
        values = x.new_empty(by_block.shape[:2].numel())

        def job(start: int, stop: int) -> None:
            _gradient(start, stop, self.layers, self.polar, self._work(), *events, points, values, by_block, **options)

        in_shares(job, len(values))
        return values.sum(), unpack(by_block.sum(dim=1).view_as(self.layers.weights), self.shapes)

    def _events(self, tensor: Tensor, *shape: int) -> Any:
        if tensor.shape != shape:
            raise ValueError(f"The classifier needs a tensor of shape {shape}, not {tuple(tensor.shape)}.")
        return blocks.events_of(tensor)

    def _work(self) -> tuple[Any, ...]:
        layers, n_networks, block = self.layers, self.shapes[0][0] // self.members, (self.n_terms + 1) * STRIDE
        sizes = n_networks * layers.tape_size, 2 * layers.block_size, block, polar.room(self.d), *[block] * 3, GRAIN
        return n_networks, *layers.weights.new_empty(sum(sizes)).split(sizes)


def _run_networks(
    code: Code, layers: Layers, work: _Work, member: Number, x: Events, first: Number, count: Number, activation: str
) -> None:
    rows, length = layers.sizes[layers.n_layers], blocks.length_of(count)
    for own in code.range(0, work.n_networks):
        tape = work.tapes + own * layers.tape_size
        blocks.load(code, tape, x.start + first, x.stride, x.rows, count)
        forward(code, layers, member * work.n_networks + own, tape, work.sums, length, activation=activation)
        blocks.load(code, work.outputs + own * rows * STRIDE, work.sums, STRIDE, rows, length)


@kernel
def _terms(
    code: Code,
    start: Number,
    stop: Number,
    layers: Layers,
    head: Polar,
    work: _Work,
    x: Events,
    terms: Array,
    *,
    activation: str,
    sinh: bool,
    arctan: bool,
) -> None:
    n_terms = layers.sizes[layers.n_layers] * work.n_networks
    for task in code.range(start, stop):
        member, first, count = blocks.locate(task, x.n)
        _run_networks(code, layers, work, member, x, first, count, activation)
        for event in code.range(0, count, code.span):
            polar.to_terms(code, head, work.outputs + event, work.kept, work.terms + event, sinh=sinh, arctan=arctan)
        blocks.store(code, work.terms, terms + (member * n_terms * x.n + first), x.n, n_terms, count)


@kernel
def _gradient(
    code: Code,
    start: Number,
    stop: Number,
    layers: Layers,
    head: Polar,
    work: _Work,
    x: Events,
    w: Events,
    points: Points,
    values: Array,
    gradients: Array,
    *,
    activation: str,
    sinh: bool,
    arctan: bool,
    damped: bool,
) -> None:
    rows = layers.sizes[layers.n_layers]
    for task in code.range(start, stop):
        member, first, count = blocks.locate(task, x.n)
        length, work.total[0] = blocks.length_of(count), code.zeros()
        _run_networks(code, layers, work, member, x, first, count, activation)
        blocks.load(code, work.w, w.start + first, w.stride, w.rows, count)
        for event in code.range(0, length, code.span):
            for row in code.range(0, w.rows - 1):
                work.slopes[row * STRIDE] = code.zeros()
            polar.to_terms(code, head, work.outputs + event, work.kept, work.terms, sinh=sinh, arctan=arctan)
            add_loss(code, points, work.terms, work.w + event, work.slopes, work.total, damped=damped)
            polar.to_outputs(code, head, work.slopes, work.kept, work.outputs + event)
        values[task] = work.total.vector(0).sum()
        for own in code.range(0, work.n_networks):
            tape, gradient = work.tapes + own * layers.tape_size, (task * work.n_networks + own) * layers.n_weights
            blocks.load(code, work.sums, work.outputs + own * rows * STRIDE, STRIDE, rows, length)
            backward(code, layers, member * work.n_networks + own, tape, work.sums, length, gradients + gradient)
