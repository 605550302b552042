"""A model, and each event's bin, as an ONNX graph, with its pre-processing inside."""

import contextlib
import io
import json
import logging
import warnings
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn

from eftlearn.common.polynomial import SMALLEST_RATIO
from eftlearn.common.storage import PathLike, write_bytes
from eftlearn.errors import EftlearnError, import_extra
from eftlearn.export.binning import Binning
from eftlearn.models.folds import fold_models
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier

_EXAMPLE_EVENTS = 5  # any number above 1, which the tracer would take for a fixed size


class _Graph(nn.Module):
    """Its `examples` and `outputs` are named in the order of `forward`."""

    def __init__(self, model: RatioModel | None, binning: Binning | None, names: tuple[str, ...]) -> None:
        super().__init__()
        self.model = model
        self.binning = binning
        self.names = names
        self.responses = nn.ModuleList(binning.responses if binning else ())
        self.examples = {"observables": torch.ones(_EXAMPLE_EVENTS, len(names)).double()}
        self.outputs = ["log_ratio"] if model else []
        if model and not isinstance(model, SimpleClassifier):
            self.examples["coefficients"] = torch.ones(len(model.basis)).double()
            self.outputs.append("terms")
        self.pairs = [indices.tolist() for indices in model.basis.pairs] if model else []
        if binning:
            self.outputs.append("bin")
        if binning and binning.n_folds > 1:
            self.examples["fold"] = torch.zeros(_EXAMPLE_EVENTS, dtype=torch.int64)

    def forward(
        self, observables: Tensor, coefficients: Tensor | None = None, fold: Tensor | None = None
    ) -> tuple[Tensor, ...]:
        columns = {name: observables[:, i] for i, name in enumerate(self.names)}
        found = {}
        terms_of = cache(lambda model: model(columns).mean(dim=0).T)
        if self.model:
            folds = fold_models(self.model, self.binning.n_folds if self.binning else 1)
            terms = torch.stack([terms_of(one) for one in folds]).mean(dim=0)  # the bins need each fold's again
            c = terms.new_tensor(self.model.spec["units"]) if coefficients is None else coefficients
            found = {"log_ratio": self._log_ratio(terms, c), "terms": terms}
        if self.binning:
            bins = [self.binning.in_fold(k, columns, terms_of) for k in range(self.binning.n_folds)]
            found["bin"] = bins[0] if fold is None else torch.stack(bins).gather(0, fold[None] % len(bins))[0]
        return tuple(found[name] for name in self.outputs)

    def _log_ratio(self, terms: Tensor, c: Tensor) -> Tensor:
        """tau, (n,), from the `terms`, (n, T), at a point, (d,)."""
        padded = torch.cat([c.new_ones(1), c])
        monomials = padded[self.pairs[0]] * padded[self.pairs[1]]
        return (terms * monomials).sum(dim=1).clamp_min(SMALLEST_RATIO).log()


def export_onnx(model: RatioModel | Binning, path: PathLike) -> None:
    """Inputs `observables`, (n, F), and `coefficients`, (d,). Outputs `log_ratio`, (n,), and `terms`, (n, T).

    All are float64, in the orders that the metadata lists. A simple classifier has only the first of each.
    A `Binning` adds the output `bin`, (n,), and if it is cross-fitted the input `fold`, (n,), both in int64.
    """
    for package in ("onnx", "onnxscript"):
        import_extra(package, "onnx")
    binning = model if isinstance(model, Binning) else None
    ratio = model.model if isinstance(model, Binning) else model
    module = _Graph(ratio, binning, model.observables)
    if any(
        isinstance(part, RatioModel) and part.spec.get("positive") and len(part.basis) > 2 for part in module.modules()
    ):
        raise EftlearnError(
            "The nearest positive form needs eigenvalues, which ONNX lacks. Export the run without recipe.positive, "
            "or use eftlearn-apply."
        )
    if isinstance(model, NuisanceClassifier) or not model.observables:
        raise EftlearnError("This is not a ratio in Wilson coefficients and observables. Give the model.h5 of a run.")
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    sink = io.StringIO()  # torch prints its progress and, on a failure, the whole graph
    with warnings.catch_warnings(), contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink), torch.no_grad():
        warnings.simplefilter("ignore")
        try:
            program: Any = torch.onnx.export(
                module.eval(),
                tuple(module.examples.values()),
                input_names=list(module.examples),
                output_names=module.outputs,
                dynamic_shapes=tuple(None if name == "coefficients" else {0: "events"} for name in module.examples),
                dynamo=True,
                custom_translation_table={torch.ops.aten.cos.default: _cosine},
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
    for key, value in _about(ratio, binning, model.observables).items():
        graph.metadata_props.add(key=key, value=json.dumps(value))
    write_bytes(path, graph.SerializeToString())


def _cosine(x: Any) -> Any:
    """As 1 - 2 sin^2(x / 2), since ONNX Runtime before 1.29 has a sine in double precision but no cosine."""
    op = import_extra("onnxscript", "onnx").opset18
    one, two = (op.CastLike(op.Constant(value_float=number), x) for number in (1.0, 2.0))
    half = op.Sin(op.Div(x, two))
    return op.Sub(one, op.Mul(two, op.Mul(half, half)))


def _about(model: RatioModel | None, binning: Binning | None, observables: tuple[str, ...]) -> dict[str, Any]:
    about: dict[str, Any] = {"observables": observables}
    if model:
        about["coefficients"] = model.coefficients
        about |= {"point": model.point} if isinstance(model, SimpleClassifier) else {"terms": model.basis.labels}
        about["selection"] = model.metadata.get("events", {}).get("selection")
    if binning:
        about |= {"selection": binning.events.get("selection"), "bins": binning.size, "folds": binning.n_folds}
    return about
