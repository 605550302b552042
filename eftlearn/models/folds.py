"""The models of a cross-fitted run, each on the events that it has not seen, and the records of their training."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eftlearn.common.streaming import gather_columns, joined
from eftlearn.models.ratio import RatioModel

JOINT = "joint"  # the one stage of a training that is not staged


def fold_models(model: RatioModel, n_folds: int) -> list[Any]:
    """The model of each fold."""
    return [model] if n_folds == 1 else list(model.parts)


def out_of_fold(
    models: Sequence[RatioModel], rows: Sequence[slice], observables: Mapping[str, np.ndarray], members: bool = False
) -> np.ndarray:
    """The learned terms, (n, T), each fold's `rows` from its own model; with `members`, each member's, (M, n, T)."""
    terms = [
        (model.member_terms if members else model.terms)(gather_columns(observables, own))
        for model, own in zip(models, rows, strict=True)
    ]
    return np.concatenate(terms, axis=1) if members and len(terms) > 1 else joined(terms)


def trainings_of(model: RatioModel) -> list[dict[str, dict[str, Any]]]:
    """For each fold, the record of each stage of its training by name. A model that was not trained has none."""
    folds = model.metadata.get("folds", [model.metadata])
    return [fold.get("stages") or ({JOINT: fold["training"]} if "training" in fold else {}) for fold in folds]


def first_training(model: RatioModel) -> dict[str, Any] | None:
    """The record of the first stage of the first fold."""
    return next(iter(trainings_of(model)[0].values()), None)
