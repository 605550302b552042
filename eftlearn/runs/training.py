"""A training run: from the config of `train.py` to a finished run directory."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eftlearn.common.overrides import path_override
from eftlearn.common.storage import user_path
from eftlearn.errors import EftlearnError, Paused
from eftlearn.machine.cores import sharing_cores
from eftlearn.machine.locks import Taken
from eftlearn.models.ratio import RatioModel
from eftlearn.runs import auto_folds, earlier_split, summary
from eftlearn.runs.directory import STAGES, Run
from eftlearn.runs.inputs import model_file
from eftlearn.runs.settings import Origin, RunOptions, run_options, training_settings
from eftlearn.runs.sources import EVENTS_FILE, RunEvents, divided_as_begun, unopened_data
from eftlearn.runs.starting import open_data_for
from eftlearn.training.api import check_names, fit_dataset, leave_trace
from eftlearn.training.hardware.devices import is_parallel, rank_count, scoring_on
from eftlearn.training.hardware.exchange import Exchange, FirstRankEnded, Receiver, Sender, sending
from eftlearn.training.hardware.ranks import is_first_rank
from eftlearn.training.resuming.claim import locked
from eftlearn.training.settings import Settings
from eftlearn.training.trainer import checked_trainer

_FIRST_RANKS_DIRECTORY = "EFTLEARN_FIRST_RANK_RUN_DIR"
_LEFT_ALONE = "{} is already finished and is left as it is. overwrite=true trains it again."


@dataclass(frozen=True)
class Outcome:
    """The content of `metrics.json`, and the one number in it that a sweeper minimises."""

    metrics: dict[str, Any]
    objective: float


@dataclass(frozen=True)
class _Command:
    """What `train.py` was asked to do."""

    config: dict[str, Any]
    origin: Origin
    options: RunOptions
    settings: Settings
    in_sweep: bool
    tell: Callable[[str], None]

    @property
    def shares_stages(self) -> bool:
        """Whether it is one of several workers on the stages of one run."""
        return self.options.worker is not None

    def stages_of(self, run: Run) -> Path:
        return user_path(self.options.stages_dir) if self.options.stages_dir else run.directory / STAGES

    def open_data(self) -> RunEvents:
        return open_data_for(self.settings, self.config["data"])

    def on_its_device(self) -> "_Command":
        """With the trainer's device resolved. Refuses what cannot be trained here."""
        _refuse_combinations(self.settings, self.options, self.in_sweep)
        return replace(self, settings=replace(self.settings, trainer=checked_trainer(self.settings.trainer)))


@sharing_cores()
def train_run(config: dict[str, Any], origin: Origin, in_sweep: bool, tell: Callable[[str], None]) -> Outcome | None:
    """Train, resume, or leave a finished run alone, and `tell` which. A further rank has no outcome."""
    options = run_options(config)
    settings = training_settings(config)
    config = auto_folds.settled_by_settings(config, settings.model)
    command = _Command(config, origin, options, settings, in_sweep, tell)
    run = Run(_directory_of_all_ranks(command))
    keep_as_it_is = run.whole and not command.options.overwrite
    if not is_first_rank(command.settings.trainer):
        if not keep_as_it_is:
            _train_as_further_rank(run, command.on_its_device())
        return None
    if keep_as_it_is:
        run.recognise(config, origin)
        earlier_split.warn_of_stored_limits(run.directory / EVENTS_FILE, run.config()["data"])
        tell(_LEFT_ALONE.format(run.directory))
    else:
        _train_as_first_rank(run, command.on_its_device())
    metrics = run.metrics()
    return Outcome(metrics, summary.sweep_metric(metrics, command.options.metric))


def _directory_of_all_ranks(command: _Command) -> Path:
    """The default run_dir is the time, and the ranks that the first one starts begin later. So it passes its own on."""
    run_dir = command.options.run_dir
    if not is_first_rank(command.settings.trainer):
        run_dir = os.environ.get(_FIRST_RANKS_DIRECTORY, run_dir)
    elif is_parallel(command.settings.trainer):
        os.environ[_FIRST_RANKS_DIRECTORY] = run_dir
    return Path(run_dir)


def _train_as_further_rank(run: Run, command: _Command) -> None:
    if run.finished:
        return
    stages = command.stages_of(run)
    receiver = Receiver(run.directory, _shares_directory_with_first_rank(command))

    def opened() -> RunEvents:
        return divided_as_begun(command.open_data(), command.config["data"], run.directory)

    try:
        data = unopened_data(command.config["data"], opened, receiver.announced_folds)
        fit_dataset(data.dataset, data.example, command.settings, run.directory, stages, False, receiver)
    except Paused:
        pass  # the first rank reports it
    except FirstRankEnded as ended:
        command.tell(str(ended))


def _shares_directory_with_first_rank(command: _Command) -> bool:
    """Another node may not mount it, and under srun the default run_dir differs from rank to rank."""
    has_same_name = command.origin.gave("run_dir") or _FIRST_RANKS_DIRECTORY in os.environ
    return has_same_name and command.settings.trainer.get("num_nodes", 1) == 1


def _train_as_first_rank(run: Run, command: _Command) -> None:
    """This process alone writes the run directory. Workers that share stages hold its lock only to begin and end."""
    has_further_ranks = rank_count(command.settings.trainer) > 1
    with ExitStack() as lock, ExitStack() as further_ranks:
        sender = further_ranks.enter_context(sending(run.directory)) if has_further_ranks else None
        data = command.open_data()
        check_names(data.example, command.settings)
        lock.enter_context(_locked_run(run, wait=command.shares_stages))
        run.begin(command.config, command.origin, data, command.options.overwrite)
        if run.finished:  # by another process, while this one read the events
            command.tell(_LEFT_ALONE.format(run.directory))
            return
        data = divided_as_begun(data, command.config["data"], run.directory)
        _announce(run, command, data, sender)
        if command.shares_stages:
            lock.close()

        start = time.perf_counter()
        model = _fit(run, command, data, sender)
        further_ranks.close()
        record = {"training_seconds": time.perf_counter() - start, "device": model.metadata["device"]}

        if command.shares_stages:
            lock.enter_context(_locked_run(run, wait=True))
        if not run.finished:
            run.finish(model, record | _measure(run, model, data, command.settings))


def _announce(run: Run, command: _Command, data: RunEvents, sender: Sender | None) -> None:
    """Tell the user and the further ranks what is to be trained."""
    n_folds = len(data.dataset.folds)
    command.tell(f"Run directory: {run.directory}")
    if n_folds > 1:
        command.tell(
            f"Cross-fitting in {n_folds} folds, so that all {len(data.example):,} events serve for the limits."
        )
    if sender:
        sender.announce_folds(n_folds)


@contextmanager
def _locked_run(run: Run, wait: bool) -> Iterator[None]:
    with ExitStack() as lock:
        try:
            lock.enter_context(locked(run.directory, wait))
        except Taken as taken:
            text = f"{run.directory}: another process is running it. Wait, or choose another run_dir. {taken.advice}"
            raise EftlearnError(text.strip()) from None
        yield


def _fit(run: Run, command: _Command, data: RunEvents, exchange: Exchange | None) -> RatioModel:
    stages = command.stages_of(run)
    try:
        return fit_dataset(data.dataset, data.example, command.settings, run.directory, stages, exchange=exchange)
    except Paused as pause:
        same = "" if command.in_sweep else f" with {path_override('run_dir', run.directory)}"
        raise Paused(f"{pause} {run.directory} is not finished. To resume it, repeat the command{same}.") from None


def _measure(run: Run, model: RatioModel, data: RunEvents, settings: Settings) -> dict[str, Any]:
    """The limits and p-values of the finished model, which also gets a trace of the events that it has seen."""
    with scoring_on(settings.trainer, model):
        validation = data.dataset.folds[0].validation()
        leave_trace(model, validation, len(data.example), settings)
        return summary.measure(model, run.dataset(), settings)


def _refuse_combinations(settings: Settings, options: RunOptions, in_sweep: bool) -> None:
    if in_sweep and is_parallel(settings.trainer):
        raise EftlearnError(
            "Each job of a sweep runs on one device. Use trainer=auto, and a launcher to run jobs at once."
        )
    if options.overwrite and is_parallel(settings.trainer):
        raise EftlearnError(
            "Ranks that start together cannot replace a run. Choose a new run_dir, without overwrite=true."
        )
    if settings.model.start_from and model_file(settings.model.start_from).parent == Path(options.run_dir).resolve():
        raise EftlearnError("model.start_from names this very run. Choose another run_dir.")
    if options.worker is not None and (options.overwrite or not settings.recipe.staged):
        raise EftlearnError("Workers share the stages of one run. Add recipe=staged, and leave out overwrite=true.")
