"""Delphes trees, and the LHEF trees of ExRootAnalysis. Their weights are a list without names."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lists import rectangular
from eftlearn.events.formats.root.objects import Makers, collections, common_names
from eftlearn.events.formats.root.tree import Tree
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk, Source, Totals, WeightScale, require_finite
from eftlearn.events.units import columns_in_gev
from eftlearn.events.weights import points
from eftlearn.events.weights.normalisation import from_stated

_EVENT_WEIGHT = "Event.Weight"
_CROSS_SECTION = "Event.CrossSection"
_LIST_FROM_HEPMC = "Weight.Weight"
_LISTS_OF_WEIGHTS = ("WeightLHEF.Weight", "Rwgt.Weight", _LIST_FROM_HEPMC)
_RECONSTRUCTED = {"electrons": "Electron", "muons": "Muon", "photons": "Photon", "jets": "Jet"}
_PRECISION = 2.0**-24  # of a 32-bit float
_EVENTS_PEEKED = 200  # so many that two different weights do not agree by chance
_SAME_SUM = 1e-4  # relative; above the rounding of so many 32-bit floats


class Delphes(Source):
    """A weight's place is its position in the list of weights, or None for the nominal weight."""

    format = "Delphes"

    def __init__(self, path: Path, options: ReadOptions, tree: Tree) -> None:
        super().__init__(path, options)
        self.tree = tree
        self.detector = "file" if any(f"{own}.PT" in tree for own in _RECONSTRUCTED.values()) else "none"
        self._list = ""  # the branch with the weights
        self._width = 0
        self._eft_places: list[int | None] = []
        self._nominal_place: int | None = None  # None for Event.Weight

    def describe_weights(self) -> None:
        if _EVENT_WEIGHT not in self.tree:
            raise EftlearnError("has no branch Event.Weight. Keep the Event branch in the Delphes card.")
        if not self.tree.n_events:
            return
        self.precision = _PRECISION
        self._choose_list()
        from_hepmc = self._list == _LIST_FROM_HEPMC
        placed = points.from_options(self, self._width, may_be_sorted=from_hepmc) or []
        self._eft_places = [place for place, _ in placed]
        self.weights = [weight for _, weight in placed]
        if not placed and self._width > 1:
            self.warn(
                f"has {self._width} weights without names in {self._list}. To use them, give the option card or points."
            )

        if self.options.nominal_position is not None:
            if self.options.nominal_position >= self._width:
                raise EftlearnError(f"has {self._width} weights an event. Give nominal_position below that.")
            self._nominal_place = self.options.nominal_position
        elif from_hepmc and self._width > 1:
            self._find_nominal()

    def _choose_list(self) -> None:
        """The one that the user names, or else the longest."""
        widths = {name: self.tree.width(name) for name in _LISTS_OF_WEIGHTS if name in self.tree}
        asked = self.options.weights
        if asked and asked not in widths:
            raise EftlearnError(f"has no weights {asked}. Use one of: {', '.join(widths)}.")
        if widths:
            self._list = asked or max(widths, key=lambda name: widths[name])
            self._width = widths[self._list]

    def _find_nominal(self) -> None:
        """From HepMC 2, Event.Weight is merely the weight whose name sorts first."""
        lists = self.tree.read(self._list, 0, _EVENTS_PEEKED)
        if (lists.counts != self._width).any():
            return  # reading the events reports that
        table = lists.flat.reshape(-1, self._width)
        if not np.array_equal(table[:, 0], self._peek(_EVENT_WEIGHT)):
            return
        if candidates := self._summing_to_cross_section(table):
            self._take_for_nominal(candidates[0], f"sums to {_CROSS_SECTION}")
            return
        unused = [place for place in range(self._width) if place not in self._eft_places]
        user_says_it_is_first = (self.options.offset or 0) > 0
        if not unused or user_says_it_is_first:
            return
        if candidates := self._repeating_a_point(table, unused):
            self._take_for_nominal(candidates[0], "repeats the weight of a point")
            return
        self.compares_nominal = False
        self.warn(
            "the nominal weight is a guess: Event.Weight is just the first of the weights, which HepMC 2 sorts by "
            "name. Give its position among them, from 0, as nominal_position."
        )

    def _peek(self, branch: str) -> np.ndarray:
        return _one_for_each_event(self.tree.read(branch, 0, _EVENTS_PEEKED))

    def _summing_to_cross_section(self, table: np.ndarray) -> list[int]:
        """MadGraph's Pythia states the running sum of the nominal weight, a column of `table`, (n, k)."""
        if _CROSS_SECTION not in self.tree:
            return []
        stated = self._peek(_CROSS_SECTION)
        agrees = np.isclose(table.cumsum(axis=0), stated[:, None], rtol=_SAME_SUM, atol=0)
        return np.flatnonzero(agrees.all(axis=0)).tolist()

    def _repeating_a_point(self, table: np.ndarray, unused: list[int]) -> list[int]:
        """The `unused` columns of `table`, (n, k), that equal an EFT weight, as that at the generation point does."""
        eft_columns = {table[:, place].tobytes() for place in self._eft_places if place is not None}
        return [place for place in unused if table[:, place].tobytes() in eft_columns]

    def _take_for_nominal(self, place: int, reason: str) -> None:
        if place > 0:  # the first is Event.Weight after all
            self._nominal_place = place
            self.warn(f"entry {place} of {self._list}, not Event.Weight, is the nominal weight: it {reason}.")

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        first = 0
        for n, branches in self.tree.chunks(self._width):
            names = self.with_objects(columns_in_gev(branches, self.options))
            yield self._chunk_with_weights(n, names, branches, first) if weights else Chunk(n, names)
            first += n

    def with_objects(self, names: Mapping[str, Any]) -> Lazy:
        branches = self.tree.branches_among(names)
        return Lazy({**branches.makers, **_objects(collections(branches, "."))})

    def _chunk_with_weights(self, n: int, names: Lazy, branches: Lazy, first: int) -> Chunk:
        if self._eft_places or self._nominal_place is not None:
            stored = rectangular(branches[self._list], self._list, first, self._width)
        else:
            stored = np.empty((n, 0))
        if self._nominal_place is None:
            nominal = _one_for_each_event(branches[_EVENT_WEIGHT])
        else:
            nominal = stored[:, self._nominal_place]
        require_finite(nominal, _EVENT_WEIGHT, first)
        nominal_last = np.column_stack([stored, nominal])
        columns = [-1 if place is None else place for place in self._eft_places]
        return Chunk(n, names, nominal, nominal_last[:, columns])

    def normalisation(self, totals: Totals) -> WeightScale:
        stated = 0.0
        if _CROSS_SECTION in self.tree:
            of_last_event = self.tree.read(_CROSS_SECTION, start=totals.n - 1)
            stated = float(_one_for_each_event(of_last_event)[0])
        return from_stated(self, totals, stated, f"{_CROSS_SECTION} of the last event")


def _one_for_each_event(values: Any) -> np.ndarray:
    """Delphes stores even single numbers as lists."""
    return values.at(0) if isinstance(values, Jagged) else values


def _objects(stored: Lazy) -> Makers:
    """The file's own collections, and those that have the same names in every format."""
    reconstructed = common_names(stored, _RECONSTRUCTED)
    generated = generator_collections(lambda: stored["Particle"]) if "Particle" in stored else {}
    if reconstructed:  # no generated particle may then pass for a reconstructed one
        generated = {name: make for name, make in generated.items() if name in ("particles", "record")}
    makers = {**stored.makers, **generated, **reconstructed}
    if "MissingET" in stored:
        makers["met"] = lambda: stored["MissingET"].at(0)
    return makers
