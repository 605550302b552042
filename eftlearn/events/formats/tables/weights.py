"""The values of a table's weights, once it is known which columns hold them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lists import rectangular
from eftlearn.events.formats.tables.column_names import GENERATOR_WEIGHT
from eftlearn.events.raw import MEND_THE_EVENT, WITHOUT_VARIATIONS, Chunk, Source, factors, require_finite
from eftlearn.events.weights.checks.stored import constant_ratio
from eftlearn.events.weights.fit import rounding
from eftlearn.events.weights.origin import in_offsets


@dataclass
class WeightColumns:
    """Where a table keeps its weights.

    Attributes:
        nominal: The column of the nominal weight.
        lists: The column with a list of weights for each event.
        eft_places: For each EFT weight its column, or its position in the lists. A last None is the nominal weight.
    """

    nominal: str | None = None
    lists: str | None = None
    eft_places: list[str | int | None] = field(default_factory=list)

    @property
    def nominal_is_a_point(self) -> bool:
        return None in self.eft_places

    def of_single_weights(self) -> set[str]:
        """The columns that hold the nominal weight or one EFT weight."""
        return {place for place in (*self.eft_places, self.nominal) if isinstance(place, str)}


class WeightReader:
    """Takes the chunks of one table in their order. `width` is the length of its lists of weights."""

    def __init__(self, source: Source, columns: WeightColumns, width: int) -> None:
        self._source = source
        self._columns = columns
        self._width = width
        self._sm_position = self._find_sm()
        self._has_sm_weights = False  # as the first chunk shows

    def _find_sm(self) -> int | None:
        """The position of the SM among the EFT weights, unless only the nominal weight is there."""
        for position, weight in enumerate(self._source.weights):
            offsets = in_offsets(weight, self._source.options).point
            if self._columns.eft_places[position] is not None and not any(offsets.values()):
                return position
        return None

    def chunk(self, n: int, table: Mapping[str, Any], first: int) -> Chunk:
        """The n events of `table`, which follow the first `first`."""
        columns = self._columns
        lists = rectangular(table[columns.lists], columns.lists, first, self._width) if columns.lists else None
        nominal = _single_weight(table, columns.nominal, first) if columns.nominal else None
        weights = self._stored_eft_weights(n, table, lists, first)
        if nominal is None:
            nominal = self._stand_in_for_nominal(weights, first)
        else:
            weights = self._in_units_of_nominal(weights, nominal, first)

        variations = {name: _single_weight(table, name, first, WITHOUT_VARIATIONS) for name in self._source.variations}
        if not self._source.options.relative:
            variations = {name: factors(values, nominal) for name, values in variations.items()}
        return Chunk(n, table, nominal, weights, variations)

    def _stored_eft_weights(self, n: int, table: Mapping[str, Any], lists: np.ndarray | None, first: int) -> np.ndarray:
        """As the file has them, without the nominal weight; (n, k)."""
        stored = [np.empty((n, 0))]
        for place in self._columns.eft_places:
            if isinstance(place, str):
                stored.append(_single_weight(table, place, first))
            elif place is not None:
                assert lists is not None
                stored.append(lists[:, place])
        return np.column_stack(stored)

    def _in_units_of_nominal(self, stored: np.ndarray, nominal: np.ndarray, first: int) -> np.ndarray:
        """`Chunk.weights`, from the stored ones, (n, k), and the nominal weight, (n,)."""
        source = self._source
        weights = stored
        if source.options.relative:
            source.precision = source.precision or rounding(stored)  # the products no longer show it
            weights = stored * nominal[:, None]
        elif first == 0:
            self._check_units(nominal, None if self._sm_position is None else stored[:, self._sm_position])
        return np.column_stack([weights, nominal]) if self._columns.nominal_is_a_point else weights

    def _stand_in_for_nominal(self, weights: np.ndarray, first: int) -> np.ndarray:
        """For a table without one: the SM weight, or else each event's largest weight, or else 1."""
        if not self._source.weights:
            return np.ones(len(weights))
        if self._sm_position is not None:
            sm = weights[:, self._sm_position]
            if first == 0:
                self._has_sm_weights = bool(sm.any())
            if self._has_sm_weights:
                return sm
        return np.abs(weights).max(axis=1)

    def _check_units(self, nominal: np.ndarray, sm: np.ndarray | None) -> None:
        """Whether the nominal and the SM weights, (n,), are in the same units, so that one can check the other."""
        source = self._source
        name = self._columns.nominal or ""
        if sm is not None and (sm == 1).all() and np.ptp(nominal) > 0:
            raise EftlearnError(
                f"its SM weights are all 1, unlike the column {name}. If the weights are ratios to that "
                "column, set relative=true."
            )
        # A column of ones sets no scale, nor does the generator's own weight beside an SM weight in pb.
        if (np.abs(nominal) == 1).all() and not self._columns.nominal_is_a_point:
            source.compares_nominal = False
        is_generators_own = GENERATOR_WEIGHT.fullmatch(name) and not source.options.weight
        if source.compares_nominal and is_generators_own and sm is not None and (sm != 1).any():
            ratio = constant_ratio(sm, nominal)
            if ratio not in (None, 1):
                source.compares_nominal = False
                source.warn(f"its SM weights are {ratio:.4g} times {name}, and are taken to be in pb.")


def _single_weight(table: Mapping[str, Any], name: str, first: int, remedy: str = MEND_THE_EVENT) -> np.ndarray:
    values = table[name]
    if not isinstance(values, np.ndarray):
        raise EftlearnError(f"the column {name} holds a list for each event. Name it with the option weights.")
    require_finite(values, f"The column {name}", first, remedy)
    return values
