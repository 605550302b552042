"""What `train.py` does with its resolved config."""

import math
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from filelock import Timeout

from eftlearn.cli import summary
from eftlearn.cli.run import STAGES, Run
from eftlearn.cli.sources import handed_over, open_data
from eftlearn.errors import EftlearnError
from eftlearn.runs.settings import run_options, training_settings
from eftlearn.training.api import check_names, fit_dataset
from eftlearn.training.claim import locked
from eftlearn.training.trainer import is_first_rank, is_parallel


def run_training(config: dict[str, Any], in_sweep: bool = False) -> float:
    """Train, or resume, and print the limits. Returns the metric."""
    options = run_options(config)
    settings, run = training_settings(config), Run(Path(options.run_dir))
    if in_sweep and is_parallel(settings.trainer):
        raise EftlearnError(
            "Each job of a sweep runs on one device. Use trainer=auto, and a launcher to run jobs at once."
        )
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
        return math.nan
    shared = options.worker is not None
    if shared and (options.overwrite or not settings.recipe.staged):
        raise EftlearnError("Workers share the stages of one run. Add recipe=staged, and leave out overwrite=true.")

    with ExitStack() as lock:
        try:
            lock.enter_context(locked(run.directory, wait=shared))
        except Timeout:
            raise EftlearnError(
                f"{run.directory}: another process is running it. Wait, or choose another run_dir."
            ) from None
        run.begin(config, data, options.overwrite)
        if run.finished:
            print(f"{run.directory} is already finished and is left as it is. overwrite=true trains it again.")
        else:
            print(f"Run directory: {run.directory}", flush=True)
            if shared:
                lock.close()
            start = time.perf_counter()
            model = fit_dataset(data.dataset, data.example, settings, run.directory, stages)
            seconds = time.perf_counter() - start
            if shared:
                lock.enter_context(locked(run.directory, wait=True))
            if not run.finished:
                run.finish(model, {"training_seconds": seconds, **summary.measure(model, data.dataset, settings)})
    metrics = run.metrics()
    summary.show(metrics, run.directory)
    return summary.sweep_metric(metrics, options.metric)
