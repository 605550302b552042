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
    if not (linear_map := map_of(options)):
        return events
    basis, parameters, axes = events.basis, linear_map.parameters, linear_map.axes(events.basis)
    if not events.metadata.get("mixed_terms", True) and np.count_nonzero(axes, axis=1).max() > 1:
        raise EftlearnError(
            f"{events.metadata.get('source', 'The sample')}: its weights give no mixed terms, so a parameter of "
            "analysis.map may stand in one equation only. Reweight at points with two coefficients on."
        )
    precise = np.array([events.metadata.get("precise_range", {}).get(name, np.inf) for name in basis.names])
    with np.errstate(divide="ignore"):
        ranges = parameters.point((precise / np.abs(axes)).min(axis=1, initial=np.inf))
    metadata = {**events.metadata, "precise_range": ranges, "distributions": None}
    terms = project_terms(basis, events.terms, axes)
    exact = None if events.exact is None else project_terms(basis, events.exact, axes)
    return replace(events, terms=terms, exact=exact, coefficients=parameters.names, metadata=metadata)


def check_map(options: Analysis, coefficients: Iterable[str]) -> None:
    """Against the coefficients of all channels."""
    if (linear_map := map_of(options)) and (missing := linear_map.check(coefficients)):
        text = (
            f"analysis.map has no equation for {', '.join(missing)}, so the results have that at 0. "
            f"Write {missing[0]}: {missing[0]} to keep a coefficient, or {missing[0]}: 0 to confirm."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)
