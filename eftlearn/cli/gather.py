"""`eftlearn-gather`: the runs of sweeps in one table and one figure."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eftlearn.cli.console import arguments, plain_errors
from eftlearn.errors import EftlearnError
from eftlearn.report import style
from eftlearn.report.sweep import Entry, as_csv, sweep_figure, sweep_table
from eftlearn.report.terminal import show_table
from eftlearn.storage import write_bytes, write_text

_EXAMPLES = """\
  eftlearn-gather runs/sweep
  eftlearn-gather runs/width runs/size runs/seed --out studies"""


def main() -> None:
    parser = arguments(
        "Gather the runs of train.py -m into a table and a figure with a panel for each sweep.", _EXAMPLES
    )
    parser.add_argument("sweeps", nargs="+", type=Path, metavar="RUN_DIR")
    parser.add_argument("--out", type=Path, help="for sweep.csv, sweep.pdf and sweep.png; by default the first RUN_DIR")
    given = parser.parse_args()
    with plain_errors():
        entries, out = [entry for sweep in given.sweeps for entry in _entries(sweep)], given.out or given.sweeps[0]
        table = sweep_table(entries)
        show_table(table)
        write_text(out / "sweep.csv", as_csv(table))
        with style.styled():
            for kind, content in style.render(sweep_figure(entries)).items():
                write_bytes(out / f"sweep.{kind}", content)
        print(f"\nWrote sweep.csv, sweep.pdf and sweep.png to {out}")


def _entries(sweep: Path) -> list[Entry]:
    from eftlearn.cli.run import Run  # torch takes seconds to load, which --help need not wait for

    found = Run.all_in(sweep)
    for run in found:
        if not run.finished:
            print(f"Warning: {run.directory} has not finished and is left out.", file=sys.stderr)
    if not (runs := [run for run in found if run.finished]):
        raise EftlearnError(f"{sweep}: holds no finished run. Give the run_dir of train.py -m.")
    configs = [_flat(run.config()) for run in runs]
    keys = dict.fromkeys(key for config in configs for key in config)
    varied = [key for key in keys if len({config[key] for config in configs if key in config}) > 1]
    return [
        Entry(sweep.resolve().name, str(run.directory), {key: config.get(key, "") for key in varied}, run.metrics())
        for run, config in zip(runs, configs, strict=True)
    ]


def _flat(config: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = f"{value:g}" if isinstance(value, float) else str(value)
    return flat
