"""`evaluate.py` and `eftlearn-evaluate`."""

from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from eftlearn.cli.console import plain_errors
from eftlearn.configs.launch import launch, plain


def job(config: DictConfig) -> None:
    from eftlearn.cli.evaluation import run_evaluation  # torch takes seconds to load, which --help need not wait for

    with plain_errors():
        settings, hydra = plain(config), HydraConfig.get()
        settings["run_dir"] = str(settings["run_dir"])
        out = Path(str(settings["out_dir"] or settings["run_dir"]))
        if hydra.mode == RunMode.MULTIRUN:
            out = out / "reports" / str(hydra.job.num)
            print(f"\nJob {hydra.job.num}: {' '.join(hydra.overrides.task)}", flush=True)
        run_evaluation({**settings, "out_dir": str(out)})


def main() -> None:
    with plain_errors():
        launch(job, "evaluate")
