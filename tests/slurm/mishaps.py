"""Lightning callbacks that make a job meet a mishap at a known moment."""

import os
import signal
import time
from pathlib import Path

import pytorch_lightning as pl


class StallUntilRequeued(pl.Callback):
    """In a job's first attempt, sleeps at a step until SLURM's time limit ends it."""

    def __init__(self, step):
        self.step = step

    def on_train_batch_start(self, trainer, task, *_):
        if task.step == self.step and "SLURM_RESTART_COUNT" not in os.environ:
            time.sleep(3600)


class KillAfterTraining(pl.Callback):
    """The first worker that is forked for the limits sends SIGKILL to the `victim`: "worker" or "parent"."""

    def __init__(self, victim):
        self.victim = victim

    def on_fit_end(self, trainer, task):
        os.register_at_fork(after_in_child=self.kill_once)

    def kill_once(self):
        try:
            Path("killed").touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid() if self.victim == "worker" else os.getppid(), signal.SIGKILL)
