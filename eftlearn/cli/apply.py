"""`eftlearn-apply`: a model's terms and tau for every event of a file."""

from pathlib import Path

from eftlearn.cli.console import arguments, key_values, plain_errors, require_new
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.new_events import read_observables, trusted_selection
from eftlearn.events.paths import expand

_EXAMPLES = """\
  eftlearn-apply runs/vbf events.lhe.gz scores.parquet
  eftlearn-apply runs/vbf data.root scores.root --point cHW=0.1 --point cHW=0.1,cHB=-1"""


def main() -> None:
    parser = arguments(
        "Write the terms of the learned ratio, and tau, for the events that pass the run's cuts.", _EXAMPLES
    )
    parser.add_argument("model", help="a run directory or its model file")
    parser.add_argument("events", help="one file in any format that eftlearn reads; it needs no weights")
    parser.add_argument("out", type=Path, help="ending in .parquet or .root")
    parser.add_argument("--point", action="append", default=[], metavar="NAME=VALUE,...", help="adds tau_0, tau_1 ...")
    parser.add_argument("-o", "--option", action="append", default=[], metavar="KEY=VALUE", help="such as tree=Events")
    parser.add_argument("--trust-function", action="store_true", help="import the user's code that the model names")
    parser.add_argument("--overwrite", action="store_true")
    given = parser.parse_args()
    with plain_errors():
        from eftlearn.export.scores import write_scores  # torch takes seconds to load, which --help need not wait for
        from eftlearn.models.loading import load_model

        path, *more = expand(given.events)
        if more or path.resolve() == given.out.resolve():
            raise EftlearnError(f"{given.events}: is several files, or is the output. Give one file and a new output.")
        require_new(given.out, given.overwrite)
        model = load_model(given.model, given.trust_function)
        points = [model.basis.point(model.basis.vector(key_values(text.split(",")))) for text in given.point]
        selection = trusted_selection(model.metadata.get("events", {}), given.trust_function)
        count = write_scores(
            model, read_observables(path, selection, model.observables, **key_values(given.option)), points, given.out
        )
        print(f"Wrote {count:,} events to {given.out}.")
