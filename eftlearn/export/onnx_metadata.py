"""What an ONNX file says of itself, so that an experiment can check the code that feeds it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eftlearn.export.binning import Binning
from eftlearn.export.inputs import InputRanges, units_of
from eftlearn.export.scores import default_points
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier


def units_of_inputs(
    model: RatioModel | None, binning: Binning | None, names: Sequence[str], given: Mapping[str, str]
) -> dict[str, str | None]:
    return units_of(names, _how_read(model, binning), given)


def metadata_of(
    model: RatioModel | None, binning: Binning | None, units: Mapping[str, str | None], ranges: InputRanges | None
) -> dict[str, Any]:
    """`units` names every observable, in the order of the input."""
    about: dict[str, Any] = {"observables": list(units), "units": list(units.values())}
    about["selection"] = _how_read(model, binning).get("selection")
    if model:
        about["coefficients"] = model.coefficients
        about |= {"point": model.point} if isinstance(model, SimpleClassifier) else {"terms": model.basis.labels}
    if binning:
        about |= {"bins": binning.size, "folds": binning.n_folds}
        if binning.cut:
            about["cut"] = {"energy": binning.cut.energy, "upper": binning.cut.upper}
    if ranges:
        about["simulated_ranges"] = np.column_stack([ranges.lowest, ranges.highest]).tolist()
        about["accepted_ranges"] = np.column_stack(ranges.accepted).tolist()
        about["examples"] = _examples(model, binning, ranges)
    return about


def _how_read(model: RatioModel | None, binning: Binning | None) -> Mapping[str, Any]:
    """The metadata of the simulated events."""
    if binning:
        return binning.events
    return model.metadata.get("events", {}) if model else {}


def _examples(model: RatioModel | None, binning: Binning | None, ranges: InputRanges) -> dict[str, Any]:
    """A value of each input of the graph, and the outputs as eftlearn itself computes them."""
    observables = dict(zip(ranges.names, ranges.examples.T, strict=True))
    inputs = {"observables": ranges.examples}
    outputs = {}
    if isinstance(model, SimpleClassifier):
        outputs["log_ratio"] = model.log_ratio(observables, model.point)
    elif model:
        (point,) = default_points(model) or [dict.fromkeys(model.coefficients, 1.0)]
        inputs["coefficients"] = model.basis.vector(point)
        outputs = {"log_ratio": model.log_ratio(observables, point), "terms": model.terms(observables)}
    if binning:
        folds = binning.folds(observables)
        outputs["bin"] = replace(binning, cut=None)(observables, folds)
        if binning.n_folds > 1:
            inputs["fold"] = folds
        if binning.cut:
            inputs["energy"] = np.full(len(folds), binning.cut.upper)  # the highest that passes
    return {"inputs": _as_lists(inputs), "outputs": _as_lists(outputs)}


def _as_lists(arrays: Mapping[str, np.ndarray]) -> dict[str, list]:
    return {name: array.tolist() for name, array in arrays.items()}
