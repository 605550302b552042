"""`eftlearn-apply`: a model's terms, tau and the bin for every event of a file."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from eftlearn.cli.console import arguments, key_values, plain_errors, reading_options, require_new
from eftlearn.common.storage import user_path
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.new_events import read_observables, trusted_selection
from eftlearn.events.paths import expand
from eftlearn.machine.cores import sharing_cores

_EXAMPLES = """\
  eftlearn-apply runs/vbf events.lhe.gz scores.parquet
  eftlearn-apply runs/vbf data.root scores.root --point cHW=0.1 --point cHW=0.1,cHB=-1
  eftlearn-apply runs/vbf/bins.h5 ttbar.root bins.root --channel top"""


def main() -> None:
    with plain_errors():
        _apply(_parse_arguments())


def _parse_arguments() -> Namespace:
    parser = arguments(
        "Write the terms of the learned ratio, tau and the bin, for the events that pass the run's cuts.", _EXAMPLES
    )
    parser.add_argument(
        "model", type=user_path, help="a run directory, its model file, or the bins.h5 of an evaluation"
    )
    parser.add_argument("events", help="one file in any format that eftlearn reads; it needs no weights")
    parser.add_argument("out", type=user_path, help="ending in .parquet or .root")
    parser.add_argument("--point", action="append", default=[], metavar="NAME=VALUE,...", help="adds tau_0, tau_1 ...")
    parser.add_argument("-o", "--option", action="append", default=[], metavar="KEY=VALUE", help="such as tree=Events")
    parser.add_argument("--channel", help="the evaluation's channel whose bins and model are used")
    parser.add_argument("--device", choices=["auto", "cpu", "gpu"], default="auto", help="where the networks run")
    parser.add_argument("--trust-function", action="store_true", help="import the user's code that the model names")
    parser.add_argument("--overwrite", action="store_true")
    return parser.parse_args()


def _apply(given: Namespace) -> None:
    from eftlearn.export.binning import Binning  # torch takes seconds to load, which --help need not wait for
    from eftlearn.export.binning_file import binning_beside, model_or_binning
    from eftlearn.export.scores import write_scores
    from eftlearn.training.hardware.devices import one_device, scoring_on

    path = _one_file(given.events, given.out)
    require_new(given.out, given.overwrite)
    source = model_or_binning(given.model, given.channel, given.trust_function)
    binning: Binning | None
    if isinstance(source, Binning):
        model = source.model
        binning = source
        how_read = source.events
    else:
        model = source
        binning = binning_beside(given.model, source, given.trust_function)
        how_read = source.metadata.get("events", {})
    if given.point and not model:
        raise EftlearnError(f"The channel {given.channel} has no model, and so no tau. Leave out --point.")
    points = [_point(text, model) for text in given.point]
    selection = trusted_selection(how_read, given.trust_function)
    chunks = read_observables(path, selection, source.observables, **reading_options(given.option))
    with sharing_cores(), scoring_on(one_device({}, given.device), *_networks(model, binning)):
        counts = write_scores(model, chunks, points, given.out, binning)
    print(_summary(counts, given.out, binning))


def _summary(counts: Any, out: Path, binning: Any) -> str:
    written = f"Wrote {counts.written:,} events to {out}"
    if not binning:
        return f"{written}."
    if not counts.without_bin:
        return f"{written}, each in one of {binning.size} bins."
    reason = "lie far outside the simulated events"
    if binning.cut:
        reason = f"have {binning.cut.energy} above the cut at {binning.cut.upper:g}, or {reason}"
    return f"{written}, in {binning.size} bins. {counts.without_bin:,} of them {reason}, and have the bin -1."


def _one_file(events: str, out: Path) -> Path:
    path, *more = expand(events)
    if more or path.resolve() == out.resolve():
        raise EftlearnError(f"{events}: is several files, or is the output. Give one file and a new output.")
    return path


def _point(text: str, model: Any) -> dict[str, float]:
    """`cHW=0.1,cHB=-1` as a value for each of the model's coefficients."""
    named = key_values(text.split(","))
    return model.basis.point(model.basis.vector(named))


def _networks(model: Any, binning: Any) -> list[Any]:
    """All that must be on the device: a channel may have no model, and a model no bins."""
    found = [model, binning.model, *binning.responses] if binning else [model]
    return [network for network in found if network]
