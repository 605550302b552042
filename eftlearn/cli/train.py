"""`train.py` and `eftlearn-train`."""

import gc
import math
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from eftlearn.cli.console import console_of_job, plain_errors
from eftlearn.common.overrides import path_override
from eftlearn.configs.launch import in_sweep, job_heading, job_number, launch, plain
from eftlearn.configs.origin import origin
from eftlearn.configs.schema import config_directory


@contextmanager
def _loading_torch() -> Iterator[None]:
    """Keep the garbage collector from searching the million objects of the libraries, now, later and at the exit."""
    if "torch" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def job(config: DictConfig) -> float:
    """One run, whose metric a sweeper minimises."""
    with console_of_job(in_sweep()):
        return _train(plain(config))


def _train(settings: dict[str, Any]) -> float:
    with _loading_torch():  # which takes seconds that --help need not wait
        from eftlearn.report.terminal import show_metrics
        from eftlearn.runs.training import train_run

    if in_sweep() and settings.get("worker") is None:
        settings["run_dir"] = str(Path(settings["run_dir"], job_number()))
        print(job_heading(), flush=True)
    outcome = train_run(settings, origin(), in_sweep(), partial(print, flush=True))
    if outcome is None:
        return math.nan
    show_metrics(outcome.metrics)
    print(f"For the checks and the report: {_evaluate_command()} {path_override('run_dir', settings['run_dir'])}")
    return outcome.objective


def _evaluate_command() -> str:
    """The installed command, or else the checkout's script as it is reached from the working directory."""
    script = config_directory().parent / "evaluate.py"
    if Path(sys.argv[0]).name == "eftlearn-train" or not script.is_file():
        return "eftlearn-evaluate"
    return shlex.join(["python", script.name if script.parent == Path.cwd() else str(script)])


def main() -> None:
    with plain_errors():
        launch(job, "train")
