"""A table with the terms of the learned ratio, tau at some points, and the bin, for each event."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eftlearn.common.polynomial import log_of
from eftlearn.events.writing import write_columns
from eftlearn.export.binning import NO_BIN, Binning
from eftlearn.models.folds import first_training
from eftlearn.models.ratio import RatioModel

Columns = dict[str, np.ndarray]


class EventCounts(NamedTuple):
    """How many events were `written`, and how many of those are `without_bin`."""

    written: int
    without_bin: int


def write_scores(
    model: RatioModel | None,
    chunks: Iterable[tuple[np.ndarray, Columns]],
    points: list[dict[str, float]],
    out: Path,
    binning: Binning | None = None,
) -> EventCounts:
    """Score chunks of (rows in the file, observables)."""
    points = (points or default_points(model)) if model else []
    terms = _term_columns(model) if model else {}
    counts = EventCounts(0, 0)

    def scored() -> Iterator[Columns]:
        nonlocal counts
        for rows, observables in chunks:
            of_bins = _bin_columns(binning, observables, counts.written) if binning else {}  # first, as it checks units
            of_ratio = _ratio_columns(model, observables, list(terms), points) if model else {}
            without_bin = int(np.count_nonzero(of_bins["bin"] == NO_BIN)) if binning else 0
            counts = EventCounts(counts.written + len(rows), counts.without_bin + without_bin)
            yield {"entry": rows, **of_ratio, **of_bins}

    about: dict[str, Any] = {"terms": terms, "points": {f"tau_{k}": point for k, point in enumerate(points)}}
    write_columns(out, scored(), about | ({"bins": binning.size} if binning else {}))
    return counts


def _bin_columns(binning: Binning, observables: Columns, n_earlier: int) -> Columns:
    folds = binning.folds(observables, n_earlier)
    columns = {"bin": binning(observables, folds)}
    return columns | {"fold": folds} if binning.n_folds > 1 else columns


def _term_columns(model: RatioModel) -> dict[str, str]:
    """The label of each term after the constant, by the name of its column."""
    labels = [] if model.kind == "simple" else model.basis.labels[1:]
    names = [_column_name(label) for label in labels]
    if len(set(names)) < len(names):
        names = [f"r_{number}" for number in range(1, len(labels) + 1)]
    return dict(zip(names, labels, strict=True))


def _column_name(label: str) -> str:
    """As in r_cW for the term cW, r_cW__cB for cW*cB, and r_cW__cW for cW^2."""
    product = re.sub(r"^(.*)\^2$", r"\1*\1", label)
    return "r_" + re.sub(r"\W", "_", product.replace("*", "__"))


def _ratio_columns(
    model: RatioModel, observables: Columns, names: list[str], points: list[dict[str, float]]
) -> Columns:
    if model.kind == "simple":
        return {f"tau_{k}": model.log_ratio(observables, point) for k, point in enumerate(points)}
    terms = model.terms(observables)
    taus = log_of(model.basis.design(points) @ terms.T)
    columns = dict(zip(names, np.ascontiguousarray(terms.T[1:]), strict=True))
    return columns | {f"tau_{k}": tau for k, tau in enumerate(taus)}


def default_points(model: RatioModel) -> list[dict[str, float]]:
    """The point that the training followed."""
    training = first_training(model)
    return [training["point"]] if training and training["point"] else []
