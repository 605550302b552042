"""A training run: from the config of `train.py` to a finished run directory."""

import os
import shlex
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError, Paused
from eftlearn.machine.cores import sharing_cores
from eftlearn.machine.locks import Taken
from eftlearn.runs import earlier_split, summary
from eftlearn.runs.directory import STAGES, Run
from eftlearn.runs.settings import Origin, RunOptions, run_options, training_settings
from eftlearn.runs.sources import EVENTS_FILE, open_data, unopened_data
from eftlearn.training.api import check_names, fit_dataset
from eftlearn.training.hardware.devices import is_parallel, rank_count, scoring_on
from eftlearn.training.hardware.exchange import receiving, sending
from eftlearn.training.hardware.ranks import is_first_rank
from eftlearn.training.resuming.claim import locked
from eftlearn.training.settings import Settings
from eftlearn.training.trace import Trace
from eftlearn.training.trainer import checked_trainer

_FIRST_RANKS_DIRECTORY = "EFTLEARN_FIRST_RANK_RUN_DIR"
_LEFT_ALONE = "{} is already finished and is left as it is. overwrite=true trains it again."


@dataclass(frozen=True)
class Outcome:
    """The content of `metrics.json`, and the one number in it that a sweeper minimises."""

    metrics: dict[str, Any]
    objective: float


@sharing_cores()
def train_run(config: dict[str, Any], origin: Origin, in_sweep: bool, tell: Callable[[str], None]) -> Outcome | None:
    """Train, resume, or leave a finished run alone, and `tell` which. A further rank has no outcome."""
    options = run_options(config)
    run = _finished_run(config, options, origin, in_sweep, tell)
    if run is None:
        return None
    metrics = run.metrics()
    return Outcome(metrics, summary.sweep_metric(metrics, options.metric))


def _finished_run(
    config: dict[str, Any], options: RunOptions, origin: Origin, in_sweep: bool, tell: Callable[[str], None]
) -> Run | None:
    settings = training_settings(config)
    first = is_first_rank(settings.trainer)
    if first and is_parallel(settings.trainer):  # the default run_dir is the time, and the ranks it starts begin later
        os.environ[_FIRST_RANKS_DIRECTORY] = options.run_dir
    run = Run(Path(options.run_dir if first else os.environ.get(_FIRST_RANKS_DIRECTORY, options.run_dir)))
    if run.whole and not options.overwrite:
        if not first:
            return None
        run.recognise(config, origin)
        earlier_split.warn_of_stored_limits(run.directory / EVENTS_FILE, run.config()["data"])
        tell(_LEFT_ALONE.format(run.directory))
        return run
    _refuse_combinations(settings, options, in_sweep)
    settings = replace(settings, trainer=checked_trainer(settings.trainer))
    stages = Path(options.stages_dir or run.directory / STAGES)
    if not first:
        if not run.finished:
            data, exchange = unopened_data(config["data"], run.directory), receiving(run.directory)
            with suppress(Paused):  # the first rank reports it
                fit_dataset(data.dataset, data.example, settings, run.directory, stages, False, exchange)
        return None

    shared = options.worker is not None
    with ExitStack() as lock, ExitStack() as ranks:
        send = ranks.enter_context(sending(run.directory)) if rank_count(settings.trainer) > 1 else None
        data = open_data(config["data"], None if run.finished else run.directory)
        check_names(data.example, settings)
        try:
            lock.enter_context(locked(run.directory, wait=shared))
        except Taken as taken:
            text = f"{run.directory}: another process is running it. Wait, or choose another run_dir. {taken.advice}"
            raise EftlearnError(text.strip()) from None
        run.begin(config, origin, data, options.overwrite)
        if run.finished:
            tell(_LEFT_ALONE.format(run.directory))
            return run
        tell(f"Run directory: {run.directory}")
        if shared:
            lock.close()
        start = time.perf_counter()
        try:
            model = fit_dataset(data.dataset, data.example, settings, run.directory, stages, exchange=send)
        except Paused as pause:
            same = "" if in_sweep else f" with {shlex.quote(f'run_dir={run.directory}')}"
            raise Paused(f"{pause} {run.directory} is not finished. To resume it, repeat the command{same}.") from None
        ranks.close()
        record = {"training_seconds": time.perf_counter() - start, "device": model.metadata["device"]}
        if shared:
            lock.enter_context(locked(run.directory, wait=True))
        if not run.finished:
            with scoring_on(settings.trainer, model):
                seen = data.dataset.folds[0].validation()
                Trace.of_events(seen, model.observables, settings.luminosity).store_in(model)
                metrics = summary.measure(model, run.dataset(), settings)
            run.finish(model, record | metrics)
    return run


def _refuse_combinations(settings: Settings, options: RunOptions, in_sweep: bool) -> None:
    if in_sweep and is_parallel(settings.trainer):
        raise EftlearnError(
            "Each job of a sweep runs on one device. Use trainer=auto, and a launcher to run jobs at once."
        )
    if options.overwrite and is_parallel(settings.trainer):
        raise EftlearnError(
            "Ranks that start together cannot replace a run. Choose a new run_dir, without overwrite=true."
        )
    if options.worker is not None and (options.overwrite or not settings.recipe.staged):
        raise EftlearnError("Workers share the stages of one run. Add recipe=staged, and leave out overwrite=true.")
