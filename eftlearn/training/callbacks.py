"""The callbacks of every training. They run in the order of this file."""

import warnings
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from eftlearn.common.progress import Bar
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.training.monitor import Monitor


class ValidateAverage(pl.callbacks.Checkpoint):
    """Validates, and so keeps, the mean of the parameters over the steps since the last validation.

    A small sample's best model comes early, while the learning rate is high and each step adds noise that the mean
    removes. Training goes on from the last step's parameters.

    As a `Checkpoint`, it puts those back only after a user's `ModelCheckpoint` has saved the ones that were validated.
    """

    def __init__(self) -> None:
        self.sums: list[Tensor] = []
        self.latest: list[Tensor] = []
        self.count = 0

    def on_train_batch_end(self, trainer: pl.Trainer, task: Any, *_: Any) -> None:
        parameters = [parameter.detach() for parameter in task.objective.trained]
        if self.count:
            self.sums = list(map(torch.add, self.sums, parameters))
        else:
            self.sums = list(map(torch.clone, parameters))
        self.count += 1

    def on_validation_start(self, trainer: pl.Trainer, task: Any) -> None:
        self.latest = [parameter.detach().clone() for parameter in task.objective.trained]
        for parameter, total in zip(task.objective.trained, self.sums, strict=True):
            parameter.detach().copy_(total / self.count)
        self.count = 0

    def on_train_epoch_end(self, trainer: pl.Trainer, task: Any) -> None:
        if self.latest:
            for parameter, values in zip(task.objective.trained, self.latest, strict=True):
                parameter.detach().copy_(values)
        self.latest = []


class KeepBest(pl.Callback):
    """Keeps the model's state at the lowest validation loss.

    Attributes:
        history: One row of figures for each validation.
        best: That state, parameters and buffers.
    """

    def __init__(self) -> None:
        self.history: list[dict[str, float]] = []
        self.best: dict[str, Tensor] = {}

    @property
    def best_row(self) -> dict[str, float]:
        return min(self.history, key=lambda row: row["validation_loss"])

    def on_validation_batch_end(self, trainer: pl.Trainer, task: Any, outputs: Any, *_: Any) -> None:
        if not self.history or outputs["validation_loss"] < self.best_row["validation_loss"]:
            self.best = {name: tensor.to("cpu", copy=True) for name, tensor in task.model.state_dict().items()}
        self.history.append(outputs)


class LogPValue(pl.Callback):
    """Logs the median p-value on the validation events, and adds it to the history."""

    def __init__(self, kept: KeepBest, monitor: Monitor) -> None:
        self.kept = kept
        self.monitor = monitor

    def on_validation_epoch_end(self, trainer: pl.Trainer, task: Any) -> None:
        figures = self.monitor.measure(task.excess_terms) if trainer.is_global_zero else {}
        figures = trainer.strategy.broadcast(figures)
        self.kept.history[-1].update(figures)
        task.log_dict(figures)


class CheckMonitored(pl.Callback):
    """Refuses early stopping on a figure that nothing logs."""

    def on_train_epoch_end(self, trainer: pl.Trainer, task: Any) -> None:
        for callback in trainer.early_stopping_callbacks:
            if callback.strict and callback.monitor not in trainer.callback_metrics:
                raise EftlearnError(
                    f"trainer.callbacks: {callback.monitor!r} is not logged. "
                    f"Monitor one of: {', '.join(trainer.callback_metrics)}."
                )


class ShowProgress(pl.Callback):
    """Advances the run's progress bar, on which one whole training is one unit, and warns of one cut short."""

    def __init__(self, kept: KeepBest, bar: Bar) -> None:
        self.kept = kept
        self.bar = bar

    def on_train_batch_end(self, trainer: pl.Trainer, task: Any, *_: Any) -> None:
        self.bar.advance(1 / task.plan.steps)

    def on_validation_end(self, trainer: pl.Trainer, task: Any) -> None:
        row = self.kept.history[-1]
        self.bar.note(f"validation loss {row['validation_loss']:.4e}, p < {row['p_value']:.3g}")

    def on_train_end(self, trainer: pl.Trainer, task: Any) -> None:
        if trainer.should_stop:
            self.bar.skip(1 - task.step / task.plan.steps)
        if task.step < task.plan.steps and _is_out_of_time(trainer):
            warnings.warn(
                f"The time limit ended the training at step {task.step} of {task.plan.steps}, so the model is not "
                "fully trained. Allow more time, or use train.py, whose runs can be resumed.",
                EftlearnWarning,
                stacklevel=1,
            )


def _is_out_of_time(trainer: Any) -> bool:
    seconds_left = [one.time_remaining() for one in trainer.callbacks if isinstance(one, pl.callbacks.Timer)]
    return any(seconds is not None and seconds <= 0 for seconds in seconds_left)
