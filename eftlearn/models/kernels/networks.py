"""`Networks` as one operation of autograd, for the classifiers and losses that `classifier.py` does not cover."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from eftlearn.machine.threads import in_shares
from eftlearn.models.kernels import blocks
from eftlearn.models.kernels.blocks import Block, Events, Share, Task
from eftlearn.models.kernels.compiler import kernel, record
from eftlearn.models.kernels.language import Code
from eftlearn.models.kernels.layers import Layers, backward, forward, pack, unpack
from eftlearn.models.kernels.values import Array, Number


def run_networks(x: Tensor, parameters: Sequence[Tensor], activation: str) -> Tensor:
    """Inputs x, (F, n), to outputs, (networks, O, n), with a gradient in the parameters but not in x."""
    for_gradient = torch.is_grad_enabled() and any(parameter.requires_grad for parameter in parameters)
    if for_gradient:
        _gradients.compile()
    return _Passes.apply(x, activation, for_gradient, *parameters)


class _Tapes(NamedTuple):
    """The tasks' tapes lie `step` apart. If no gradient will be asked for, that is 0 and a thread reuses one."""

    start: Block
    step: Number

    def of_task(self, number: Number) -> Block:
        return self.start + number * self.step


class _Passes(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, activation: str, for_gradient: bool, *parameters: Tensor) -> Tensor:
        layers = pack(parameters)
        inputs = blocks.events_of(x)
        outputs = x.new_empty(*parameters[-1].shape[:2], inputs.n)
        n_tasks = len(outputs) * blocks.count_blocks(inputs.n)
        context.layers = layers
        context.shapes = [parameter.shape for parameter in parameters]
        if for_gradient:
            context.tapes = record(_Tapes, start=x.new_empty(n_tasks * layers.tape_size), step=layers.tape_size)

        def job(start: int, stop: int) -> None:
            tapes = context.tapes if for_gradient else record(_Tapes, start=x.new_empty(layers.tape_size), step=0)
            share = record(Share, start=start, stop=stop)
            work = x.new_empty(layers.block_size)
            _outputs(share, layers, inputs, tapes, work, blocks.stack_of(outputs), activation=activation)

        in_shares(job, n_tasks)
        return outputs

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, slope: Tensor) -> tuple[Tensor | None, ...]:
        layers = context.layers
        slopes = blocks.stack_of(slope)
        n_blocks = blocks.count_blocks(slopes.n)
        by_block = slope.new_empty(len(slope), n_blocks, layers.n_weights)

        def job(start: int, stop: int) -> None:
            work = slope.new_empty(2 * layers.block_size)
            _gradients(record(Share, start=start, stop=stop), layers, slopes, context.tapes, work, by_block)

        in_shares(job, len(slope) * n_blocks)
        return None, None, None, *unpack(by_block.sum(dim=1), context.shapes)


@kernel
def _outputs(
    code: Code, share: Share, layers: Layers, x: Events, tapes: _Tapes, work: Block, outputs: Events, *, activation: str
) -> None:
    for number in code.range(share.start, share.stop):
        task = Task.numbered(number, x.n)
        blocks.read(code, tapes.of_task(number), x, task)
        forward(code, layers, task.owner, tapes.of_task(number), work, task.length, activation=activation)
        blocks.write(code, work, outputs.in_stack(task.owner), task)


@kernel
def _gradients(
    code: Code, share: Share, layers: Layers, slopes: Events, tapes: _Tapes, work: Block, gradients: Array
) -> None:
    for number in code.range(share.start, share.stop):
        task = Task.numbered(number, slopes.n)
        blocks.read(code, work, slopes.in_stack(task.owner), task)
        gradient = gradients + number * layers.n_weights
        backward(code, layers, task.owner, tapes.of_task(number), work, task.length, gradient)
