"""The callback that writes a training's checkpoint, and goes on from one."""

import warnings
from pathlib import Path
from typing import Any

import pytorch_lightning as pl

from eftlearn.errors import EftlearnError, EftlearnWarning, Paused
from eftlearn.training.callbacks import KeepBest
from eftlearn.training.monitor import Monitor
from eftlearn.training.resuming.checkpoint import UnsavableState, save_checkpoint


class SaveProgress(pl.callbacks.Checkpoint):
    """Writes all that the next step depends on, so that a resumed run ends with the same model.

    As a `Checkpoint` it runs after early stopping, whose decision it saves.
    """

    def __init__(self, kept: KeepBest, monitor: Monitor, path: Path) -> None:
        self.kept = kept
        self.monitor = monitor
        self.path = path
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
        task.first_step = state["step"]
        task.optimiser_state = state["optimiser"]
        current = task.model.state_dict()  # version 1 saved only the networks' layers
        try:
            task.model.load_state_dict(current | state["model"])
        except RuntimeError:
            raise EftlearnError(
                f"{self.path}: does not fit the model, whose code must have changed. "
                "Undo the change to continue the run, or discard it with overwrite=true."
            ) from None
        self.kept.best = current | state["best"]
        self.kept.history = state["history"]
        self.monitor.c = state["monitor"]
        callback_states = state.get("callback_states", {})
        for callback in trainer.callbacks:  # by name, since another trainer may have other callbacks
            if callback_states.get(callback.state_key):
                callback.load_state_dict(callback_states[callback.state_key])
