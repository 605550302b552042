"""Callbacks for the ends of a job that are not the end of its training: a time limit, and pre-emption."""

import signal
import time
from typing import Any

import pytorch_lightning as pl

from eftlearn.errors import Paused


class TimeLimit(pl.Callback):
    """Pauses a run at the last checkpoint before its time is up. One clock serves all its folds and stages.

    It stands in for Lightning's `Timer`, which ends a training as if by early stopping, and counts the time of earlier
    jobs too. At least one epoch is trained, so that repeating the command always finishes the run.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.start = time.monotonic()
        self.epoch_start: float | None = None

    def on_train_epoch_start(self, trainer: pl.Trainer, task: Any) -> None:
        now = time.monotonic()
        if trainer.strategy.broadcast(self._would_overrun(now)):
            raise Paused(
                f"The time limit of {self.seconds:g} s ends this job at step {task.step} of {task.plan.steps}."
            )
        self.epoch_start = now

    def _would_overrun(self, now: float) -> bool:
        """Whether another epoch, as long as the last, would end too late."""
        if self.epoch_start is None:
            return False
        last_epoch = now - self.epoch_start
        return now + last_epoch - self.start > self.seconds


class KeepSigtermHandler(pl.Callback):
    """Gives SIGTERM back to the program that handled it before Lightning did.

    SLURM pre-empts a job with SIGTERM. submitit lets that pass and requeues the job at the signal that follows, which a
    job that has exited never gets.
    """

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: pl.Trainer, task: Any) -> None:
        if signal.getsignal(signal.SIGTERM) != self.handler:  # off the main thread, Lightning has left it alone
            signal.signal(signal.SIGTERM, self.handler)
