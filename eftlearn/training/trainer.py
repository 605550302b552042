"""Lightning's Trainer, set up to leave checkpoints, validation and progress to our callbacks."""

import logging
import signal
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.environments import LightningEnvironment, SLURMEnvironment
from pytorch_lightning.utilities import rank_zero_only
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from eftlearn.errors import EftlearnError

_OURS = {
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "use_distributed_sampler": False,
    "log_every_n_steps": 1,
    "max_epochs": -1,
}


def make_trainer(options: Mapping[str, Any], steps: int, logs: Path | None) -> pl.Trainer:
    if taken := sorted(options.keys() & {*_OURS, "max_steps", "callbacks", "logger", "plugins"}):
        raise EftlearnError(f"trainer.{taken[0]} is set by eftlearn. Remove it; recipe.steps sets the run's length.")
    # A killed job resumes from our checkpoint, and one process needs to know nothing of the batch system.
    in_slurm = SLURMEnvironment.detect() and is_parallel(options)
    environment = SLURMEnvironment(auto_requeue=False) if in_slurm else LightningEnvironment()
    if options.get("accelerator", "auto") == "auto":  # Lightning would also take Apple's GPU, which lacks float64
        options = {**options, "accelerator": "cuda" if torch.cuda.is_available() else "cpu"}
    logger = logs is not None and TensorBoardLogger(logs, name="", version="", default_hp_metric=False)
    try:
        return pl.Trainer(**options, **_OURS, max_steps=steps, logger=logger, plugins=[environment])  # type: ignore[arg-type]
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise EftlearnError(f"The trainer settings {dict(options)} do not work here: {error} Correct them.") from None


def is_parallel(options: Mapping[str, Any]) -> bool:
    """Whether the settings ask for several ranks."""
    devices = options.get("devices", 1)
    return (len(devices) if isinstance(devices, list) else devices) != 1 or options.get("num_nodes", 1) != 1


@contextmanager
def lightning_session() -> Iterator[None]:
    """Hush Lightning's advice, make SIGTERM, which it ends with status 0, a failure, and let Ctrl-C be Ctrl-C."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"pytorch_lightning|lightning_fabric")
            yield
    except SIGTERMException:
        raise SystemExit(143) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            signal.signal(signal.SIGINT, on_interrupt)  # Lightning leaves it ignored, which would spoil a notebook
            raise KeyboardInterrupt from None
        raise
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def is_first_rank() -> bool:
    """Whether this is the process that writes files: any but the further ranks of a data-parallel run."""
    return rank_zero_only.rank == 0  # type: ignore[attr-defined]
