"""What all tables share: telling weight columns from observables."""

import fnmatch
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.lists import rectangular
from eftlearn.events.formats.tables import column_names
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import (
    NOMINAL,
    WITHOUT_VARIATIONS,
    Chunk,
    Source,
    Totals,
    Weight,
    WeightScale,
    factors,
    require_finite,
)
from eftlearn.events.weights import points
from eftlearn.events.weights.checks.nominal import constant_ratio
from eftlearn.events.weights.fit import rounding
from eftlearn.events.weights.labels import halved_and_doubled, variation_of
from eftlearn.events.weights.normalisation import from_table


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
        self._nominal: str | None = None
        self._array: str | None = None
        self._places: list[str | int | None] = []  # a column, a position in the array, or the nominal weight
        self._stated: float | None = None
        self._has_sm = False

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        """The number of rows and the columns of each chunk."""
        raise NotImplementedError

    def stored_points(self) -> list[Weight] | None:
        """The points of the array of weights, if the file has them."""
        return None

    @cached_property
    def _observables(self) -> dict[str, None]:
        options = self.options
        used = [options.weight, options.weights, *(options.terms or ())]
        used += [*(options.points if isinstance(options.points, dict) else ()), *self._listed_variations]
        taken = {name.lower() for name in used if name}
        return {name: None for name in self.numeric if name.lower() not in taken and column_names.is_observable(name)}

    @cached_property
    def _listed_variations(self) -> set[str]:
        """The columns that the option names, or matches by a pattern with a stem, such as `weight_pdf*`."""
        listed = self.options.variations if isinstance(self.options.variations, list) else []
        stems = [pattern for pattern in listed if re.match(rf"{column_names.PREFIX}_[^*?[]", pattern, re.IGNORECASE)]
        return {*listed, *(name for pattern in stems for name in fnmatch.filter(self.names, pattern))}

    def columns(self) -> list[str] | None:
        return list(self._observables)

    def weight_columns(self) -> set[str]:
        return {name for name in (*self._places, self._nominal, *self.variations) if isinstance(name, str)}

    def describe_weights(self) -> None:
        options = self.options
        nominal = list(filter(column_names.NOMINAL.fullmatch, self.names))
        if len(nominal) > 1 and not options.weight:
            raise EftlearnError(
                f"any of {first_few(nominal)} could be the event weight. Name it with the option weight."
            )
        self._nominal = self._named(options.weight) if options.weight else next(iter(nominal), None)
        spelt = {name: weight for name in self.names if (weight := column_names.column_weight(name))}
        # A scale is never negative, so such a mu is a coefficient.
        coefficients = [*(options.coefficients or ()), *{"mu" for w in spelt.values() if w.point.get("mu", 0) < 0}]
        varied = {name: info for name, weight in spelt.items() if (info := self._variation(name, weight, coefficients))}
        by_name = options.terms or isinstance(options.points, dict)
        if options.weights or (not by_name and "weights" in map(str.lower, self.names)):
            self._describe_array(self._named(options.weights or "weights"))
        else:
            labels = self.names
            if not (by_name or points.names_match(self, labels)):
                labels = [name for name in labels if self._may_be_eft(name) and name not in varied]
            if (given := points.from_options(self, labels)) is None:
                self._describe_columns([weight for name, weight in spelt.items() if name not in varied])
            else:
                self._places, self.weights = [None if i is None else labels[i] for i, _ in given], [w for _, w in given]
        if self._nominal is None and (None in self._places or options.relative):
            raise EftlearnError("has no column with the nominal weight. Name it with the option weight.")
        self.compares_nominal &= self._nominal is not None
        self._describe_others({name: varied.get(name) for name in self.names if name in varied or name not in spelt})

    def _variation(self, name: str, weight: Weight, coefficients: list[str]) -> dict[str, Any] | None:
        listed = {"kind": "other"} if name in self._listed_variations else None
        return (variation_of(dict(weight.point), coefficients) if weight.term is None else None) or listed

    def _may_be_eft(self, name: str) -> bool:
        return (
            name not in self._observables and name != self._nominal and bool(re.match(column_names.PREFIX, name, re.I))
        )

    def _describe_columns(self, weights: list[Weight]) -> None:
        if not any(weight.point for weight in weights):
            self._nominal = self._nominal or next((weight.label for weight in weights), None)
            return
        placed: points.Placed = list(enumerate(weights))
        variations = "If some of its weights are variations, list them in the option variations."
        self.hints.append(variations)
        if like_scales := halved_and_doubled(weight.point for weight in weights if weight.term is None):
            self.warn(
                f"{first_few(like_scales)} is taken for a Wilson coefficient, but has the values 0.5 and 2 of a scale. "
                + variations
            )
        if self._nominal:
            if self.options.generation_point is None and all(any(w.point.values()) for w in weights):
                self.warn(
                    f"the column {self._nominal} is taken for the SM weight. If it is not, give generation_point. "
                    + variations
                )
                self.nominal = Weight(NOMINAL)
            placed = points.with_given_nominal(self, placed)
        self._places, self.weights = [None if i is None else w.label for i, w in placed], [w for _, w in placed]

    def _describe_array(self, name: str) -> None:
        self._array, first = name, next(self.tables(), None)
        if first is None:
            return
        self.width = rectangular(first[1][name], name, 0).shape[1]
        given = points.from_options(self, self.width) or list(enumerate(self.stored_points() or ()))
        if not given:
            raise EftlearnError(
                f"does not say at which points the weights in {name} are. Give the option card or points."
            )
        self._places, self.weights = [place for place, _ in given], [weight for _, weight in given]

    def _describe_others(self, others: Mapping[str, dict[str, Any] | None]) -> None:
        """The columns that name no point, each with what is known of it as a variation."""
        taken, numeric, unused = {*self._places, self._nominal, self._array, f"n{self._array}"}, set(self.numeric), []
        for name, info in others.items():
            if name in taken or name in self._observables:
                continue
            if name in numeric and (info or column_names.VARIATION.fullmatch(name) or name in self._listed_variations):
                if self.keeps(name):
                    self.variations[name] = info or {"kind": "other"}
            elif column_names.LIKE_A_WEIGHT.fullmatch(name):
                unused.append(name)
        if unused:
            self.warn(
                f"the column{'s' * (len(unused) > 1)} {first_few(unused)} may hold weights, and will not be used. "
                "Name a weight with the option weight, weights, points or terms."
            )

    def _named(self, name: str) -> str:
        for known in self.names:
            if known.lower() == name.lower():
                return known
        raise EftlearnError(f"has no column {name}. Use one of: {', '.join(self.names[:40])}.")

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        first = 0
        for n, table in self.tables():
            yield Chunk(n, table, *self._weights(table, n, first)) if weights else Chunk(n, table)
            first += n

    def _weights(
        self, table: Mapping[str, Any], n: int, first: int
    ) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        def column(name: str, *remedy: str) -> np.ndarray:
            if not isinstance(values := table[name], np.ndarray):
                raise EftlearnError(f"the column {name} holds a list for each event. Name it with the option weights.")
            require_finite(values, f"The column {name}", first, *remedy)
            return values

        array = rectangular(table[self._array], self._array, first, self.width) if self._array else np.empty((n, 0))
        nominal = column(self._nominal) if self._nominal else None
        stored = [
            column(place) if isinstance(place, str) else array[:, place] for place in self._places if place is not None
        ]
        weights = np.column_stack([np.empty((n, 0)), *stored])
        sm = next((i for i, weight in enumerate(self.weights[: len(stored)]) if not any(weight.point.values())), None)
        if first == 0:
            self._look_at(table, nominal, None if sm is None else weights[:, sm])
        if self.options.relative and nominal is not None:
            self.precision = self.precision or rounding(weights)
            weights = weights * nominal[:, None]
        if nominal is not None and None in self._places:
            weights = np.column_stack([weights, nominal])
        if nominal is None:
            self._has_sm = self._has_sm if first else sm is not None and bool(weights[:, sm].any())
            nominal = (
                np.ones(n) if not self.weights else weights[:, sm] if self._has_sm else np.abs(weights).max(axis=1)
            )
        varied = {name: column(name, WITHOUT_VARIATIONS) for name in self.variations}
        return (
            nominal,
            weights,
            {name: x if self.options.relative else factors(x, nominal) for name, x in varied.items()},
        )

    def _look_at(self, table: Mapping[str, Any], nominal: np.ndarray | None, sm: np.ndarray | None) -> None:
        """What the first rows say of the normalisation."""
        if nominal is not None and not self.options.relative:
            if sm is not None and (sm == 1).all() and np.ptp(nominal) > 0:
                raise EftlearnError(
                    f"its SM weights are all 1, unlike the column {self._nominal}. If the weights are ratios to that "
                    "column, set relative=true."
                )
            # A column of ones sets no scale, nor does the generator's own weight beside an SM weight in pb.
            self.compares_nominal &= None in self._places or not (np.abs(nominal) == 1).all()
            raw = column_names.GENERATOR_WEIGHT.fullmatch(self._nominal or "") and not self.options.weight
            ratio = constant_ratio(sm, nominal) if raw and sm is not None and (sm != 1).any() else None
            if self.compares_nominal and ratio not in (None, 1):
                self.compares_nominal = False
                self.warn(f"its SM weights are {ratio:.4g} times {self._nominal}, and are taken to be in pb.")
        if name := next(filter(column_names.CROSS_SECTION.fullmatch, self.numeric), None):
            with suppress(EftlearnError):  # it is not needed
                self._stated = float(table[name][0]) if np.ptp(table[name]) == 0 else None

    def normalisation(self, totals: Totals) -> WeightScale:
        return from_table(self, totals, self._stated, bool(self.weights or self._nominal))
