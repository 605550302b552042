"""Lightning's Trainer, with the user's callbacks and loggers. Our callbacks see to resuming and progress."""

import logging
import signal
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, ModelSummary, ProgressBar
from pytorch_lightning.loggers import Logger, TensorBoardLogger
from pytorch_lightning.plugins.environments import LightningEnvironment, SLURMEnvironment
from pytorch_lightning.utilities import rank_zero_only
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.targets import call, name_of, resolve, unbound
from eftlearn.training.plugins import as_target

_OURS = {"use_distributed_sampler": False, "max_epochs": -1, "reload_dataloaders_every_n_epochs": 1}
# The model is chosen and the checkpoint written at the end of each epoch, so each ends with one whole validation.
_VALIDATION = {
    "num_sanity_val_steps": 0,
    "check_val_every_n_epoch": 1,
    "val_check_interval": 1.0,
    "limit_val_batches": 1.0,
}
_SWITCHES = {
    "enable_checkpointing": Checkpoint,
    "enable_model_summary": ModelSummary,
    "enable_progress_bar": ProgressBar,
}


def check_trainer(options: Mapping[str, Any]) -> None:
    """Refuse settings that are ours to make, and targets that cannot be imported."""
    if taken := sorted(options.keys() & {*_OURS, "max_steps", "plugins"}):
        raise EftlearnError(f"trainer.{taken[0]} is set by eftlearn. Remove it; recipe.steps sets the run's length.")
    for key in ("callbacks", "logger"):
        _entries(options, key)


def make_trainer(options: Mapping[str, Any], steps: int, epoch_steps: int, logs: Path | None) -> pl.Trainer:
    """Without a logger in `options`, TensorBoard writes to `logs`."""
    check_trainer(options)
    for key in sorted(key for key, value in _VALIDATION.items() if options.get(key, value) != value):
        warnings.warn(f"trainer.{key} is ignored: eftlearn validates after each epoch.", EftlearnWarning, stacklevel=2)
    callbacks, loggers = _build(options, "callbacks", pl.Callback), _build(options, "logger", Logger)
    if logs and options.get("logger") in (None, True):
        loggers = [TensorBoardLogger(logs, name="", version="", default_hp_metric=False)]
    defaults: dict[str, Any] = {"devices": 1, "log_every_n_steps": min(50, epoch_steps), "inference_mode": False}
    defaults |= {key: any(isinstance(one, kind) for one in callbacks) for key, kind in _SWITCHES.items()}
    ours = {**_OURS, **_VALIDATION, "max_steps": steps, "callbacks": callbacks, "logger": loggers or False}
    # A killed job resumes from our checkpoint, and one process needs to know nothing of the batch system.
    in_slurm = SLURMEnvironment.detect() and is_parallel(options)
    environment = SLURMEnvironment(auto_requeue=False) if in_slurm else LightningEnvironment()
    if options.get("accelerator", "auto") == "auto":  # Lightning would also take Apple's GPU, which lacks float64
        options = {**options, "accelerator": "cuda" if torch.cuda.is_available() else "cpu"}
    try:
        return pl.Trainer(**{**defaults, **options, **ours}, plugins=[environment])
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise EftlearnError(f"The trainer settings {dict(options)} do not work here: {error} Correct them.") from None


def with_restarting_callbacks(options: Mapping[str, Any]) -> dict[str, Any]:
    """Make each fold and stage start a ready-made callback, such as early stopping, from its present state."""

    def restart(callback: pl.Callback, state: dict[str, Any]) -> pl.Callback:
        if state:
            callback.load_state_dict(deepcopy(state))
        return callback

    callbacks = [
        partial(restart, entry, deepcopy(entry.state_dict())) if isinstance(entry, pl.Callback) else entry
        for entry in _entries(options, "callbacks")
    ]
    return {**options, "callbacks": callbacks} if callbacks else dict(options)


def _entries(options: Mapping[str, Any], key: str) -> list[Any]:
    """The objects or factories of one setting: a single one, a list, or a mapping of them by name."""
    given = options.get(key)
    if given is None or isinstance(given, bool):
        return []
    if isinstance(given, Mapping) and all(isinstance(entry, Mapping) for entry in given.values()):
        given = list(given.values())
    entries = given if isinstance(given, list | tuple) else [given]
    return [resolve(as_target(entry, f"trainer.{key}"), f"trainer.{key}") for entry in entries]


def _build(options: Mapping[str, Any], key: str, kind: type) -> list[Any]:
    built = []
    for entry in _entries(options, key):
        built.append(entry if isinstance(entry, kind) or not callable(entry) else call(entry, f"trainer.{key}"))
        if not isinstance(built[-1], kind):
            raise EftlearnError(f"trainer.{key}: {name_of(unbound(entry))} is not a {name_of(kind)}. Give a subclass.")
    return built


def is_parallel(options: Mapping[str, Any]) -> bool:
    """Whether the settings ask for several ranks."""
    devices = options.get("devices", 1)
    return (len(devices) if isinstance(devices, list) else devices) != 1 or options.get("num_nodes", 1) != 1


@contextmanager
def lightning_session() -> Iterator[None]:
    """Silence Lightning's advice, and keep torch's random state.

    Lightning turns SIGTERM into exit status 0 and Ctrl-C into SystemExit. Here they give 143 and KeyboardInterrupt.
    """
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
            warnings.filterwarnings("ignore", module=r"pytorch_lightning|lightning_fabric")
            yield
    except MisconfigurationException as error:
        raise EftlearnError(f"The trainer settings do not work together: {error} Correct them.") from error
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
