"""`Networks` as one operation of autograd, for the classifiers and losses that `classifier.py` does not cover."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eftlearn.machine.threads import in_shares
from eftlearn.models.kernels import blocks
from eftlearn.models.kernels.blocks import Events
from eftlearn.models.kernels.compiler import kernel
from eftlearn.models.kernels.language import Code
from eftlearn.models.kernels.layers import Layers, backward, forward, pack, unpack
from eftlearn.models.kernels.values import Array, Number


def run_networks(x: Tensor, parameters: Sequence[Tensor], activation: str) -> Tensor:
    """Inputs (F, n) to outputs (networks, O, n), with a gradient in the parameters but not in x."""
    taped = torch.is_grad_enabled() and any(parameter.requires_grad for parameter in parameters)
    return _Passes.apply(x, activation, taped, *parameters)


class _Passes(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, activation: str, taped: bool, *parameters: Tensor) -> Tensor:
        layers, events = pack(parameters), blocks.events_of(x)
        outputs = x.new_empty(*parameters[-1].shape[:2], x.shape[1])
        tasks = len(outputs) * blocks.count_blocks(x.shape[1])
        tapes = x.new_empty(tasks * layers.tape_size * taped)

        def job(start: int, stop: int) -> None:
            tape = (tapes, layers.tape_size) if taped else (x.new_empty(layers.tape_size), 0)
            _outputs(start, stop, layers, events, *tape, x.new_empty(layers.block_size), outputs, activation=activation)

        in_shares(job, tasks)
        context.saved = layers, tapes, [parameter.shape for parameter in parameters]
        return outputs

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, slope: Tensor) -> tuple[Tensor | None, ...]:
        (layers, tapes, shapes), slope, n = context.saved, slope.contiguous(), slope.shape[2]
        by_block = slope.new_empty(len(slope), blocks.count_blocks(n), layers.n_weights)

        def job(start: int, stop: int) -> None:
            _gradients(start, stop, layers, n, tapes, slope.new_empty(2 * layers.block_size), slope, by_block)

        in_shares(job, by_block.shape[:2].numel())
        return None, None, None, *unpack(by_block.sum(dim=1), shapes)


@kernel
def _outputs(
    code: Code,
    start: Number,
    stop: Number,
    layers: Layers,
    x: Events,
    tapes: Array,
    tape_step: Number,
    sums: Array,
    outputs: Array,
    *,
    activation: str,
) -> None:
    for task in code.range(start, stop):
        network, first, count = blocks.locate(task, x.n)
        tape, rows = tapes + task * tape_step, layers.sizes[layers.n_layers]
        blocks.load(code, tape, x.start + first, x.stride, x.rows, count)
        forward(code, layers, network, tape, sums, blocks.length_of(count), activation=activation)
        blocks.store(code, sums, outputs + (network * rows * x.n + first), x.n, rows, count)


@kernel
def _gradients(
    code: Code,
    start: Number,
    stop: Number,
    layers: Layers,
    n: Number,
    tapes: Array,
    work: Array,
    slopes: Array,
    gradients: Array,
) -> None:
    for task in code.range(start, stop):
        network, first, count = blocks.locate(task, n)
        tape, rows = tapes + task * layers.tape_size, layers.sizes[layers.n_layers]
        blocks.load(code, work, slopes + (network * rows * n + first), n, rows, count)
        backward(code, layers, network, tape, work, blocks.length_of(count), gradients + task * layers.n_weights)
