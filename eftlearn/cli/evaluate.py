"""`evaluate.py` and `eftlearn-evaluate`."""

import warnings
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from eftlearn.cli.console import plain_errors
from eftlearn.common.config import parse
from eftlearn.configs.launch import launch, plain
from eftlearn.errors import EftlearnWarning
from eftlearn.evaluation.options import Evaluation


def job(config: DictConfig) -> None:
    from eftlearn.export import Exported  # these take seconds to load, which --help need not wait for
    from eftlearn.report.results import Results
    from eftlearn.report.terminal import show_results

    with plain_errors():
        settings, hydra = plain(config), HydraConfig.get()
        run_dir, out = str(settings["run_dir"]), Path(str(settings.get("out_dir") or settings["run_dir"]))
        given = parse(Evaluation, {**settings, "run_dir": run_dir, "out_dir": out})
        if hydra.mode == RunMode.MULTIRUN:
            out = out / "reports" / str(hydra.job.num)
            print(f"\nJob {hydra.job.num}: {' '.join(hydra.overrides.task)}", flush=True)
        if given.redraw:
            Results.load(out, given.report).draw(out, given.figures, progress=True)
            print(f"Drew {out / 'report.html'} from the saved results. Only the keys of `report` took effect.")
            return
        from eftlearn.api import evaluate

        arguments = {key: value for key, value in vars(given).items() if key not in ("run_dir", "out_dir", "redraw")}
        with warnings.catch_warnings(action="ignore", category=EftlearnWarning):  # they are printed with the results
            results = evaluate(run_dir, out_dir=out, **arguments)
        print(f"Device: {results['provenance']['device']['name']}")
        show_results(results)
        for one in results["exports"].values():
            print(f"\n{Exported(Path(one['folder']), one['notes'])}")
        print(f"\nReport: {out / 'report.html'}")


def main() -> None:
    with plain_errors():
        launch(job, "evaluate")
