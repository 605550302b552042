"""A table with the terms of the learned ratio, and tau at some points, for each event."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from eftlearn.events.writing import write_columns
from eftlearn.models.folds import first_training
from eftlearn.models.ratio import RatioModel
from eftlearn.polynomial import log_of


def write_scores(
    model: RatioModel,
    chunks: Iterable[tuple[np.ndarray, dict[str, np.ndarray]]],
    points: list[dict[str, float]],
    out: Path,
) -> int:
    """Score chunks of (rows in the file, observables), and return the number of events written."""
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


def _default_points(model: RatioModel) -> list[dict[str, float]]:
    """The point that the training followed."""
    training = first_training(model)
    return [training["point"]] if training and training["point"] else []
