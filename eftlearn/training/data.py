"""Events as tensors that move to the device once. On a CPU, those that do not fit in memory stay on the disk."""

from collections.abc import Callable, Iterator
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

_CHUNK = 16384
_MOST_READ_AHEAD = 2**30  # bytes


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
        for start in range(0, n - (n > 1), size):
            yield self.rows(start, size + (start + size == n - 1))


def mean_terms(sample: EventSample, model: Classifier) -> np.ndarray:
    """The terms of the ratio of total cross sections in the model's units, (T,)."""
    totals = sample.totals()
    return totals * (model.basis.monomials(model.units) / totals[0])


class Shard:
    """One process's share of a sample, with the sums over all ranks that normalise the loss.

    Attributes:
        n_total: The events of all ranks.
        mean_terms: The mean of w over all of them, (T,).
        on_disk: Whether the tensors are backed by a scratch file.
    """

    def __init__(self, sample: EventSample, model: Classifier, rank: int = 0, world: int = 1) -> None:
        self.n_total = len(sample)
        self.rows = slice(rank * len(sample) // world, (rank + 1) * len(sample) // world)
        self.mean_terms = mean_terms(sample, model)
        factors = model.basis.monomials(model.units) / sample.totals()[0]

        columns = as_columns({name: x[self.rows] for name, x in sample.observables.items()}, model.observables)
        terms = sample.terms[self.rows]
        with torch.no_grad():
            n_inputs = len(model.inputs({name: column[:1] for name, column in columns.items()}))
            table = allocate(len(terms), n_inputs + len(factors), np.float32)
            self.events = EventTensors(*torch.from_numpy(table.T).split([n_inputs, len(factors)]))

        @torch.no_grad()
        def fill(start: int) -> None:
            rows = slice(start, start + _CHUNK)
            x = model.inputs({name: column[rows] for name, column in columns.items()})
            if not x.sum().isfinite():
                model.features.require_finite(x[: len(model.features)])
            self.events.x[:, rows] = x

        with own_threads(model.built_in):
            list(in_threads(fill, range(0, len(terms), _CHUNK)))
        np.multiply(terms, factors * len(sample), out=table[:, n_inputs:], casting="same_kind")
        self.on_disk = is_on_disk(table)

    def __len__(self) -> int:
        return self.events.x.shape[1]

    def move_to(self, device: torch.device) -> None:
        self.events = EventTensors(*(tensor.to(device) for tensor in self.events))
        self.on_disk &= device.type == "cpu"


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
        self.sampler = sampler
        self.train, self.validation, self.plan, self.seed, self.first_step = train, validation, plan, seed, first_step
        self._pass: tuple[int, np.ndarray] = (-1, np.empty(0))
        self._ahead: dict[int, tuple[EventTensors, Tensor]] = {}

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
        if self.sampler:
            (x, w), factors = self._drawn(self.sampler, size, step)
            return EventTensors(x.contiguous(), w * factors)
        number, position = divmod(step, len(self.train) // size)
        if self._pass[0] != number:
            rng = np.random.default_rng([self.seed, number])
            starts = size * rng.permutation(len(self.train) // size) + rng.integers(len(self.train) % size + 1)
            self._pass = number, starts
        return self.train.events.rows(int(self._pass[1][position]), size)

    def _drawn(self, sampler: Sampler, size: int, step: int) -> tuple[EventTensors, Tensor]:
        """The events of a step, and the factors on their weights.

        They lie all over the sample. So from a disk, one pass in order reads those of as many steps as memory holds.
        """
        if step not in self._ahead:
            self._ahead, n_steps = {}, 1
            if self.train.on_disk:
                room = min(available_memory() // 3, _MOST_READ_AHEAD)
                n_steps = room // (4 * size * sum(map(len, self.train.events)))
            steps = range(step, max(step + 1, min(step + n_steps, self.plan.steps)))
            rows, factors = zip(*(sampler.draw(size, later, self.seed) for later in steps), strict=True)
            events = self.train.events.take(torch.cat(rows))
            self._ahead = {later: (events.rows(k * size, size), factors[k]) for k, later in enumerate(steps)}
        return self._ahead.pop(step)


class _Batches:
    """Stands in for a DataLoader, whose collation of rows would take longer than the step."""

    def __init__(self, batch: Callable[[int], EventTensors], steps: range) -> None:
        self.batch, self.steps = batch, steps

    def __len__(self) -> int:
        return len(self.steps)

    def __iter__(self) -> Iterator[EventTensors]:
        return map(self.batch, self.steps)
