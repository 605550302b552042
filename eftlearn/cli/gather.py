"""`eftlearn-gather`: the runs of sweeps in one table and one figure."""

from argparse import Namespace

from eftlearn.cli.console import arguments, plain_errors
from eftlearn.common.storage import require_writable, user_path, write_bytes, write_text
from eftlearn.report import style
from eftlearn.report.terminal import show_table

_EXAMPLES = """\
  eftlearn-gather runs/sweep
  eftlearn-gather runs/width runs/size runs/seed --out studies"""


def main() -> None:
    with plain_errors():
        _gather(_parse_arguments())


def _parse_arguments() -> Namespace:
    parser = arguments(
        "Gather the runs of train.py -m into a table and a figure with a panel for each sweep.", _EXAMPLES
    )
    parser.add_argument("sweeps", nargs="+", type=user_path, metavar="RUN_DIR")
    parser.add_argument(
        "--out", type=user_path, help="for sweep.csv, sweep.pdf and sweep.png; by default the first RUN_DIR"
    )
    return parser.parse_args()


def _gather(given: Namespace) -> None:
    from eftlearn.report.sweep import as_csv, sweep_figure, sweep_table  # slow to load, so not before --help
    from eftlearn.runs.sweep import entries_of

    entries = [entry for sweep in given.sweeps for entry in entries_of(sweep)]
    table = sweep_table(entries)
    show_table(table)
    out = given.out or given.sweeps[0]
    require_writable(out, "--out")
    write_text(out / "sweep.csv", as_csv(table))
    with style.styled():
        for suffix, content in style.render(sweep_figure(entries)).items():
            write_bytes(out / f"sweep.{suffix}", content)
    print(f"\nWrote sweep.csv, sweep.pdf and sweep.png to {out}")
