"""What all tables share: telling weight columns from observables."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.observables.particles import Jagged
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk, Source, Totals, Weight, WeightScale, factors, require_finite
from eftlearn.events.text import fortran_number
from eftlearn.events.weights import points
from eftlearn.events.weights.fit import rounding

_PREFIX = r"(?:w|wgt|weight|rwgt)"
_NOMINAL = re.compile(r"w|wgt|(?:event|gen|mc|nominal)?[_ ]?weight", re.IGNORECASE)
_VARIATION = re.compile(r"(?:weight|wgt)[_ ].+", re.IGNORECASE)
# Bookkeeping, and weights of unknown meaning, which would leak the answer to the networks.
_NOT_OBSERVABLE = re.compile(
    r"|unnamed: ?\d+|_*index.*|id|row|entry|run|luminosityblock|(event|evt|run)_? ?(id|number|no)?"
    r"|.*(weight|wgt).*|w_?\d+",
    re.IGNORECASE,
)


def column_weight(name: str) -> Weight | None:
    """The meaning of a name like `w[cW=1, cB=-0.5]`, `w_cW_0p5`, `w_sm` or, for a term, `w[cW*cB]`."""
    if match := re.fullmatch(rf"{_PREFIX}\s*[\[(](.*)[\])]", name, re.IGNORECASE):
        inside = match[1].strip()
        if inside.lower() in ("pb", "fb"):
            return None
        if inside.lower() in ("", "sm"):
            return Weight(name)
        if "=" not in inside:
            return Weight.of_term(name, points.term_names(inside))
        pairs = re.findall(r"(\w+)\s*=\s*([^\s=;]+?)\s*(?:[,;\s]\s*(?=\w+\s*=)|$)", inside)
        try:
            if len(pairs) == inside.count("="):
                return Weight(name, {key: fortran_number(value.replace(",", ".")) for key, value in pairs})
        except ValueError:
            pass
        raise EftlearnError(f"the column {name!r} does not name a point. Write it as w[cW=1 cB=0.5].")
    match = re.fullmatch(rf"{_PREFIX}[_ ](.*)", name, re.IGNORECASE)
    point = points.spelt_point(match[1]) if match else points.labelled_point(name)
    return None if point is None else Weight(name, point)


def names_a_weight(name: str) -> bool:
    return bool(_NOMINAL.fullmatch(name) or column_weight(name))


class Table(Source):
    """Named columns. A subclass sets `names`, `numeric` (those with one number an event) and gives `tables`."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.names: list[str] = []
        self.numeric: list[str] = []
        self._nominal: str | None = None
        self._array: str | None = None
        self._places: list[str | int | None] = []  # a column, a position in the array, or the nominal weight
        self._width = 0

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        """The number of rows and the columns of each chunk."""
        raise NotImplementedError

    def stored_points(self) -> list[Weight] | None:
        """The points of the array of weights, if the file has them."""
        return None

    def columns(self) -> list[str]:
        options = self.options
        used = [
            options.weight,
            options.weights,
            *(options.terms or ()),
            *(options.points if isinstance(options.points, dict) else ()),
        ]
        used += options.variations if isinstance(options.variations, list) else []
        taken = {name.lower() for name in used if name}
        return [
            name
            for name in self.numeric
            if not (name.lower() in taken or _NOT_OBSERVABLE.fullmatch(name) or names_a_weight(name))
        ]

    def describe_weights(self) -> None:
        options = self.options
        nominal = [name for name in self.names if _NOMINAL.fullmatch(re.sub(r"\s*[\[(]pb[\])]", "", name))]
        if len(nominal) > 1 and not options.weight:
            raise EftlearnError(
                f"any of {', '.join(nominal)} could be the event weight. Name it with the option weight."
            )
        self._nominal = self._named(options.weight) if options.weight else next(iter(nominal), None)
        by_name = options.terms or isinstance(options.points, dict)
        if options.weights or (not by_name and "weights" in map(str.lower, self.names)):
            self._describe_array(self._named(options.weights or "weights"))
        else:
            weight_like = [
                name
                for name in self.names
                if name not in self.columns() and name != self._nominal and re.match(_PREFIX, name, re.IGNORECASE)
            ]
            labels = weight_like if isinstance(options.points, list) else self.names
            given = points.from_options(self, labels)
            if given is None:
                self._describe_columns()
            else:
                self._places, self.weights = [None if i is None else labels[i] for i, _ in given], [w for _, w in given]
        if self._nominal is None and (None in self._places or options.relative):
            raise EftlearnError("has no column with the nominal weight. Name it with the option weight.")
        wanted = options.variations if isinstance(options.variations, list) else ()
        for name in self.numeric:
            if name not in (*self._places, self._nominal, *self.columns()) and not column_weight(name):
                if (_VARIATION.fullmatch(name) or name in wanted) and self.keeps(name):
                    self.variations[name] = {"kind": "other"}
                elif re.search(r"weight|wgt|^w_?\d+$", name, re.IGNORECASE):
                    self.warn(
                        f"the column {name} looks like a weight and is not used. "
                        "Name it with the option weight, points or terms."
                    )
        if not self.weights and self._nominal is None:
            self.warn("has no weight column, so each event has the weight 1. Set the option weight or cross_section.")

    def _describe_columns(self) -> None:
        self.weights = [weight for name in self.names if (weight := column_weight(name))]
        self._places = [weight.label for weight in self.weights]
        if not any(weight.point for weight in self.weights):
            self._nominal = self._nominal or next((weight.label for weight in self.weights), None)
            self.weights, self._places = [], []
        elif self._nominal and (
            self.options.generation_point is not None or all(any(w.point.values()) for w in self.weights)
        ):
            if self.options.generation_point is None:
                self.warn(
                    f"the column {self._nominal} is taken for the SM weight. If it is not, give generation_point."
                )
            self.weights.append(Weight(self._nominal, self.options.generation_point or {}))
            self._places.append(None)

    def _describe_array(self, name: str) -> None:
        self._array, first = name, next(self.tables(), None)
        self._width = rectangular(first[1][name], name, 0).shape[1] if first else 0
        given = points.from_options(self, self._width) or list(enumerate(self.stored_points() or ()))
        if not given:
            raise EftlearnError(
                f"does not say at which points the weights in {name} are. Give the option card or points."
            )
        self._places, self.weights = [place for place, _ in given], [weight for _, weight in given]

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
        def column(name: str) -> np.ndarray:
            if not isinstance(values := table[name], np.ndarray):
                raise EftlearnError(f"the column {name} holds a list for each event. Name it with the option weights.")
            require_finite(values, f"The column {name}", first)
            return values

        array = rectangular(table[self._array], self._array, first, self._width) if self._array else np.empty((n, 0))
        nominal = column(self._nominal) if self._nominal else None
        stored = [
            column(place) if isinstance(place, str) else array[:, place] for place in self._places if place is not None
        ]
        weights = np.column_stack([np.empty((n, 0)), *stored])
        if self.options.relative and nominal is not None:
            self.precision = self.precision or rounding(weights)
            weights = weights * nominal[:, None]
        if nominal is not None and None in self._places:
            weights = np.column_stack([weights, nominal])
        if nominal is None:
            sm = [i for i, weight in enumerate(self.weights) if not any(weight.point.values())]
            nominal = weights[:, sm[0] if sm else 0] if self.weights else np.ones(n)
        varied = {
            name: column(name) if self.options.relative else factors(column(name), nominal) for name in self.variations
        }
        return nominal, weights, varied

    def normalisation(self, totals: Totals) -> WeightScale:
        return WeightScale(1.0, "the sum of the weights, as for any table", totals.n)


def rectangular(values: Any, name: str, first: int, width: int | None = None) -> np.ndarray:
    """A list of finite numbers for each event as an array, (n, width)."""
    if not isinstance(values, Jagged):
        raise EftlearnError(f"{name} does not hold a list for each event. Name the right one with the option weights.")
    width = int(values.counts[0]) if width is None else width
    if (odd := np.flatnonzero(values.counts != width)).size:
        raise EftlearnError(
            f"event {first + odd[0] + 1} has {values.counts[odd[0]]} entries in {name}, and event 1 has {width}. "
            "Remove that event, or make the file again."
        )
    array = values.flat.reshape(len(values.counts), width)
    require_finite(array, f"An entry of {name}", first)
    return array
