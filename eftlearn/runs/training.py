"""A training run: from the config of `train.py` to a finished run directory."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eftlearn.cores import sharing_cores
from eftlearn.errors import EftlearnError
from eftlearn.locks import Taken
from eftlearn.runs import summary
from eftlearn.runs.directory import STAGES, Run
from eftlearn.runs.settings import Origin, RunOptions, run_options, training_settings
from eftlearn.runs.sources import handed_over, open_data
from eftlearn.training.api import check_names, fit_dataset
from eftlearn.training.claim import locked
from eftlearn.training.trace import Trace
from eftlearn.training.trainer import is_first_rank, is_parallel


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
    settings, run = training_settings(config), Run(Path(options.run_dir))
    if in_sweep and is_parallel(settings.trainer):
        raise EftlearnError(
            "Each job of a sweep runs on one device. Use trainer=auto, and a launcher to run jobs at once."
        )
    left_alone = f"{run.directory} is already finished and is left as it is. overwrite=true trains it again."
    if run.whole and not options.overwrite:
        if not is_first_rank():
            return None
        run.recognise(config, origin)
        tell(left_alone)
        return run
    data = open_data(config["data"])
    check_names(data.example, settings)
    stages = Path(options.stages_dir or run.directory / STAGES)
    if options.overwrite and is_parallel(settings.trainer):
        raise EftlearnError(
            "Ranks that start together cannot replace a run. Choose a new run_dir, without overwrite=true."
        )
    if not is_first_rank():
        if not run.finished:
            data = handed_over(data)
            fit_dataset(data.dataset, data.example, settings, run.directory, stages, progress=False)
        return None
    shared = options.worker is not None
    if shared and (options.overwrite or not settings.recipe.staged):
        raise EftlearnError("Workers share the stages of one run. Add recipe=staged, and leave out overwrite=true.")

    with ExitStack() as lock:
        try:
            lock.enter_context(locked(run.directory, wait=shared))
        except Taken as taken:
            raise EftlearnError(
                f"{run.directory}: another process is running it. Wait, or choose another run_dir. {taken.advice}".strip()
            ) from None
        run.begin(config, origin, data, options.overwrite)
        if run.finished:
            tell(left_alone)
        else:
            tell(f"Run directory: {run.directory}")
            if shared:
                lock.close()
            start = time.perf_counter()
            model = fit_dataset(data.dataset, data.example, settings, run.directory, stages)
            seconds = time.perf_counter() - start
            if shared:
                lock.enter_context(locked(run.directory, wait=True))
            if not run.finished:
                seen = data.dataset.folds[0].validation()
                Trace.of_events(seen, model.observables, settings.luminosity).store_in(model)
                run.finish(model, {"training_seconds": seconds, **summary.measure(model, run.dataset(), settings)})
    return run
