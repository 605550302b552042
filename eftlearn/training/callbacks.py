"""What happens between steps. At the end of each round they run in the order of this file."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from eftlearn.errors import EftlearnError
from eftlearn.progress import Bar
from eftlearn.training.checkpoint import save_checkpoint
from eftlearn.training.data import Shard
from eftlearn.training.monitor import Monitor


class Validation(pl.Callback):
    """Measures the ensemble's validation loss after each round, and keeps the layers at which it is lowest.

    Attributes:
        history: One row of figures for each round. Losses are normalised, less their value at f = 1/2.
        excess_terms: The latest learned terms of this rank's validation events, (n, T - 1).
    """

    def __init__(self, shard: Shard) -> None:
        self.shard = shard
        self.history: list[dict[str, float]] = []
        self.best: list[Tensor] = []
        self.excess_terms = np.empty((0, 0))

    def on_train_epoch_end(self, trainer: pl.Trainer, task: Any) -> None:
        chunks: list[Tensor] = []
        total = task.objective.ensemble_value(self.shard.events, chunks.append)
        self.excess_terms = torch.cat(chunks, dim=1).T.cpu().numpy()
        norm = self.shard.n_total * task.objective.norm(self.shard.mean_terms)
        losses = torch.stack(task.losses)
        row = {
            "step": task.step,
            "train_loss": float(trainer.strategy.reduce(losses.mean(), reduce_op="mean")),
            "validation_loss": float(trainer.strategy.reduce(total, reduce_op="sum")) / norm,
            "learning_rate": task.plan.rate * task.plan.rate_factor(task.step - 1),
        }
        if not math.isfinite(row["train_loss"] + row["validation_loss"]):
            raise EftlearnError(_cause(task, losses))
        task.losses.clear()
        if all(row["validation_loss"] < earlier["validation_loss"] for earlier in self.history):
            self.best = [layer.detach().to("cpu", copy=True) for layer in task.model.networks.layers]
        self.history.append(row)


class LogPValue(pl.Callback):
    """Adds the median p-value to each row of the history, and sends the row to TensorBoard."""

    def __init__(self, validation: Validation, monitor: Monitor) -> None:
        self.validation, self.monitor = validation, monitor

    def on_train_epoch_end(self, trainer: pl.Trainer, task: Any) -> None:
        if trainer.is_global_zero:
            row = self.validation.history[-1]
            row.update(self.monitor.measure(self.validation.excess_terms))
            for logger in trainer.loggers:
                logger.log_metrics({name: value for name, value in row.items() if name != "step"}, task.step)


class ShowProgress(pl.Callback):
    """A training counts as 1 on the bar of the whole run."""

    def __init__(self, validation: Validation, bar: Bar) -> None:
        self.validation, self.bar = validation, bar

    def on_train_batch_end(self, trainer: pl.Trainer, task: Any, *_: Any) -> None:
        self.bar.advance(1 / task.plan.steps)

    def on_train_epoch_end(self, trainer: pl.Trainer, task: Any) -> None:
        if trainer.is_global_zero:
            row = self.validation.history[-1]
            self.bar.note(f"validation loss {row['validation_loss']:.4e}, p {row['p_value']:.3g}")


class SaveProgress(pl.Callback):
    """Writes all that the next step depends on, so that a resumed run ends with the same model."""

    def __init__(self, validation: Validation, monitor: Monitor, path: Path) -> None:
        self.validation, self.monitor, self.path = validation, monitor, path

    def on_train_epoch_end(self, trainer: pl.Trainer, task: Any) -> None:
        if trainer.is_global_zero:
            state = {
                "step": task.step,
                "layers": list(task.model.networks.layers),
                "optimiser": trainer.optimizers[0].state_dict()["state"],
                "best": self.validation.best,
                "history": self.validation.history,
                "monitor": self.monitor.c,
            }
            save_checkpoint(state, self.path)

    def restore(self, state: dict[str, Any], task: Any) -> None:
        task.first_step, task.optimiser_state = state["step"], state["optimiser"]
        task.model.networks.set_layers(state["layers"])
        self.validation.best, self.validation.history = state["best"], state["history"]
        self.monitor.c = state["monitor"]


def _cause(task: Any, losses: Tensor) -> str:
    bad = (~losses.isfinite()).nonzero()
    if not len(bad) and all(layer.isfinite().all() for layer in task.model.networks.layers):
        return (
            f"The validation loss is not finite at step {task.step}, although the training loss is: some validation "
            "events have observables or weights far outside the training range. Cut them, or lower recipe.rate."
        )
    step = task.step - len(losses) + int(bad[0]) + 1 if len(bad) else task.step
    if step == 1:
        return (
            "The loss is not finite at the first step: the weights at the training points overflow float32. "
            "Lower wilson.scale or wilson.sizes."
        )
    return (
        f"The loss is not finite from step {step} on: the networks diverged at the learning rate {task.plan.rate:g}. "
        "Lower recipe.rate, and with negative weights use recipe.loss=quadratic."
    )
