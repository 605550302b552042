"""`eftlearn-export`: a model as an ONNX file."""

from pathlib import Path

from eftlearn.cli.console import arguments, plain_errors, require_new


def main() -> None:
    parser = arguments(
        "Write a trained ratio as ONNX, with its pre-processing inside.", "  eftlearn-export runs/zw zw.onnx"
    )
    parser.add_argument("model", help="a run directory or its model file")
    parser.add_argument("out", type=Path)
    parser.add_argument("--trust-function", action="store_true", help="import the user's code that the model names")
    parser.add_argument("--overwrite", action="store_true")
    given = parser.parse_args()
    with plain_errors():
        from eftlearn.export.onnx_graph import export_onnx  # slow to load, so not before --help
        from eftlearn.models.loading import load_model

        require_new(given.out, given.overwrite)
        model = load_model(given.model, given.trust_function)
        export_onnx(model, given.out)
        print(
            f"Wrote {given.out}. Observables: {', '.join(model.observables)}. Coefficients: "
            f"{', '.join(model.coefficients)}."
        )
