"""Measured events that estimate a background, in a format whose reader would ask for a generator's weights."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.events.observables import language
from eftlearn.events.raw import Chunk, Source, require_finite


class Measured(Source):
    """The events of another source. Each counts once, or with the column that the option `weight` names."""

    compares_nominal = False

    def __init__(self, events: Source) -> None:
        super().__init__(events.path, events.options)
        self._events = events
        self.format = events.format
        self.detector = events.detector
        self.identical_beams = events.identical_beams
        self.warnings = events.warnings

    def describe_weights(self) -> None:
        """There are none but the nominal one."""

    def with_objects(self, names: Mapping[str, Any]) -> Mapping[str, Any]:
        return self._events.with_objects(names)

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        column = self.options.weight
        first = 0
        for chunk in self._events.chunks(weights=False):
            counts = language.column(Expression.quote(column), chunk.names, chunk.n) if column else np.ones(chunk.n)
            require_finite(counts, f"The column {column}", first)
            yield Chunk(chunk.n, chunk.names, counts, np.empty((chunk.n, 0)))
            first += chunk.n
