"""`evaluate.py` and `eftlearn-evaluate`."""

import warnings
from pathlib import Path

from omegaconf import DictConfig

from eftlearn.cli.console import console_of_job, plain_errors
from eftlearn.common.config import parse
from eftlearn.configs.launch import in_sweep, job_heading, job_number, launch, plain
from eftlearn.errors import EftlearnWarning
from eftlearn.evaluation.options import Evaluation


def job(config: DictConfig) -> None:
    """One report."""
    with console_of_job(in_sweep()):
        given = parse(Evaluation, plain(config))
        out = Path(given.out_dir or given.run_dir)
        if in_sweep():
            out = out / "reports" / job_number()
            print(job_heading(), flush=True)
        if given.redraw:
            _redraw(given, out)
        else:
            _evaluate(given, out)


def _redraw(given: Evaluation, out: Path) -> None:
    from eftlearn.report.results import Results  # it takes seconds to load, which --help need not wait for

    Results.load(out, given.report).draw(out, given.figures, progress=True)
    print(f"Drew {out / 'report.html'} from the saved results. Only the keys of `report` took effect.")


def _evaluate(given: Evaluation, out: Path) -> None:
    from eftlearn.api import evaluate  # these take seconds to load too
    from eftlearn.export import Exported
    from eftlearn.report.terminal import show_results

    arguments = {key: value for key, value in vars(given).items() if key not in ("run_dir", "out_dir", "redraw")}
    with warnings.catch_warnings(action="ignore", category=EftlearnWarning):  # they are printed with the results
        results = evaluate(given.run_dir, out_dir=out, **arguments)
    print(f"Device: {results['provenance']['device']['name']}")
    show_results(results)
    for export in results["exports"].values():
        print(f"\n{Exported(Path(export['folder']), export['notes'])}")
    print(f"\nReport: {out / 'report.html'}")


def main() -> None:
    with plain_errors():
        launch(job, "evaluate")
