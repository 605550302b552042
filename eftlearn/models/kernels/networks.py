"""The forward and backward passes of `Networks`, each through all layers for one block of events at a time.

The forward pass leaves a tape for the backward one. For each layer it holds the rows of its inputs, a row of ones for
the bias, and the rows of the activation's derivative at those inputs.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eftlearn.models.kernels import blocks
from eftlearn.models.kernels.blocks import STRIDE
from eftlearn.models.kernels.compiler import compiled
from eftlearn.models.kernels.language import Array, Code, Integers, Number, Variable
from eftlearn.threads import in_shares


def run_networks(x: Tensor, layers: Sequence[Tensor], activation: str) -> Tensor:
    """Inputs (F, n) to outputs (networks, O, n), with a gradient in the layers but not in x."""
    taped = torch.is_grad_enabled() and any(layer.requires_grad for layer in layers)
    return _Passes.apply(x if x.stride(1) == 1 else x.contiguous(), activation, taped, *layers)


class _Passes(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, activation: str, taped: bool, *layers: Tensor) -> Tensor:
        sizes, n = [len(x), *(layer.shape[1] for layer in layers)], x.shape[1]
        weights = torch.cat([layer.flatten(1) for layer in layers], dim=1)
        tasks, tape_size = len(weights) * blocks.count_blocks(n), sum(2 * size + 1 for size in sizes[:-1]) * STRIDE
        outputs, tape = x.new_empty(len(weights), sizes[-1], n), x.new_empty(tasks * tape_size * taped)
        network = weights, weights.shape[1], torch.tensor(sizes, device="cpu"), len(layers)
        kernel = compiled(_forward, activation)

        def job(start: int, stop: int) -> None:
            written = (tape, tape_size) if taped else (x.new_empty(tape_size), 0)
            kernel(start, stop, n, *network, *written, x.new_empty(max(sizes) * STRIDE), x, x.stride(0), outputs)

        in_shares(job, tasks)
        context.saved = network, tape, tape_size, max(sizes), [layer.shape for layer in layers]
        return outputs

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, slope: Tensor) -> tuple[Tensor | None, ...]:
        (network, tape, tape_size, widest, shapes), slope, n = context.saved, slope.contiguous(), slope.shape[2]
        by_block, kernel = slope.new_empty(len(slope), blocks.count_blocks(n), network[1]), compiled(_backward)

        def job(start: int, stop: int) -> None:
            kernel(start, stop, n, *network, tape, tape_size, *slope.new_empty(2, widest * STRIDE), slope, by_block)

        in_shares(job, by_block.shape[:2].numel())
        parts = by_block.sum(dim=1).split([shape[1:].numel() for shape in shapes], dim=1)
        return None, None, None, *(part.reshape(shape).contiguous() for part, shape in zip(parts, shapes, strict=True))


def _activate(name: str, z: Number) -> tuple[Number, Number]:
    """The activation and its derivative."""
    if name == "relu":
        return z.at_least(0.0), z.like(0.0).unless(z > 0.0, 1.0)
    s = 1 / (1 + (z * (-2 if name == "tanh" else -1)).exp())
    if name == "silu":
        value = z * s
        return value, s + value * (1 - s)
    return (2 * s - 1, 4 * s * (1 - s)) if name == "tanh" else (s, s * (1 - s))


def _forward(
    code: Code,
    start: Number,
    stop: Number,
    n: Number,
    weights: Array,
    n_weights: Number,
    sizes: Integers,
    n_layers: Number,
    tape: Array,
    tape_size: Number,
    sums: Array,
    x: Array,
    x_stride: Number,
    outputs: Array,
    activation: str,
) -> None:
    for task in code.range(start, stop):
        network, first, count, length = blocks.locate(task, n)
        on_tape, in_weights = Variable(task * tape_size), Variable(network * n_weights)
        blocks.load(code, tape + on_tape.now, x + first, x_stride, sizes[0], count, length)
        for layer in code.range(0, n_layers):
            inputs, columns, rows = tape + on_tape.now, sizes[layer] + 1, sizes[layer + 1]
            blocks.fill(code, inputs + sizes[layer] * STRIDE, 0, length, 1.0)
            blocks.multiply(code, sums, weights + in_weights.now, (rows, columns), (columns, 1), inputs, length)
            on_tape.add((2 * columns - 1) * STRIDE)
            in_weights.add(rows * columns)
            with code.when(layer < n_layers - 1):
                values = tape + on_tape.now
                derivatives = values + (rows + 1) * STRIDE
                for row in code.range(0, rows * STRIDE, STRIDE):
                    for i in code.range(row, row + length, code.span):
                        values[i], derivatives[i] = _activate(activation, sums.vector(i))
        blocks.store(code, sums, outputs + (network * sizes[n_layers] * n + first), n, sizes[n_layers], count)


def _backward(
    code: Code,
    start: Number,
    stop: Number,
    n: Number,
    weights: Array,
    n_weights: Number,
    sizes: Integers,
    n_layers: Number,
    tape: Array,
    tape_size: Number,
    slopes: Array,
    sums: Array,
    output_slopes: Array,
    gradients: Array,
) -> None:
    for task in code.range(start, stop):
        network, first, count, length = blocks.locate(task, n)
        on_tape, in_weights = Variable((task + 1) * tape_size), Variable(n_weights)
        given = output_slopes + (network * sizes[n_layers] * n + first)
        blocks.load(code, slopes, given, n, sizes[n_layers], count, length)
        for done in code.range(0, n_layers):
            columns, rows = sizes[n_layers - done - 1] + 1, sizes[n_layers - done]
            on_tape.add((1 - 2 * columns) * STRIDE)
            in_weights.add(0 - rows * columns)
            inputs, matrix = tape + on_tape.now, weights + (network * n_weights + in_weights.now)
            gradient = gradients + (task * n_weights + in_weights.now)
            blocks.correlate(code, gradient, slopes, inputs, (rows, columns), length)
            with code.when(done < n_layers - 1):
                blocks.multiply(code, sums, matrix, (columns - 1, rows), (1, columns), slopes, length)
                derivatives = inputs + columns * STRIDE
                for row in code.range(0, (columns - 1) * STRIDE, STRIDE):
                    for i in code.range(row, row + length, code.span):
                        slopes[i] = sums.vector(i) * derivatives.vector(i)
