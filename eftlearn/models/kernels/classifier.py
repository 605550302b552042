"""A whole quadratic classifier in one kernel, from its inputs to its terms, or to the loss and its gradient.

A block of events goes through the networks, lambda, the loss and back before it leaves the processor's cache. Each
block's gradient is kept apart until all are summed in order, so the result does not depend on the number of threads.
"""

from typing import Any, NamedTuple

from torch import Tensor

from eftlearn.machine.threads import in_shares
from eftlearn.models.kernels import blocks
from eftlearn.models.kernels.blocks import LONGEST_VECTOR, STRIDE, Block, Events, Rows, Share, Task
from eftlearn.models.kernels.compiler import kernel, record
from eftlearn.models.kernels.heads import Head
from eftlearn.models.kernels.language import Code
from eftlearn.models.kernels.layers import Layers, backward, forward, pack, unpack
from eftlearn.models.kernels.loss import Points, add_loss, points_of
from eftlearn.models.kernels.points import TrainingPoints
from eftlearn.models.kernels.polar import Polar, kept_size, polar_of, to_outputs, to_terms
from eftlearn.models.kernels.values import Array, Number


class _Form(NamedTuple):
    """The choices for which a kernel is compiled."""

    activation: str
    sinh: bool
    arctan: bool


class _Model(NamedTuple):
    """A member has `n_networks`: one, or one for each output."""

    layers: Layers
    polar: Polar
    n_networks: Number


class _Work(NamedTuple):
    """A thread's working space, for one member and one block of events.

    Attributes:
        tapes, sums: The tape of each of the member's networks, and two blocks for the layer that is being worked on.
        outputs: The outputs of those networks, and later the loss's slopes in them.
        kept: What `polar.py` keeps between its two passes.
        terms, slopes: The terms of r - 1, and the loss's slopes in them.
        w: The terms of the events' weights.
        total: One vector, whose lanes add up to the loss.
    """

    tapes: Block
    sums: Block
    outputs: Block
    kept: Array
    terms: Block
    slopes: Rows
    w: Block
    total: Rows


class _Batch(NamedTuple):
    """The events' inputs x and weight terms w, and the places for each task's loss and gradient."""

    x: Events
    w: Events
    values: Array
    gradients: Array


class CompiledClassifier:
    """A snapshot of a classifier's built-in `Networks` and of its head."""

    def __init__(self, networks: Any, head: Head) -> None:
        parameters = list(networks.layers.parameters())
        self.shapes = [parameter.shape for parameter in parameters]
        self.members = networks.members
        self.n_inputs = parameters[0].shape[2] - 1
        self.n_excess_terms = networks.n_outputs
        self.form = _Form(networks.activation_name, head.sinh, head.arctan)
        n_networks = len(parameters[0]) // self.members
        self.model = record(_Model, layers=pack(parameters), polar=polar_of(head), n_networks=n_networks)
        _terms.compile(form=self.form)

    def excess_terms(self, x: Tensor) -> Tensor:
        """As the classifier's method of this name, but without a gradient."""
        inputs = _checked_events(x, self.n_inputs, x.shape[-1])
        terms = x.new_empty(self.members, self.n_excess_terms, inputs.n)

        def job(start: int, stop: int) -> None:
            share = record(Share, start=start, stop=stop)
            _terms(share, self.model, self.working_space(), inputs, blocks.stack_of(terms), form=self.form)

        in_shares(job, self.members * blocks.count_blocks(inputs.n))
        return terms

    def working_space(self) -> Any:
        layers = self.model.layers
        block_of_terms = (self.n_excess_terms + 1) * STRIDE
        sizes = record(
            _Work,
            tapes=self.model.n_networks * layers.tape_size,
            sums=2 * layers.block_size,
            outputs=block_of_terms,
            kept=kept_size(self.model.polar.d),
            terms=block_of_terms,
            slopes=block_of_terms,
            w=block_of_terms,
            total=LONGEST_VECTOR,
        )
        return _Work._make(layers.weights.new_empty(sum(sizes)).split(list(sizes)))


class CompiledLoss:
    """The paper's loss of such a snapshot at the training points."""

    def __init__(self, classifier: CompiledClassifier, points: TrainingPoints) -> None:
        self.classifier = classifier
        self.points = points_of(points)
        self.options = {"form": classifier.form, "damped": bool(points.damping)}
        _gradient.compile(**self.options)

    def value_and_gradient(self, x: Tensor, w: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The loss summed over members, points and events, and its gradient in the networks' layers.

        Args:
            x, w: The events' inputs, (F, n), and the terms of their weights, (T, n).
        """
        classifier = self.classifier
        weights = classifier.model.layers.weights
        n_events = x.shape[1]
        n_blocks = blocks.count_blocks(n_events)
        batch = record(
            _Batch,
            x=_checked_events(x, classifier.n_inputs, n_events),
            w=_checked_events(w, classifier.n_excess_terms + 1, n_events),
            values=x.new_empty(classifier.members * n_blocks),
            gradients=x.new_empty(classifier.members, n_blocks, weights.numel() // classifier.members),
        )

        def job(start: int, stop: int) -> None:
            share = record(Share, start=start, stop=stop)
            _gradient(share, classifier.model, classifier.working_space(), batch, self.points, **self.options)

        in_shares(job, len(batch.values))
        return batch.values.sum(), unpack(batch.gradients.sum(dim=1).view_as(weights), classifier.shapes)


def _checked_events(tensor: Tensor, *shape: int) -> Any:
    """A kernel would read beyond a tensor that is too small."""
    if tensor.shape != shape:
        raise ValueError(f"The classifier needs a tensor of shape {shape}, not {tuple(tensor.shape)}.")
    return blocks.events_of(tensor)


@kernel
def _terms(code: Code, share: Share, model: _Model, work: _Work, x: Events, terms: Events, *, form: _Form) -> None:
    for number in code.range(share.start, share.stop):
        task = Task.numbered(number, x.n)
        _networks_forward(code, model, work, x, task, form.activation)
        for event in code.range(0, task.n_events, code.span):
            outputs = work.outputs.at(event)
            to_terms(code, model.polar, outputs, work.kept, work.terms.at(event), sinh=form.sinh, arctan=form.arctan)
        blocks.write(code, work.terms, terms.in_stack(task.owner), task)


@kernel
def _gradient(
    code: Code, share: Share, model: _Model, work: _Work, batch: _Batch, points: Points, *, form: _Form, damped: bool
) -> None:
    for number in code.range(share.start, share.stop):
        task = Task.numbered(number, batch.x.n)
        _networks_forward(code, model, work, batch.x, task, form.activation)
        blocks.read(code, work.w, batch.w, task)
        work.total[0] = code.zeros()
        for event in code.range(0, task.length, code.span):
            outputs = work.outputs.at(event)
            terms = work.terms.at(0)  # each vector of events uses the same place, which stays in the nearest cache
            for row in code.range(0, batch.w.rows - 1):
                work.slopes[row] = code.zeros()
            to_terms(code, model.polar, outputs, work.kept, terms, sinh=form.sinh, arctan=form.arctan)
            add_loss(code, points, terms, work.w.at(event), work.slopes, work.total, damped=damped)
            to_outputs(code, model.polar, work.slopes, work.kept, outputs)
        batch.values[number] = work.total[0].sum()
        _networks_backward(
            code, model, work, task, batch.gradients + number * model.n_networks * model.layers.n_weights
        )


def _networks_forward(code: Code, model: _Model, work: _Work, x: Events, task: Task, activation: str) -> None:
    """From the task's inputs to `work.outputs`."""
    layers = model.layers
    for position in code.range(0, model.n_networks):
        network = task.owner * model.n_networks + position
        tape = work.tapes + position * layers.tape_size
        blocks.read(code, tape, x, task)
        forward(code, layers, network, tape, work.sums, task.length, activation=activation)
        outputs = work.outputs.from_row(position * layers.n_outputs)
        blocks.copy(code, outputs, work.sums, layers.n_outputs, task.length)


def _networks_backward(code: Code, model: _Model, work: _Work, task: Task, gradient: Array) -> None:
    """From the slopes in `work.outputs` to the member's `gradient`."""
    layers = model.layers
    for position in code.range(0, model.n_networks):
        network = task.owner * model.n_networks + position
        tape = work.tapes + position * layers.tape_size
        slopes = work.outputs.from_row(position * layers.n_outputs)
        blocks.copy(code, work.sums, slopes, layers.n_outputs, task.length)
        backward(code, layers, network, tape, work.sums, task.length, gradient + position * layers.n_weights)
