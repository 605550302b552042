"""The forward and backward passes of one of the `Networks`, through all its layers, for one block of events.

The forward pass leaves a tape for the backward one. For each layer it holds the rows of its inputs, a row of ones for
the bias, and the rows of the activation's derivative at those inputs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from eftlearn.models.kernels import blocks
from eftlearn.models.kernels.blocks import STRIDE, Matrix
from eftlearn.models.kernels.compiler import kernel
from eftlearn.models.kernels.language import Code, Variable
from eftlearn.models.kernels.values import Array, Integers, Number


class Layers(NamedTuple):
    """Each network's `n_weights` lie one after another, and `sizes` run from its inputs to its outputs."""

    weights: Array
    n_weights: Number
    sizes: Integers
    n_layers: Number
    tape_size: Number
    block_size: Number  # of the widest layer


def pack(layers: Sequence[Tensor]) -> Any:
    """The `Layers` of parameters, (networks, outputs, inputs + 1)."""
    sizes = [layers[0].shape[2] - 1, *(layer.shape[1] for layer in layers)]
    weights = torch.cat([layer.detach().flatten(1) for layer in layers], dim=1)
    fields: Any = weights, weights.shape[1], torch.tensor(sizes, device="cpu"), len(layers)
    rooms: Any = sum(2 * size + 1 for size in sizes[:-1]) * STRIDE, max(sizes) * STRIDE
    return Layers(*fields, *rooms)


def unpack(gradient: Tensor, shapes: Sequence[torch.Size]) -> list[Tensor]:
    """From (networks, n_weights) to the parameters' shapes."""
    parts = gradient.split([shape[1:].numel() for shape in shapes], dim=1)
    return [part.reshape(shape).contiguous() for part, shape in zip(parts, shapes, strict=True)]


@kernel
def forward(
    code: Code, layers: Layers, network: Number, tape: Array, sums: Array, length: Number, *, activation: str
) -> None:
    """From the inputs at the start of the tape to the outputs in `sums`."""
    on_tape, in_weights = Variable(code.integer(0)), Variable(network * layers.n_weights)
    for layer in code.range(0, layers.n_layers):
        inputs, columns, rows = tape + on_tape.now, layers.sizes[layer] + 1, layers.sizes[layer + 1]
        blocks.fill(code, inputs + (columns - 1) * STRIDE, 0, length, 1.0)
        blocks.multiply(code, sums, Matrix(layers.weights + in_weights.now, rows, columns), inputs, length, False)
        on_tape.add((2 * columns - 1) * STRIDE)
        in_weights.add(rows * columns)
        with code.when(layer < layers.n_layers - 1):
            values = tape + on_tape.now
            derivatives = values + (rows + 1) * STRIDE
            for row in code.range(0, rows * STRIDE, STRIDE):
                for i in code.range(row, row + length, code.span):
                    values[i], derivatives[i] = _activate(activation, sums.vector(i))


@kernel
def backward(
    code: Code, layers: Layers, network: Number, tape: Array, slopes: Array, length: Number, gradient: Array
) -> None:
    """From the slopes in the outputs, which begin two blocks of working space, to the gradient in the weights."""
    on_tape, in_weights, sums = Variable(layers.tape_size), Variable(layers.n_weights), slopes + layers.block_size
    for done in code.range(0, layers.n_layers):
        columns, rows = layers.sizes[layers.n_layers - done - 1] + 1, layers.sizes[layers.n_layers - done]
        on_tape.add((1 - 2 * columns) * STRIDE)
        in_weights.add(0 - rows * columns)
        inputs, weights = tape + on_tape.now, layers.weights + (network * layers.n_weights + in_weights.now)
        blocks.correlate(code, Matrix(gradient + in_weights.now, rows, columns), slopes, inputs, length)
        with code.when(done < layers.n_layers - 1):
            blocks.multiply(code, sums, Matrix(weights, rows, columns), slopes, length, True)
            derivatives = inputs + columns * STRIDE
            for row in code.range(0, (columns - 1) * STRIDE, STRIDE):
                for i in code.range(row, row + length, code.span):
                    slopes[i] = sums.vector(i) * derivatives.vector(i)


def _activate(name: str, z: Number) -> tuple[Number, Number]:
    """The activation and its derivative."""
    if name == "relu":
        return z.at_least(0.0), z.like(0.0).unless(z > 0.0, 1.0)
    s = 1 / (1 + (z * (-2 if name == "tanh" else -1)).exp())
    if name == "silu":
        value = z * s
        return value, s + value * (1 - s)
    return (2 * s - 1, 4 * s * (1 - s)) if name == "tanh" else (s, s * (1 - s))
