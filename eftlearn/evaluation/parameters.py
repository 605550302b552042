"""`analysis.map`: events and models in the user's parameters, so that every result is in those."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.options import Analysis
from eftlearn.events.sample import EventSample
from eftlearn.inference.arrays import project_terms
from eftlearn.inference.linear_map import LinearMap
from eftlearn.models.ratio import RatioModel


class MappedModel(RatioModel):
    """A trained model with its terms in the parameters of a map."""

    substitution: Tensor

    def __init__(self, model: RatioModel, linear_map: LinearMap) -> None:
        super().__init__(linear_map.parameters.names, {}, [model])
        matrix = model.basis.substitution(linear_map.axes(model.basis))
        self.register_buffer("substitution", torch.from_numpy(matrix).to(next(model.parameters()).device))

    @property
    def observables(self) -> tuple[str, ...]:
        return cast(RatioModel, self.parts[0]).observables

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        return self.substitution.T @ self.parts[0](columns)


def map_of(options: Analysis) -> LinearMap | None:
    return None if options.map is None else LinearMap(options.map)


def mapped_events(events: EventSample, options: Analysis) -> EventSample:
    """The events in the map's parameters. One that acts on none of their coefficients has terms of 0."""
    linear_map = map_of(options)
    if linear_map is None:
        return events
    axes = linear_map.axes(events.basis)
    moves_several = np.count_nonzero(axes, axis=1).max() > 1
    if moves_several and not events.metadata.get("mixed_terms", True):
        raise EftlearnError(
            f"{events.metadata.get('source', 'The sample')}: its weights give no mixed terms, so a parameter of "
            "analysis.map may stand in one equation only. Reweight at points with two coefficients on."
        )
    precise_range = linear_map.parameters.point(_precise_ranges(events, axes))
    return replace(
        events,
        terms=project_terms(events.basis, events.terms, axes),
        exact=None if events.exact is None else project_terms(events.basis, events.exact, axes),
        coefficients=linear_map.parameters.names,
        metadata={**events.metadata, "precise_range": precise_range, "distributions": None},
    )


def check_map(options: Analysis, coefficients: Iterable[str]) -> None:
    """Against the coefficients of all channels."""
    linear_map = map_of(options)
    missing = linear_map.check(coefficients) if linear_map else []
    if missing:
        text = (
            f"analysis.map has no equation for {', '.join(missing)}, so the results have that at 0. "
            f"Write {missing[0]}: {missing[0]} to keep a coefficient, or {missing[0]}: 0 to confirm."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _precise_ranges(events: EventSample, axes: np.ndarray) -> np.ndarray:
    """How far each of p parameters can go, (p,), until a coefficient leaves the range in which the weights are precise.

    Args:
        axes: The coefficients at a unit of each parameter, (p, d).
    """
    known = events.metadata.get("precise_range", {})
    of_coefficients = np.array([known.get(name, np.inf) for name in events.coefficients])
    with np.errstate(divide="ignore"):
        return (of_coefficients / np.abs(axes)).min(axis=1, initial=np.inf)
