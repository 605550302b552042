"""What all tables share: telling weight columns from observables."""

import fnmatch
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.lists import rectangular
from eftlearn.events.formats.tables import column_names
from eftlearn.events.formats.tables.weights import WeightColumns, WeightReader
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import NOMINAL, Chunk, Source, Totals, Weight, WeightScale
from eftlearn.events.units import columns_in_gev
from eftlearn.events.weights import points
from eftlearn.events.weights.labels import halved_and_doubled, variation_of
from eftlearn.events.weights.normalisation import from_table
from eftlearn.events.weights.origin import in_offsets

_USUAL_LIST_COLUMN = "weights"
_MOST_COLUMNS_LISTED = 40
_IF_VARIATIONS = "If some of its weights are variations, list them in the option variations."


class Table(Source):
    """Named columns. A subclass sets `names`, `numeric` (those with one number an event) and gives `tables`.

    Attributes:
        width: The length of the lists of weights, if there are any.
    """

    rescales = False

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.names: list[str] = []
        self.numeric: list[str] = []
        self.width = 0
        self._weight_columns = WeightColumns()
        self._stated_cross_section: float | None = None

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        """The number of rows and the columns of each chunk."""
        raise NotImplementedError

    def stored_points(self) -> list[Weight] | None:
        """The points of the lists of weights, if the file has them."""
        return None

    def columns(self) -> list[str] | None:
        return list(self._default_observables)

    def weight_columns(self) -> set[str]:
        return self._weight_columns.of_single_weights() | set(self.variations)

    @cached_property
    def _default_observables(self) -> dict[str, None]:
        """As an ordered set: the columns that neither an option nor their name marks as something else."""
        options = self.options
        in_options = [options.weight, options.weights, *(options.terms or ()), *self._listed_variations]
        if isinstance(options.points, dict):
            in_options += options.points.keys()
        taken = {name.lower() for name in in_options if name}
        return {name: None for name in self.numeric if name.lower() not in taken and column_names.is_observable(name)}

    @cached_property
    def _listed_variations(self) -> set[str]:
        """The columns that the option names, or matches by a pattern with a stem, such as `weight_pdf*`."""
        if not isinstance(self.options.variations, list):
            return set()
        listed = set(self.options.variations)
        for pattern in self.options.variations:
            if column_names.PATTERN_WITH_STEM.match(pattern):
                listed.update(fnmatch.filter(self.names, pattern))
        return listed

    def describe_weights(self) -> None:
        found = self._weight_columns
        found.nominal = self._find_nominal()
        spelt = self._weights_spelt_by_names()
        variations = self._variations_among(spelt)
        spelt_points = {name: weight for name, weight in spelt.items() if name not in variations}

        found.lists = self._find_lists()
        if found.lists:
            self._describe_lists(found.lists)
        else:
            self._describe_columns(list(spelt_points.values()), variations)
        if found.nominal is None:
            if found.nominal_is_a_point or self.options.relative:
                raise EftlearnError("has no column with the nominal weight. Name it with the option weight.")
            self.compares_nominal = False
        self._describe_others([name for name in self.names if name not in spelt_points], variations)

    def _find_nominal(self) -> str | None:
        if self.options.weight:
            return self._column_called(self.options.weight)
        candidates = [name for name in self.names if column_names.NOMINAL.fullmatch(name)]
        if len(candidates) > 1:
            raise EftlearnError(
                f"any of {first_few(candidates)} could be the event weight. Name it with the option weight."
            )
        return candidates[0] if candidates else None

    def _find_lists(self) -> str | None:
        """The column with a list of weights for each event, if that is where they are."""
        if self.options.weights:
            return self._column_called(self.options.weights)
        if _USUAL_LIST_COLUMN in map(str.lower, self.names) and not self.options.names_its_weights:
            return self._column_called(_USUAL_LIST_COLUMN)
        return None

    def _column_called(self, name: str) -> str:
        """The table's spelling, which may differ in letter case."""
        for known in self.names:
            if known.lower() == name.lower():
                return known
        raise EftlearnError(f"has no column {name}. Use one of: {', '.join(self.names[:_MOST_COLUMNS_LISTED])}.")

    def _weights_spelt_by_names(self) -> dict[str, Weight]:
        meanings = {name: column_names.column_weight(name) for name in self.names}
        return {name: weight for name, weight in meanings.items() if weight is not None}

    def _variations_among(self, spelt: Mapping[str, Weight]) -> dict[str, dict[str, Any]]:
        """The columns such as `w_muR_2`, whose names only seem to spell a point, with what is known of each."""
        coefficients = list(self.options.coefficients or ())
        if any(weight.point.get("mu", 0) < 0 for weight in spelt.values()):
            coefficients.append("mu")  # a scale is never negative
        variations = {}
        for name, weight in spelt.items():
            info = variation_of(dict(weight.point), coefficients) if weight.term is None else None
            if info or name in self._listed_variations:
                variations[name] = info or {"kind": "other"}
        return variations

    def _describe_lists(self, column: str) -> None:
        first_chunk = next(self.tables(), None)
        if first_chunk is None:
            return
        _, table = first_chunk
        self.width = rectangular(table[column], column, first=0).shape[1]
        placed = points.from_options(self, self.width) or list(enumerate(self.stored_points() or ()))
        if not placed:
            raise EftlearnError(
                f"does not say at which points the weights in {column} are. Give the option card or points."
            )
        self._weight_columns.eft_places = [place for place, _ in placed]
        self.weights = [weight for _, weight in placed]

    def _describe_columns(self, spelt: list[Weight], variations: Collection[str]) -> None:
        """Weights with a column each, at the points that the options give, or else that their names spell."""
        if self.options.names_its_weights or points.names_match(self, self.names):
            candidates = self.names
        else:
            candidates = [name for name in self.names if self._may_be_eft(name) and name not in variations]
        placed = points.from_options(self, candidates)
        if placed is None:
            candidates = [weight.label for weight in spelt]
            placed = self._place_spelt(spelt)
        self._weight_columns.eft_places = [None if i is None else candidates[i] for i, _ in placed]
        self.weights = [weight for _, weight in placed]

    def _may_be_eft(self, name: str) -> bool:
        is_taken = name in self._default_observables or name == self._weight_columns.nominal
        return not is_taken and column_names.begins_like_a_weight(name)

    def _place_spelt(self, spelt: list[Weight]) -> points.Placed:
        """Each with its position among `spelt`, and then the nominal weight if it is a further point."""
        found = self._weight_columns
        if not any(weight.point for weight in spelt):  # a background, whose weight may be called w_sm
            if spelt and not found.nominal:
                found.nominal = spelt[0].label
            return []
        self.hints.append(_IF_VARIATIONS)
        totals = [in_offsets(weight, self.options).point for weight in spelt if weight.term is None]
        if like_scales := halved_and_doubled(totals):
            self.warn(
                f"{first_few(like_scales)} is taken for a Wilson coefficient, but has the values 0.5 and 2 of a scale. "
                + _IF_VARIATIONS
            )
        placed: points.Placed = list(enumerate(spelt))
        if not found.nominal:
            return placed
        lacks_sm = all(any(in_offsets(weight, self.options).point.values()) for weight in spelt)
        if lacks_sm and self.options.generation_point is None:
            self.warn(
                f"the column {found.nominal} is taken for the SM weight. If it is not, give generation_point. "
                + _IF_VARIATIONS
            )
            self.nominal = Weight(NOMINAL)
        return points.with_given_nominal(self, placed)

    def _describe_others(self, names: Sequence[str], known_variations: Mapping[str, dict[str, Any]]) -> None:
        """Among the columns that name no point, find the variations, and warn of any other weight."""
        found = self._weight_columns
        taken = {*found.of_single_weights(), found.lists, f"n{found.lists}", *self._default_observables}
        numeric = set(self.numeric)
        unused = []
        for name in names:
            if name in taken:
                continue
            is_variation = (
                name in known_variations or name in self._listed_variations or column_names.VARIATION.fullmatch(name)
            )
            if is_variation and name in numeric:
                info = known_variations.get(name) or column_names.variation_info(name)
                if self.reads(name, info):
                    self.variations[name] = info
            elif column_names.LIKE_A_WEIGHT.fullmatch(name):
                unused.append(name)
        if unused:
            noun = "columns" if len(unused) > 1 else "column"
            self.warn(
                f"the {noun} {first_few(unused)} may hold weights, and will not be used. "
                "Name a weight with the option weight, weights, points or terms."
            )

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        reader = WeightReader(self, self._weight_columns, self.width)
        first = 0
        for n, table in self.tables():
            if weights and first == 0:
                self._stated_cross_section = self._cross_section_in(table)
            names = self.with_objects(columns_in_gev(table, self.options))
            yield replace(reader.chunk(n, table, first), names=names) if weights else Chunk(n, names)
            first += n

    def _cross_section_in(self, table: Mapping[str, Any]) -> float | None:
        """The value of a column such as `xsec`, if all these rows have the same."""
        name = next(filter(column_names.CROSS_SECTION.fullmatch, self.numeric), None)
        with suppress(EftlearnError):  # the column is not needed, so a fault in it does not matter
            if name is not None and np.ptp(table[name]) == 0:
                return float(table[name][0])
        return None

    def normalisation(self, totals: Totals) -> WeightScale:
        has_weights = bool(self.weights or self._weight_columns.nominal)
        return from_table(self, totals, self._stated_cross_section, has_weights)
