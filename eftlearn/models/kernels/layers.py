"""The forward and backward passes of one of the `Networks`, through all its layers, for one block of events.

    forward:   sums = W @ (inputs, 1),    the next inputs = activation(sums)
    backward:  dL/dW = dL/dsums @ (inputs, 1)^T,    dL/dsums of the layer before = (W^T @ dL/dsums) activation'

The forward pass leaves a tape for the backward one. For each layer it holds the rows of its inputs, a row of ones for
the bias, and the rows of the activation's derivative at those inputs.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from eftlearn.models.kernels.blocks import STRIDE, Block, fill
from eftlearn.models.kernels.compiler import kernel, record
from eftlearn.models.kernels.elementary import exp
from eftlearn.models.kernels.language import Code, Variable
from eftlearn.models.kernels.products import Matrix, correlate, multiply
from eftlearn.models.kernels.values import Array, Integers, Number, where


class Layers(NamedTuple):
    """The parameters of several networks of one shape.

    Attributes:
        weights, n_weights: Each network's weights lie one after another, layer by layer, and are this many.
        sizes: The number of inputs, of the neurons of each hidden layer, and of outputs.
        tape_size, block_size: The numbers in one network's tape, and in a block for its widest layer.
    """

    weights: Array
    n_weights: Number
    sizes: Integers
    n_layers: Number
    tape_size: Number
    block_size: Number

    @property
    def n_outputs(self) -> Number:
        return self.sizes[self.n_layers]


def pack(layers: Sequence[Tensor]) -> Any:
    """The `Layers` of parameters, (networks, outputs, inputs + 1)."""
    sizes = [layers[0].shape[2] - 1, *(layer.shape[1] for layer in layers)]
    weights = torch.cat([layer.detach().flatten(1) for layer in layers], dim=1)
    return record(
        Layers,
        weights=weights,
        n_weights=weights.shape[1],
        sizes=torch.tensor(sizes, device="cpu"),
        n_layers=len(layers),
        tape_size=sum(map(_rows_on_tape, sizes[:-1])) * STRIDE,
        block_size=max(sizes) * STRIDE,
    )


def unpack(gradient: Tensor, shapes: Sequence[torch.Size]) -> list[Tensor]:
    """From (networks, n_weights) to the parameters' shapes."""
    parts = gradient.split([shape[1:].numel() for shape in shapes], dim=1)
    return [part.reshape(shape).contiguous() for part, shape in zip(parts, shapes, strict=True)]


class _Layer(NamedTuple):
    """Where a layer's weights begin among those of its network, and its part of the tape."""

    position: Number
    n_inputs: Number
    n_outputs: Number
    first_weight: Number
    inputs: Block

    @property
    def derivatives(self) -> Block:
        return self.inputs.from_row(self.n_inputs + 1)

    def matrix(self, of_network: Array) -> Matrix:
        """The layer's part of a network's weights, or of their gradient."""
        return Matrix.by_rows(of_network + self.first_weight, self.n_outputs, self.n_inputs + 1)


@kernel
def forward(
    code: Code, layers: Layers, network: Number, tape: Block, sums: Block, length: Number, *, activation: str
) -> None:
    """From the inputs at the start of the tape to the outputs in `sums`."""
    weights = layers.weights + network * layers.n_weights
    for layer in _from_first_to_last(code, layers, tape):
        with code.when(layer.position > 0):
            derivatives = layer.derivatives
            for i in _vectors(code, layer.n_inputs, length):
                layer.inputs[i], derivatives[i] = _ACTIVATIONS[activation](sums.vector(i))
        fill(code, layer.inputs.from_row(layer.n_inputs), 0, length, 1.0)
        multiply(code, sums, layer.matrix(weights), layer.inputs, length)


@kernel
def backward(
    code: Code, layers: Layers, network: Number, tape: Block, slopes: Block, length: Number, gradient: Array
) -> None:
    """From the `slopes` in the outputs, which begin two blocks of working space, to the gradient in the weights."""
    weights = layers.weights + network * layers.n_weights
    slopes_in_inputs = slopes + layers.block_size
    for layer in _from_last_to_first(code, layers, tape):
        correlate(code, layer.matrix(gradient), slopes, layer.inputs, length)
        with code.when(layer.position > 0):
            multiply(code, slopes_in_inputs, layer.matrix(weights).without_last_column().transposed(), slopes, length)
            derivatives = layer.derivatives
            for i in _vectors(code, layer.n_inputs, length):
                slopes[i] = slopes_in_inputs.vector(i) * derivatives.vector(i)


def _from_first_to_last(code: Code, layers: Layers, tape: Block) -> Iterator[_Layer]:
    in_weights = Variable(code.integer(0))
    on_tape = Variable(code.integer(0))
    for position in code.range(0, layers.n_layers):
        n_inputs = layers.sizes[position]
        n_outputs = layers.sizes[position + 1]
        yield _Layer(position, n_inputs, n_outputs, in_weights.now, tape + on_tape.now)
        in_weights.add(n_outputs * (n_inputs + 1))
        on_tape.add(_rows_on_tape(n_inputs) * STRIDE)


def _from_last_to_first(code: Code, layers: Layers, tape: Block) -> Iterator[_Layer]:
    in_weights = Variable(layers.n_weights)
    on_tape = Variable(layers.tape_size)
    for position in code.countdown(layers.n_layers):
        n_inputs = layers.sizes[position]
        n_outputs = layers.sizes[position + 1]
        in_weights.add(-n_outputs * (n_inputs + 1))
        on_tape.add(-_rows_on_tape(n_inputs) * STRIDE)
        yield _Layer(position, n_inputs, n_outputs, in_weights.now, tape + on_tape.now)


def _rows_on_tape(n_inputs: Any) -> Any:
    return 2 * n_inputs + 1


def _vectors(code: Code, n_rows: Number, length: Number) -> Iterator[Number]:
    """A loop over where each vector of a block begins."""
    for row_start in code.range(0, n_rows * STRIDE, STRIDE):
        yield from code.range(row_start, row_start + length, code.span)


def _sigmoid(z: Number) -> tuple[Number, Number]:
    s = 1 / (1 + exp(z * -1))
    return s, s * (1 - s)


def _silu(z: Number) -> tuple[Number, Number]:
    s = 1 / (1 + exp(z * -1))
    value = z * s
    return value, s + value * (1 - s)


def _tanh(z: Number) -> tuple[Number, Number]:
    s = 1 / (1 + exp(z * -2))
    return 2 * s - 1, 4 * s * (1 - s)


def _relu(z: Number) -> tuple[Number, Number]:
    return z.at_least(0.0), where(z > 0.0, 1.0, z.like(0.0))


# Each gives the activation and its derivative.
_ACTIVATIONS = {"silu": _silu, "sigmoid": _sigmoid, "tanh": _tanh, "relu": _relu}
