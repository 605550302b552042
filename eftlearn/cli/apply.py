"""`eftlearn-apply`: a model's terms and tau for every event of a file."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eftlearn.cli.console import arguments, key_values, plain_errors, require_new
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.new_events import read_observables, trusted_selection
from eftlearn.events.paths import expand
from eftlearn.events.writing import write_columns
from eftlearn.polynomial import log_of

if TYPE_CHECKING:
    from eftlearn.models.ratio import RatioModel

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
    parser.add_argument("--trust-function", action="store_true", help="import the function that made the observables")
    parser.add_argument("--overwrite", action="store_true")
    given = parser.parse_args()
    with plain_errors():
        from eftlearn.models.loading import load_model  # torch takes seconds to load, which --help need not wait for

        path, *more = expand(given.events)
        if more or path.resolve() == given.out.resolve():
            raise EftlearnError(f"{given.events}: is several files, or is the output. Give one file and a new output.")
        require_new(given.out, given.overwrite)
        model = load_model(given.model)
        points = [model.basis.point(model.basis.vector(key_values(text.split(",")))) for text in given.point]
        selection = trusted_selection(model.metadata.get("events", {}), given.trust_function)
        count = _apply(
            model, read_observables(path, selection, model.observables, **key_values(given.option)), points, given.out
        )
        print(f"Wrote {count:,} events to {given.out}.")


def _apply(model: "RatioModel", chunks: Any, points: list[dict[str, float]], out: Path) -> int:
    simple = model.kind == "simple"
    points = points or _default_points(model)
    labels = [] if simple else model.basis.labels[1:]
    names = ["r_" + re.sub(r"\W", "_", re.sub(r"^(.*)\^2$", r"\1*\1", label).replace("*", "__")) for label in labels]
    if len(set(names)) < len(names):
        names = [f"r_{number}" for number in range(1, len(labels) + 1)]

    def scored(rows: np.ndarray, observables: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if simple:
            return {
                "entry": rows,
                **{f"tau_{k}": model.log_ratio(observables, point) for k, point in enumerate(points)},
            }
        terms = model.terms(observables)
        taus = log_of(model.basis.design(points) @ terms.T)
        columns = dict(zip(names, np.ascontiguousarray(terms.T[1:]), strict=True))
        return {"entry": rows, **columns, **{f"tau_{k}": tau for k, tau in enumerate(taus)}}

    about = {
        "terms": dict(zip(names, labels, strict=True)),
        "points": {f"tau_{k}": point for k, point in enumerate(points)},
    }
    return write_columns(out, (scored(*chunk) for chunk in chunks), about)


def _default_points(model: "RatioModel") -> list[dict[str, float]]:
    """The point that the training followed."""
    metadata = model.metadata.get("folds", [model.metadata])[0]
    trainings = [metadata["training"]] if "training" in metadata else list(metadata.get("stages", {}).values())
    return [training["point"] for training in trainings[:1] if training["point"]]
