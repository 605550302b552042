"""`train.py` and `eftlearn-train`."""

from contextlib import nullcontext
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from eftlearn.cli.console import plain_errors
from eftlearn.configs.launch import launch, plain


def job(config: DictConfig) -> float:
    """One run, whose metric a sweeper minimises."""
    from eftlearn.cli.training_run import run_training  # torch takes seconds to load, which --help need not wait for

    hydra = HydraConfig.get()
    sweeping = hydra.mode == RunMode.MULTIRUN
    # In a sweep a fault goes to Hydra, which finishes the other jobs first.
    with nullcontext() if sweeping else plain_errors():
        settings = plain(config)
        settings["run_dir"] = str(settings["run_dir"])
        if sweeping and settings["worker"] is None:
            settings["run_dir"] = str(Path(settings["run_dir"], str(hydra.job.num)))
            print(f"\nJob {hydra.job.num}: {' '.join(hydra.overrides.task)}", flush=True)
        return run_training(settings, sweeping)


def main() -> None:
    with plain_errors():
        launch(job, "train")
