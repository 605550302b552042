"""A model, and each event's bin, as an ONNX graph, with its pre-processing inside."""

import contextlib
import io
import json
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn

from eftlearn.common.polynomial import SMALLEST_RATIO
from eftlearn.common.storage import PathLike, write_bytes
from eftlearn.errors import EftlearnError, EftlearnWarning, import_extra
from eftlearn.export.binning import NO_BIN, Binning
from eftlearn.export.inputs import InputRanges
from eftlearn.export.onnx_metadata import metadata_of, units_of_inputs
from eftlearn.models.folds import fold_models
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier

_EXAMPLE_EVENTS = 5  # any number above 1, which the tracer would take for a fixed size
_NO_FOLD = -(2**62)  # the default of the input `fold`, which is no event's number
_SCRAMBLE = 1e9  # brings digits of a sine to the fore that have nothing to do with the physics of an event
_NO_RANGES = (
    "The ONNX file has no ranges of its inputs and no example events, so observables in a wrong unit will go "
    "unnoticed. Export a run directory, or the bins.h5 of a new evaluation."
)


class _Graph(nn.Module):
    """A `model`, a `binning` or both, for the observables `names`.

    Attributes:
        examples: A value of each input, by its name.
        outputs: Their names.
    """

    def __init__(
        self, model: RatioModel | None, binning: Binning | None, names: tuple[str, ...], ranges: InputRanges | None
    ) -> None:
        super().__init__()
        self.model = model
        self.binning = binning
        self.names = names
        self.ranges = ranges
        self.responses = nn.ModuleList(binning.responses if binning else ())
        self.pairs = [indices.tolist() for indices in model.basis.pairs] if model else []
        self.examples = {"observables": torch.ones(_EXAMPLE_EVENTS, len(names)).double()}
        self.outputs = ["log_ratio"] if model else []
        if model and not isinstance(model, SimpleClassifier):
            self.examples["coefficients"] = torch.ones(len(model.basis)).double()
            self.outputs.append("terms")
        if binning:
            self.outputs.append("bin")
            if binning.n_folds > 1:
                self.examples["fold"] = torch.zeros(_EXAMPLE_EVENTS, dtype=torch.int64)
            if binning.cut:
                self.examples["energy"] = torch.ones(_EXAMPLE_EVENTS).double()

    def forward(self, inputs: list[Tensor]) -> tuple[Tensor, ...]:
        given = dict(zip(self.examples, inputs, strict=True))
        columns = {name: given["observables"][:, i] for i, name in enumerate(self.names)}
        terms_of = cache(lambda model: model(columns).mean(dim=0).T)
        accepted = self._accepted(given["observables"])
        found = {}
        if self.model:
            folds = fold_models(self.model, self.binning.n_folds if self.binning else 1)
            terms = torch.stack([terms_of(one) for one in folds]).mean(dim=0)  # the bins need each fold's again
            c = given["coefficients"] if "coefficients" in given else terms.new_tensor(self.model.spec["units"])
            accepted = accepted & _is_finite(terms)
            found["log_ratio"] = torch.where(accepted, self._log_ratio(terms, c), torch.nan)
            found["terms"] = torch.where(accepted[:, None], terms, torch.nan)
        if self.binning:
            bins = _bins(self.binning, given, columns, terms_of)
            if self.binning.cut:
                accepted = accepted & (given["energy"] <= torch.tensor(self.binning.cut.upper, dtype=torch.float64))
            found["bin"] = torch.where(accepted, bins, NO_BIN)
        return tuple(found[name] for name in self.outputs)

    def _accepted(self, observables: Tensor) -> Tensor:
        """Which events, (n,), have all their `observables`, (n, F), in range. NaN is in none."""
        if self.ranges is None:
            return _is_finite(observables)
        low, high = map(torch.tensor, self.ranges.accepted)
        return ((observables >= low) & (observables <= high)).all(dim=1)

    def _log_ratio(self, terms: Tensor, c: Tensor) -> Tensor:
        """tau, (n,), from the `terms`, (n, T), at a point, (d,)."""
        padded = torch.cat([c.new_ones(1), c])
        monomials = padded[self.pairs[0]] * padded[self.pairs[1]]
        return (terms * monomials).sum(dim=1).clamp_min(SMALLEST_RATIO).log()


def _bins(
    binning: Binning,
    given: Mapping[str, Tensor],
    columns: Mapping[str, Tensor],
    terms_of: Callable[[RatioModel], Tensor],
) -> Tensor:
    """That of each event by its own fold, (n,). Without one, the far digits of its observables choose the fold."""
    by_fold = torch.stack([binning.in_fold(fold, columns, terms_of) for fold in range(binning.n_folds)])
    if binning.n_folds == 1:
        return by_fold[0]
    scrambled = (given["observables"].abs().sum(dim=1).sin().abs() * _SCRAMBLE).long()
    folds = torch.where(given["fold"] == _NO_FOLD, scrambled, given["fold"])
    return by_fold.gather(0, folds[None] % binning.n_folds)[0]


def _is_finite(rows: Tensor) -> Tensor:
    """Whether all of each row is, by comparisons that every ONNX runtime has in double precision."""
    return (rows.abs() <= torch.tensor(torch.finfo(torch.float64).max, dtype=torch.float64)).all(dim=1)


def export_onnx(
    source: RatioModel | Binning,
    path: PathLike,
    ranges: InputRanges | None = None,
    units: Mapping[str, str] | None = None,
) -> dict[str, str | None]:
    """Inputs `observables`, (n, F), and `coefficients`, (d,). Outputs `log_ratio`, (n,), and `terms`, (n, T).

    All are float64, in the orders that the metadata lists. A simple classifier has only the first of each.
    A `Binning` adds the output `bin`, (n,), and if it is cross-fitted the optional input `fold`, (n,), both in int64.
    With a cut it adds the input `energy`, (n,). An event outside the `ranges`, which a `Binning` brings with it, gets
    NaN and the bin -1.

    Returns the unit of each observable, as far as it is known or among the `units`.
    """
    for package in ("onnx", "onnxscript"):
        import_extra(package, "onnx")
    if isinstance(source, Binning):
        module = _Graph(source.model, source, source.inputs, source.ranges)
    else:
        module = _Graph(source, None, source.observables, ranges)
    _refuse_what_onnx_lacks(module)
    all_units = units_of_inputs(module.model, module.binning, module.names, units or {})
    graph = _traced(module)
    for key, value in metadata_of(module.model, module.binning, all_units, module.ranges).items():
        graph.metadata_props.add(key=key, value=json.dumps(value))
    write_bytes(path, graph.SerializeToString())
    if module.ranges is None:
        warnings.warn(_NO_RANGES, EftlearnWarning, stacklevel=2)
    return all_units


def _refuse_what_onnx_lacks(module: _Graph) -> None:
    models = [part for part in module.modules() if isinstance(part, RatioModel)]
    if any(model.spec.get("positive") and len(model.basis) > 2 for model in models):
        raise EftlearnError(
            "The nearest positive form needs eigenvalues, which ONNX lacks. Export the run without recipe.positive, "
            "or use eftlearn-apply."
        )
    if isinstance(module.model, NuisanceClassifier) or not module.names:
        raise EftlearnError("This is not a ratio in Wilson coefficients and observables. Give the model.h5 of a run.")


def _traced(module: _Graph) -> Any:
    """Its ONNX model."""
    shapes = [None if name == "coefficients" else {0: "events"} for name in module.examples]
    try:
        with _quietly(), torch.no_grad():
            program: Any = torch.onnx.export(
                module.eval(),
                (list(module.examples.values()),),
                input_names=list(module.examples),
                output_names=module.outputs,
                dynamic_shapes=(shapes,),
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
    if "fold" in module.examples:
        _give_fold_a_default(graph.graph)
    return graph


def _give_fold_a_default(graph: Any) -> None:
    """An input that is also an initializer may be left out. Its one value is then spread over the events."""
    onnx = import_extra("onnx", "onnx")
    for node in graph.node:
        node.input[:] = ["fold_of_each" if name == "fold" else name for name in node.input]
    graph.node.insert(0, onnx.helper.make_node("Shape", ["observables"], ["number_of_events"], end=1))
    graph.node.insert(1, onnx.helper.make_node("Expand", ["fold", "number_of_events"], ["fold_of_each"]))
    graph.initializer.append(onnx.helper.make_tensor("fold", onnx.TensorProto.INT64, [1], [_NO_FOLD]))
    (declared,) = (one for one in graph.input if one.name == "fold")
    declared.type.tensor_type.shape.dim[0].dim_param = "events_or_1"


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """torch prints its progress and, on a failure, the whole graph."""
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    sink = io.StringIO()
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink):
        yield


def _cosine(x: Any) -> Any:
    """As 1 - 2 sin^2(x / 2), since ONNX Runtime before 1.29 has a sine in double precision but no cosine."""
    op = import_extra("onnxscript", "onnx").opset18
    one = op.CastLike(op.Constant(value_float=1.0), x)
    two = op.CastLike(op.Constant(value_float=2.0), x)
    half = op.Sin(op.Div(x, two))
    return op.Sub(one, op.Mul(two, op.Mul(half, half)))
