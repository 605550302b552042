"""`eftlearn-export`: a model, and the bins of an evaluation, as an ONNX file."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from eftlearn.cli.console import arguments, plain_errors, require_new
from eftlearn.common.storage import user_path
from eftlearn.errors import EftlearnError, first_few
from eftlearn.machine.cores import sharing_cores

_EXAMPLES = """\
  eftlearn-export runs/zw zw.onnx
  eftlearn-export runs/zw/bins.h5 zw.onnx    (also gives each event's bin)"""


def main() -> None:
    with plain_errors():
        _export(_parse_arguments())


def _parse_arguments() -> Namespace:
    parser = arguments("Write a trained ratio as ONNX, with its pre-processing inside.", _EXAMPLES)
    parser.add_argument(
        "model", type=user_path, help="a run directory, its model file, or the bins.h5 of an evaluation"
    )
    parser.add_argument("out", type=user_path)
    parser.add_argument("--channel", help="the evaluation's channel whose bins and model are used")
    parser.add_argument("--unit", action="append", default=[], metavar="NAME=UNIT", help="of an input, such as pt=GeV")
    parser.add_argument("--trust-function", action="store_true", help="import the user's code that the model names")
    parser.add_argument("--overwrite", action="store_true")
    return parser.parse_args()


def _export(given: Namespace) -> None:
    from eftlearn.export.binning import Binning  # slow to load, so not before --help
    from eftlearn.export.binning_file import BINS_FILE, model_or_binning
    from eftlearn.export.onnx_graph import export_onnx

    require_new(given.out, given.overwrite)
    source = model_or_binning(given.model, given.channel, given.trust_function)
    with sharing_cores():
        ranges = None if isinstance(source, Binning) else _ranges_in_run(given.model, source)
        units = export_onnx(source, given.out, ranges, _units(given.unit))

    labelled = [name if unit in (None, "1") else f"{name} [{unit}]" for name, unit in units.items()]
    sentences = [f"Wrote {given.out}.", f"Observables: {', '.join(labelled)}."]
    unknown = [name for name, unit in units.items() if unit is None]
    if unknown:
        sentences.append(f"The units of {first_few(unknown)} are not known: name them by --unit.")
    model = source.model if isinstance(source, Binning) else source
    if model:
        sentences.append(f"Coefficients: {', '.join(model.coefficients)}.")
    bins_file = Path(given.model, BINS_FILE)
    if isinstance(source, Binning):
        sentences.append(f"Bins: {source.size}.")
        if source.cut:
            sentences.append(f"The further input energy is {source.cut.energy}, for the cut at {source.cut.upper:g}.")
    elif bins_file.is_file():
        sentences.append(f"For each event's bin too, export {bins_file}.")
    print(*sentences)


def _units(texts: list[str]) -> dict[str, str]:
    units = {}
    for text in texts:
        name, _, unit = text.rpartition("=")
        if not (name and unit):
            raise EftlearnError(f"--unit {text}: is not NAME=UNIT. Write it as in --unit pt=GeV, or eta=1 for none.")
        units[name] = unit
    return units


def _ranges_in_run(directory: Path, model: Any) -> Any:
    """Those of the model's inputs among the test events of a run. A model file alone has none."""
    from eftlearn.export.inputs import InputRanges
    from eftlearn.runs.directory import Run

    try:
        return InputRanges.of(Run.open(directory).dataset().test(), model.observables)
    except EftlearnError:
        return None
