"""`eftlearn-apply`: a model's terms, tau and the bin for every event of a file."""

from pathlib import Path

from eftlearn.cli.console import arguments, key_values, plain_errors, require_new
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.new_events import read_observables, trusted_selection
from eftlearn.events.paths import expand
from eftlearn.machine.cores import sharing_cores

_EXAMPLES = """\
  eftlearn-apply runs/vbf events.lhe.gz scores.parquet
  eftlearn-apply runs/vbf data.root scores.root --point cHW=0.1 --point cHW=0.1,cHB=-1
  eftlearn-apply runs/vbf/bins.h5 ttbar.root bins.root --channel top"""


def main() -> None:
    parser = arguments(
        "Write the terms of the learned ratio, tau and the bin, for the events that pass the run's cuts.", _EXAMPLES
    )
    parser.add_argument("model", help="a run directory, its model file, or the bins.h5 of an evaluation")
    parser.add_argument("events", help="one file in any format that eftlearn reads; it needs no weights")
    parser.add_argument("out", type=Path, help="ending in .parquet or .root")
    parser.add_argument("--point", action="append", default=[], metavar="NAME=VALUE,...", help="adds tau_0, tau_1 ...")
    parser.add_argument("-o", "--option", action="append", default=[], metavar="KEY=VALUE", help="such as tree=Events")
    parser.add_argument("--channel", help="the evaluation's channel whose bins and model are used")
    parser.add_argument("--device", choices=["auto", "cpu", "gpu"], default="auto", help="where the networks run")
    parser.add_argument("--trust-function", action="store_true", help="import the user's code that the model names")
    parser.add_argument("--overwrite", action="store_true")
    given = parser.parse_args()
    with plain_errors():
        from eftlearn.export.binning import Binning  # torch takes seconds to load, which --help need not wait for
        from eftlearn.export.binning_file import binning_beside, model_or_binning
        from eftlearn.export.scores import write_scores
        from eftlearn.training.hardware.devices import one_device, scoring_on

        path, *more = expand(given.events)
        if more or path.resolve() == given.out.resolve():
            raise EftlearnError(f"{given.events}: is several files, or is the output. Give one file and a new output.")
        require_new(given.out, given.overwrite)
        source = model_or_binning(given.model, given.channel, given.trust_function)
        binning: Binning | None
        if isinstance(source, Binning):
            model, binning, events = source.model, source, source.events
        else:
            model, events = source, source.metadata.get("events", {})
            binning = binning_beside(given.model, source, given.trust_function)
        if given.point and not model:
            raise EftlearnError(f"The channel {given.channel} has no model, and so no tau. Leave out --point.")
        points = [model.basis.point(model.basis.vector(key_values(x.split(",")))) for x in given.point] if model else []
        selection = trusted_selection(events, given.trust_function)
        chunks = read_observables(path, selection, source.observables, **key_values(given.option))
        models = [one for one in (model, *([binning.model, *binning.responses] if binning else ())) if one]
        with sharing_cores(), scoring_on(one_device({}, given.device), *models):
            count = write_scores(model, chunks, points, given.out, binning)
        print(f"Wrote {count:,} events to {given.out}" + (f", each in one of {binning.size} bins." if binning else "."))
