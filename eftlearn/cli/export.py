"""`eftlearn-export`: a model, and the bins of an evaluation, as an ONNX file."""

from argparse import Namespace
from pathlib import Path

from eftlearn.cli.console import arguments, plain_errors, require_new
from eftlearn.common.storage import user_path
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
        export_onnx(source, given.out)

    sentences = [f"Wrote {given.out}.", f"Observables: {', '.join(source.observables)}."]
    model = source.model if isinstance(source, Binning) else source
    if model:
        sentences.append(f"Coefficients: {', '.join(model.coefficients)}.")
    bins_file = Path(given.model, BINS_FILE)
    if isinstance(source, Binning):
        sentences.append(f"Bins: {source.size}.")
    elif bins_file.is_file():
        sentences.append(f"For each event's bin too, export {bins_file}.")
    print(*sentences)
