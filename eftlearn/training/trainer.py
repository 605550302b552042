"""Lightning's Trainer, with the user's callbacks and loggers. Our callbacks see to resuming and progress."""

import logging
import re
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
from pytorch_lightning.callbacks import Checkpoint, ModelSummary, ProgressBar, Timer
from pytorch_lightning.loggers import Logger, TensorBoardLogger
from pytorch_lightning.utilities import rank_zero_only
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from eftlearn.common.targets import call, name_of, resolve, unbound
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.training.hardware.devices import rank_count, with_device
from eftlearn.training.hardware.ranks import check_ranks, is_lost_rank, join_ranks, without_forked_ranks
from eftlearn.training.plugins import as_target
from eftlearn.training.resuming.stopping import KeepSigtermHandler, TimeLimit

_OURS = {"use_distributed_sampler": False, "max_epochs": -1, "reload_dataloaders_every_n_epochs": 1}
# The model is chosen and the checkpoint written at the end of each epoch, so each ends with one whole validation.
_VALIDATION = {
    "num_sanity_val_steps": 0,
    "check_val_every_n_epoch": 1,
    "val_check_interval": 1.0,
    "limit_val_batches": 1.0,
}
# Lightning's names for it. Half precision cannot hold r - 1 near the limit, and the loss needs no more than single.
_FLOAT32 = (None, 32, "32", "32-true")
_STEPS_BETWEEN_LOGS = 50  # Lightning's default
_LOG_LEVELS = {
    "pytorch_lightning": logging.WARNING,
    "lightning_fabric": logging.WARNING,
    "lightning_fabric.strategies.launchers.subprocess_script": logging.INFO,  # it says which rank has died
}
_SWITCHES = {
    "enable_checkpointing": Checkpoint,
    "enable_model_summary": ModelSummary,
    "enable_progress_bar": ProgressBar,
}


def checked_trainer(options: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with their device resolved. Refuses those that are ours to make, or that cannot work here."""
    if taken := sorted(options.keys() & {*_OURS, "max_steps", "plugins"}):
        raise EftlearnError(f"trainer.{taken[0]} is set by eftlearn. Remove it; recipe.steps sets the run's length.")
    for key in ("callbacks", "logger"):
        _entries(options, key)
    _timer(options)
    options = with_device(options)
    check_ranks(options)
    return without_forked_ranks(options)


def make_trainer(options: Mapping[str, Any], steps: int, epoch_steps: int, logs: Path | None) -> pl.Trainer:
    """Without a logger in `options`, TensorBoard writes to `logs`."""
    options = checked_trainer(options)
    _warn_of_ignored(options)
    options.pop("precision", None)
    callbacks = _build(options, "callbacks", pl.Callback)
    if signal.getsignal(signal.SIGTERM) not in (None, signal.SIG_DFL):
        callbacks.append(KeepSigtermHandler())
    if rank_count(options) == 1:
        rank_zero_only.rank = 0  # type: ignore[attr-defined]  # Lightning took SLURM_PROCID, and would log nothing
        if options.get("strategy") == "ddp":
            del options["strategy"]
    defaults = _defaults(callbacks, epoch_steps)
    ours = {**_OURS, **_VALIDATION, "max_steps": steps, "callbacks": callbacks, "logger": _loggers(options, logs)}
    try:
        return pl.Trainer(**{**defaults, **options, **ours}, plugins=[join_ranks(options)])
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise EftlearnError(f"The trainer settings {dict(options)} do not work here: {error} Correct them.") from None


def _warn_of_ignored(options: Mapping[str, Any]) -> None:
    reasons = {}
    for key, value in _VALIDATION.items():
        if options.get(key, value) != value:
            reasons[key] = "eftlearn validates after each epoch"
    if options.get("precision") not in _FLOAT32:
        reasons["precision"] = "the networks always run in float32, and their inputs and the ratio are made in float64"
    for key, reason in reasons.items():
        warnings.warn(f"trainer.{key} is ignored: {reason}.", EftlearnWarning, stacklevel=3)


def _defaults(callbacks: list[pl.Callback], epoch_steps: int) -> dict[str, Any]:
    """Lightning adds no checkpoint, summary or bar of its own, but allows the user's."""
    defaults = {"devices": 1, "log_every_n_steps": min(_STEPS_BETWEEN_LOGS, epoch_steps), "inference_mode": False}
    for key, kind in _SWITCHES.items():
        defaults[key] = any(isinstance(callback, kind) for callback in callbacks)
    return defaults


def _loggers(options: Mapping[str, Any], logs: Path | None) -> list[Logger] | bool:
    if logs and options.get("logger") in (None, True):
        return [TensorBoardLogger(logs, name="", version="", default_hp_metric=False)]
    return _build(options, "logger", Logger) or False


def with_time_limit(options: Mapping[str, Any]) -> dict[str, Any]:
    """For a run that can be resumed: `max_time` and any `Timer` become a `TimeLimit`, whose clock starts now."""
    entries = _entries(options, "callbacks")
    timers = [_timer(options), *_build({"callbacks": list(filter(_is_timer, entries))}, "callbacks", Timer)]
    limits = [timer.time_remaining() for timer in timers if timer.time_remaining() is not None]
    if not limits:
        return dict(options)
    others = [entry for entry in entries if not _is_timer(entry)]
    return {**options, "max_time": None, "callbacks": [*others, TimeLimit(min(limits))]}


def _is_timer(entry: Any) -> bool:
    """For a callback, or the factory of one."""
    kind = type(entry) if isinstance(entry, pl.Callback) else unbound(entry)
    return isinstance(kind, type) and issubclass(kind, Timer)


def _timer(options: Mapping[str, Any]) -> Timer:
    try:
        return Timer(options.get("max_time"))
    except (MisconfigurationException, AttributeError, TypeError, OverflowError):
        raise EftlearnError(
            f"trainer.max_time is {options['max_time']!r}. Write DD:HH:MM:SS, or a mapping as in '{{hours: 3}}'."
        ) from None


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
        is_factory = callable(entry) and not isinstance(entry, kind)
        made = call(entry, f"trainer.{key}") if is_factory else entry
        if not isinstance(made, kind):
            raise EftlearnError(f"trainer.{key}: {name_of(unbound(entry))} is not a {name_of(kind)}. Give a subclass.")
        built.append(made)
    return built


@contextmanager
def lightning_session() -> Iterator[None]:
    """Silence Lightning's advice, keep torch's random state and the caller's own rank, and say why a training ended."""
    rank = rank_zero_only.rank  # type: ignore[attr-defined]
    try:
        with _quiet_lightning(), torch.random.fork_rng(devices=[]), _usual_exits():
            yield
    except MisconfigurationException as error:
        raise EftlearnError(f"The trainer settings do not work together: {error} Correct them.") from error
    except RuntimeError as error:
        if not is_lost_rank(error):
            raise
        cause = _first_sentence(error)
        raise EftlearnError(
            f"Another rank has ended or does not answer ({cause}). See its output for the cause; without any, it may "
            "have run out of memory. The same command resumes the run from its last checkpoint."
        ) from error
    finally:
        rank_zero_only.rank = rank  # type: ignore[attr-defined]


def _first_sentence(error: Exception) -> str:
    """Without the place in the library's source, which gloo puts first in brackets."""
    text = re.sub(r"^\[.*?\] ", "", str(error).strip())
    return re.split(r"\. |\n", text)[0]


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    before = {name: logging.getLogger(name).level for name in _LOG_LEVELS}
    try:
        for name, level in _LOG_LEVELS.items():
            logging.getLogger(name).setLevel(level)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"pytorch_lightning|lightning_fabric")
            yield
    finally:
        for name, level in before.items():
            logging.getLogger(name).setLevel(level)


@contextmanager
def _usual_exits() -> Iterator[None]:
    """Lightning turns SIGTERM into exit status 0 and Ctrl-C into SystemExit. They give 143 and KeyboardInterrupt."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            signal.signal(signal.SIGINT, on_interrupt)  # Lightning leaves it ignored, which would spoil a notebook
            raise KeyboardInterrupt from None
        raise
