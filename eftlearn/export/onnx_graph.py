"""A model as an ONNX graph, with its pre-processing inside."""

import contextlib
import io
import json
import logging
import warnings
from typing import Any

import torch
from torch import Tensor, nn

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.polynomial import SMALLEST_RATIO
from eftlearn.storage import PathLike, write_bytes


class _Graph(nn.Module):
    def __init__(self, model: RatioModel) -> None:
        super().__init__()
        self.model, self.names = model, model.observables
        self.pairs = [indices.tolist() for indices in model.basis.pairs]

    def forward(self, observables: Tensor, coefficients: Tensor | None = None) -> tuple[Tensor, ...]:
        terms = self.model({name: observables[:, i] for i, name in enumerate(self.names)}).mean(dim=0).T
        c = terms.new_tensor(self.model.spec["units"]) if coefficients is None else coefficients
        padded = torch.cat([c.new_ones(1), c])
        ratio = (terms * (padded[self.pairs[0]] * padded[self.pairs[1]])).sum(dim=1)
        tau = ratio.clamp_min(SMALLEST_RATIO).log()
        return (tau,) if coefficients is None else (tau, terms)


def export_onnx(model: RatioModel, path: PathLike) -> None:
    """Inputs `observables`, (n, F), and `coefficients`, (d,). Outputs `log_ratio`, (n,), and `terms`, (n, T).

    All are float64, in the orders that the metadata lists. A simple classifier has only the first of each.
    """
    for package in ("onnx", "onnxscript"):
        import_extra(package, "onnx")
    if any(
        isinstance(part, RatioModel) and part.spec.get("positive") and len(part.basis) > 2 for part in model.modules()
    ):
        raise EftlearnError(
            "The nearest positive form needs eigenvalues, which ONNX lacks. Export the run without recipe.positive, "
            "or use eftlearn-apply."
        )
    if isinstance(model, NuisanceClassifier) or not model.observables:
        raise EftlearnError("This is not a ratio in Wilson coefficients and observables. Give the model.h5 of a run.")
    simple = isinstance(model, SimpleClassifier)
    examples = torch.ones(5, len(model.observables)).double(), torch.ones(len(model.basis)).double()
    count = 1 if simple else 2
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    sink = io.StringIO()  # torch prints its progress and, on a failure, the whole graph
    with warnings.catch_warnings(), contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink), torch.no_grad():
        warnings.simplefilter("ignore")
        try:
            program: Any = torch.onnx.export(
                _Graph(model).eval(),
                examples[:count],
                input_names=["observables", "coefficients"][:count],
                output_names=["log_ratio", "terms"][:count],
                dynamic_shapes=({0: "events"}, None)[:count],
                dynamo=True,
                optimize=False,  # it drops additions of, and products with, numbers that are merely near 0 and 1
            )
        except torch.onnx.OnnxExporterError as error:
            cause = str(error.__cause__ or error).strip().partition("\n")[0]
            raise EftlearnError(
                f"torch.onnx cannot export this model ({cause}). A network of your own must not branch on the values "
                "of its inputs. Change it, or use eftlearn-apply."
            ) from error
    graph = program.model_proto
    for node in graph.graph.node:  # stack traces, which name this installation's files
        del node.metadata_props[:]
    about = {"observables": model.observables, "coefficients": model.coefficients}
    about |= {"point": model.point} if isinstance(model, SimpleClassifier) else {"terms": model.basis.labels}  # type: ignore[dict-item]
    for key, value in {**about, "selection": model.metadata.get("events", {}).get("selection")}.items():
        graph.metadata_props.add(key=key, value=json.dumps(value))
    write_bytes(path, graph.SerializeToString())
