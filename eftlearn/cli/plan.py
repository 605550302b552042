"""`eftlearn-plan`: what to simulate, from a run that was trained on a pilot sample."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from eftlearn.cli.console import arguments, plain_errors
from eftlearn.common.storage import user_path
from eftlearn.errors import EftlearnError

if TYPE_CHECKING:
    from eftlearn.planning import Pilot

_EXAMPLES = """\
  eftlearn-plan runs/pilot
  eftlearn-plan runs/pilot --luminosity 300 --error 0.05 --limits individual profiled
  eftlearn-plan runs/pilot --events 50000 --slices 3 --by m_ll"""


def main() -> None:
    with plain_errors(stop_with_reader=True):
        _print_plan(_parse_arguments())


def _parse_arguments() -> Namespace:
    parser = arguments(
        "Say which slices, generation points and numbers of events would support each limit, as lines for MadGraph.",
        _EXAMPLES,
    )
    parser.add_argument("run", metavar="RUN", type=user_path, help="the run_dir of a training on the pilot")
    parser.add_argument("--luminosity", type=float, help="in fb^-1; by default that of the training")
    parser.add_argument("--error", type=float, default=0.1, help="the Monte Carlo error of a limit, as a share of it")
    parser.add_argument("--events", type=float, metavar="N", help="share out this many, whatever the error needs")
    parser.add_argument(
        "--limits", nargs="+", metavar="KIND", help="some of: individual linear profiled profiled_linear"
    )
    parser.add_argument("--finite-simulation", action="store_true", help="also bound the SM prediction's error")
    parser.add_argument("--by", metavar="OBSERVABLE", help="what to slice in")
    parser.add_argument("--slices", type=int, default=4, help="the most for each process")
    parser.add_argument("--trust-function", action="store_true", help="import the user's code that the model names")
    return parser.parse_args()


def _print_plan(given: Namespace) -> None:
    from eftlearn.planning import Goal, describe, plan_simulation  # slow to load, so not before --help

    goal = Goal(
        kinds=tuple(dict.fromkeys(given.limits or Goal.kinds)),
        error=given.error,
        finite_simulation=given.finite_simulation,
        n_events=given.events,
        observable=given.by,
        most_slices=given.slices,
    )
    print(describe(plan_simulation(_pilot_of(given.run, given.luminosity, given.trust_function), goal)))


def _pilot_of(directory: Path, luminosity: float | None, trust_function: bool) -> "Pilot":
    """A run's test events, each with the ratio of a model that has not seen it."""
    from eftlearn.models.folds import fold_models, out_of_fold
    from eftlearn.models.simple import SimpleClassifier
    from eftlearn.planning import Pilot
    from eftlearn.runs.directory import Run

    run = Run.open(directory)
    model = run.model(trust_function)
    if isinstance(model, SimpleClassifier):
        raise EftlearnError(f"{directory}: its model knows one point only, and has no limits. Train the default model.")
    dataset = run.dataset()
    test = dataset.test()
    rows = [fold.test_rows for fold in dataset.folds]
    ratio = out_of_fold(fold_models(model, len(rows)), rows, test.observables)
    return Pilot(test, ratio, run.metrics()["luminosity"] if luminosity is None else luminosity)
