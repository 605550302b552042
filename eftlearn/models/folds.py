"""The models of a cross-fitted run, each on the events that it has not seen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eftlearn.models.ratio import RatioModel


def fold_models(model: RatioModel, n_folds: int) -> list[Any]:
    """The model of each fold."""
    return [model] if n_folds == 1 else list(model.parts)


def out_of_fold(
    models: Sequence[RatioModel], rows: Sequence[slice], observables: Mapping[str, np.ndarray], members: bool = False
) -> np.ndarray:
    """The learned terms, (n, T), each fold's `rows` from its own model; with `members`, each member's, (M, n, T)."""
    terms = [
        (model.member_terms if members else model.terms)({name: x[own] for name, x in observables.items()})
        for model, own in zip(models, rows, strict=True)
    ]
    return terms[0] if len(terms) == 1 else np.concatenate(terms, axis=-2)
