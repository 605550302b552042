"""The callbacks of every training. They run in the order of this file."""

import warnings
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from eftlearn.common.progress import Bar
from eftlearn.errors import EftlearnError, EftlearnWarning, Paused
from eftlearn.training.monitor import Monitor
from eftlearn.training.resuming.checkpoint import UnsavableState, save_checkpoint


class ValidateAverage(pl.Callback):
    """Validates, and so keeps, the mean of the parameters over the steps since the last validation.

    A small sample's best model comes early, while the learning rate is high and each step adds noise that the mean
    removes. Training goes on from the last step's parameters.
    """

    def __init__(self) -> None:
        self.sums: list[Tensor] = []
        self.latest: list[Tensor] = []
        self.count = 0

    def on_train_batch_end(self, trainer: pl.Trainer, task: Any, *_: Any) -> None:
        parameters = [parameter.detach() for parameter in task.objective.trained]
        self.sums = list(map(torch.add, self.sums, parameters) if self.count else map(torch.clone, parameters))
        self.count += 1

    def on_validation_start(self, trainer: pl.Trainer, task: Any) -> None:
        self.latest = [parameter.detach().clone() for parameter in task.objective.trained]
        for parameter, total in zip(task.objective.trained, self.sums, strict=True):
            parameter.detach().copy_(total / self.count)
        self.count = 0

    def on_validation_end(self, trainer: pl.Trainer, task: Any) -> None:
        for parameter, values in zip(task.objective.trained, self.latest, strict=True):
            parameter.detach().copy_(values)


class KeepBest(pl.Callback):
    """Keeps the model's state at the lowest validation loss.

    Attributes:
        history: One row of figures for each validation.
        best: That state, parameters and buffers.
    """

    def __init__(self) -> None:
        self.history: list[dict[str, float]] = []
        self.best: dict[str, Tensor] = {}

    def on_validation_batch_end(self, trainer: pl.Trainer, task: Any, outputs: Any, *_: Any) -> None:
        if all(outputs["validation_loss"] < earlier["validation_loss"] for earlier in self.history):
            self.best = {name: tensor.to("cpu", copy=True) for name, tensor in task.model.state_dict().items()}
        self.history.append(outputs)


class LogPValue(pl.Callback):
    """Logs the median p-value on the validation events, and adds it to the history."""

    def __init__(self, kept: KeepBest, monitor: Monitor) -> None:
        self.kept, self.monitor = kept, monitor

    def on_validation_epoch_end(self, trainer: pl.Trainer, task: Any) -> None:
        figures = trainer.strategy.broadcast(self.monitor.measure(task.excess_terms) if trainer.is_global_zero else {})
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
        self.kept, self.bar = kept, bar

    def on_train_batch_end(self, trainer: pl.Trainer, task: Any, *_: Any) -> None:
        self.bar.advance(1 / task.plan.steps)

    def on_validation_end(self, trainer: pl.Trainer, task: Any) -> None:
        row = self.kept.history[-1]
        self.bar.note(f"validation loss {row['validation_loss']:.4e}, p {row['p_value']:.3g}")

    def on_train_end(self, trainer: pl.Trainer, task: Any) -> None:
        if trainer.should_stop:
            self.bar.skip(1 - task.step / task.plan.steps)
        timers = (one.time_remaining() for one in trainer.callbacks if isinstance(one, pl.callbacks.Timer))  # type: ignore[attr-defined]
        if task.step < task.plan.steps and any(left is not None and left <= 0 for left in timers):
            warnings.warn(
                f"The time limit ended the training at step {task.step} of {task.plan.steps}, so the model is not "
                "fully trained. Allow more time, or use train.py, whose runs can be resumed.",
                EftlearnWarning,
                stacklevel=1,
            )


class SaveProgress(pl.callbacks.Checkpoint):
    """Writes all that the next step depends on, so that a resumed run ends with the same model.

    As a `Checkpoint` it runs after early stopping, whose decision it saves.
    """

    def __init__(self, kept: KeepBest, monitor: Monitor, path: Path) -> None:
        self.kept, self.monitor, self.path = kept, monitor, path
        self.possible = True

    def on_train_epoch_end(self, trainer: Any, task: Any) -> None:
        if trainer.fast_dev_run or not (trainer.is_global_zero and self.possible):
            return
        state = {
            "step": task.step,
            "stopped": bool(trainer.should_stop),
            "model": task.model.state_dict(),
            "optimiser": trainer.optimizers[0].state_dict(),
            "callback_states": {callback.state_key: callback.state_dict() for callback in trainer.callbacks},
            "best": self.kept.best,
            "history": self.kept.history,
            "monitor": self.monitor.c,
        }
        try:
            save_checkpoint(state, self.path)
        except UnsavableState as error:
            self.possible = False
            warnings.warn(
                f"{self.path}: is not written, so an interrupted run would start again. The state_dict of the "
                f"optimiser or of a callback holds a {error}. Keep only tensors and plain data there.",
                EftlearnWarning,
                stacklevel=1,
            )

    def on_train_end(self, trainer: pl.Trainer, task: Any) -> None:
        if task.step < task.plan.steps and not trainer.should_stop:
            raise Paused(f"The trainer's settings end this job at step {task.step} of {task.plan.steps}.")

    def restore(self, state: dict[str, Any], trainer: Any, task: Any) -> None:
        task.first_step, task.optimiser_state = state["step"], state["optimiser"]
        try:
            current = task.model.state_dict()  # version 1 saved only the networks' layers
            task.model.load_state_dict(current | state["model"])
        except RuntimeError:
            raise EftlearnError(
                f"{self.path}: does not fit the model, whose code must have changed. "
                "Undo the change to continue the run, or discard it with overwrite=true."
            ) from None
        self.kept.best, self.kept.history = current | state["best"], state["history"]
        self.monitor.c = state["monitor"]
        for callback in trainer.callbacks:  # by name, since another trainer may have other callbacks
            if own := state.get("callback_states", {}).get(callback.state_key):
                callback.load_state_dict(own)
