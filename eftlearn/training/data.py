"""Events as tensors that move to the device once. On a CPU, those that do not fit in memory stay on the disk."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from eftlearn.common.streaming import allocate, is_on_disk
from eftlearn.events.sample import EventSample
from eftlearn.machine.memory import available_memory
from eftlearn.machine.threads import in_threads, own_threads
from eftlearn.models.features import as_columns
from eftlearn.models.ratio import Classifier
from eftlearn.training.plan import Plan
from eftlearn.training.steps.sampling import Sampler

_CHUNK = 16384  # events whose inputs are worked out at a time
_MOST_READ_AHEAD = 2**30  # bytes
_FLOAT_BYTES = 4


class EventTensors(NamedTuple):
    """Inputs x, (F, n), and weight terms w, (T, n), in the model's units and scaled to a mean SM weight of 1."""

    x: Tensor
    w: Tensor

    def rows(self, start: int, size: int) -> "EventTensors":
        return EventTensors(self.x[:, start : start + size], self.w[:, start : start + size])

    def take(self, rows: Tensor) -> "EventTensors":
        return EventTensors(self.x.index_select(1, rows), self.w.index_select(1, rows))

    def chunks(self, size: int) -> Iterator["EventTensors"]:
        """A single event left over joins the last chunk, since batch normalisation cannot take it alone."""
        n = self.x.shape[1]
        starts = list(range(0, n, size))
        if n > 1 and n - starts[-1] == 1:
            starts.pop()
        for start, stop in pairwise([*starts, n]):
            yield self.rows(start, stop - start)


def mean_terms(sample: EventSample, model: Classifier) -> np.ndarray:
    """The terms of the ratio of total cross sections in the model's units, (T,)."""
    totals = sample.totals()
    return totals * (model.basis.monomials(model.units) / totals[0])


class Shard:
    """One process's share of a sample, with the sums over all ranks that normalise the loss.

    Attributes:
        rows: This rank's events in the sample.
        n_total: The events of all ranks.
        mean_terms: The mean of w over all of them, (T,).
        on_disk: Whether the tensors are backed by a scratch file.
    """

    def __init__(self, sample: EventSample, model: Classifier, rank: int = 0, world: int = 1) -> None:
        self.n_total = len(sample)
        self.rows = slice(rank * len(sample) // world, (rank + 1) * len(sample) // world)
        self.mean_terms = mean_terms(sample, model)
        columns = as_columns({name: x[self.rows] for name, x in sample.observables.items()}, model.observables)
        terms = sample.terms[self.rows]
        with torch.no_grad():
            n_inputs = len(model.inputs({name: column[:1] for name, column in columns.items()}))
        table = allocate(len(terms), n_inputs + model.basis.n_terms, np.float32)
        self.events = EventTensors(*torch.from_numpy(table.T).tensor_split([n_inputs]))
        self.on_disk = is_on_disk(table)
        _fill_inputs(self.events.x, model, columns)
        per_sm_weight = model.basis.monomials(model.units) / sample.totals()[0]
        np.multiply(terms, per_sm_weight * len(sample), out=table[:, n_inputs:], casting="same_kind")

    def __len__(self) -> int:
        return self.events.x.shape[1]

    def move_to(self, device: torch.device) -> None:
        self.events = EventTensors(*(tensor.to(device) for tensor in self.events))
        self.on_disk &= device.type == "cpu"


def _fill_inputs(x: Tensor, model: Classifier, columns: dict[str, Tensor]) -> None:
    """Write the model's inputs for these observables to x, (F, n)."""

    @torch.no_grad()
    def fill(start: int) -> None:
        rows = slice(start, start + _CHUNK)
        inputs = model.inputs({name: column[rows] for name, column in columns.items()})
        if not inputs.sum().isfinite():
            model.features.require_finite(inputs[: len(model.features)])
        x[:, rows] = inputs

    with own_threads(model.built_in):
        list(in_threads(fill, range(0, x.shape[1], _CHUNK)))


class EventData(pl.LightningDataModule):
    """The training and validation shards. A Lightning epoch is the steps between two validations.

    The mini-batch of a step depends on the seed and the step alone, so a resumed run takes the same ones. Without a
    sampler it is a run of consecutive events. Either way the events must be in random order.
    """

    def __init__(
        self,
        train: Shard,
        validation: Shard,
        plan: Plan,
        seed: int,
        first_step: int = 0,
        sampler: Sampler | None = None,
    ) -> None:
        super().__init__()
        self.train = train
        self.validation = validation
        self.plan = plan
        self.seed = seed
        self.first_step = first_step
        self.sampler = sampler
        self._starts_in_pass: dict[int, np.ndarray] = {}  # of the present pass only
        self._read_ahead: dict[int, tuple[EventTensors, Tensor]] = {}  # by step: events, and factors on their weights

    def setup(self, stage: str) -> None:
        assert self.trainer is not None
        for held in (self.train, self.validation, self.sampler):
            if held is not None:
                held.move_to(self.trainer.strategy.root_device)

    def train_dataloader(self) -> "_Batches":
        """The next epoch. The last may be shorter, so the Trainer asks again before each."""
        assert self.trainer is not None
        start = self.first_step + self.trainer.global_step
        return _Batches(self.batch, range(start, min(start + self.plan.round_steps, self.plan.steps)))

    def val_dataloader(self) -> "_Batches":
        return _Batches(lambda _: self.validation.events, range(1))

    def transfer_batch_to_device(self, batch: EventTensors, device: torch.device, dataloader_idx: int) -> EventTensors:
        return batch

    def batch(self, step: int) -> EventTensors:
        if self.plan.batch_size is None:
            return self.train.events
        size = max(1, self.plan.batch_size * len(self.train) // self.train.n_total)
        return self._sampled(self.sampler, size, step) if self.sampler else self._consecutive(size, step)

    def _consecutive(self, size: int, step: int) -> EventTensors:
        """Each pass cuts the events into runs from a new offset, and takes the runs in a new order."""
        n_batches, n_left_over = divmod(len(self.train), size)
        number, position = divmod(step, n_batches)
        if number not in self._starts_in_pass:
            rng = np.random.default_rng([self.seed, number])
            self._starts_in_pass = {number: size * rng.permutation(n_batches) + rng.integers(n_left_over + 1)}
        return self.train.events.rows(int(self._starts_in_pass[number][position]), size)

    def _sampled(self, sampler: Sampler, size: int, step: int) -> EventTensors:
        if step not in self._read_ahead:
            self._read_ahead.clear()
            steps = self._steps_to_read(size, step)
            draws = [sampler.draw(size, later, self.seed) for later in steps]
            events = self.train.events.take(torch.cat([draw.rows for draw in draws]))
            for position, draw in enumerate(draws):
                self._read_ahead[step + position] = events.rows(position * size, size), draw.factors
        events, factors = self._read_ahead.pop(step)
        return EventTensors(events.x.contiguous(), events.w * factors)

    def _steps_to_read(self, size: int, step: int) -> range:
        """Sampled events lie all over the sample. From a disk, one pass reads those of as many steps as will fit."""
        n_steps = 1
        if self.train.on_disk:
            room = min(available_memory() // 3, _MOST_READ_AHEAD)
            bytes_per_step = _FLOAT_BYTES * size * (len(self.train.events.x) + len(self.train.events.w))
            n_steps = max(1, min(room // bytes_per_step, self.plan.steps - step))
        return range(step, step + n_steps)


class _Batches:
    """Stands in for a DataLoader, whose collation of rows would take longer than the step."""

    def __init__(self, batch: Callable[[int], EventTensors], steps: range) -> None:
        self.batch = batch
        self.steps = steps

    def __len__(self) -> int:
        return len(self.steps)

    def __iter__(self) -> Iterator[EventTensors]:
        return map(self.batch, self.steps)
