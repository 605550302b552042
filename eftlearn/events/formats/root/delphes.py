"""Delphes trees, and the LHEF trees of ExRootAnalysis. Their weights have no names."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lists import rectangular
from eftlearn.events.formats.root.tree import Tree, collections, common_names
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk, Source, Totals, WeightScale, require_finite
from eftlearn.events.weights import points
from eftlearn.events.weights.normalisation import from_stated

_FROM_HEPMC = "Weight.Weight"
_ARRAYS = ("WeightLHEF.Weight", "Rwgt.Weight", _FROM_HEPMC)
_COMMON = {"electrons": "Electron", "muons": "Muon", "photons": "Photon", "jets": "Jet"}
_STATED = "Event.CrossSection"
_PEEKED = 200


class Delphes(Source):
    format = "Delphes"

    def __init__(self, path: Path, options: ReadOptions, tree: Tree) -> None:
        super().__init__(path, options)
        self.tree = tree
        self.detector = "file" if any(f"{own}.PT" in tree for own in _COMMON.values()) else "none"
        self._array, self._width = "", 0
        self._places: list[int] = []  # with -1 for the nominal weight
        self._nominal: int | None = None  # its position in the array, unless it is Event.Weight

    def describe_weights(self) -> None:
        if "Event.Weight" not in self.tree:
            raise EftlearnError("has no branch Event.Weight. Keep the Event branch in the Delphes card.")
        if not self.tree.tree.num_entries:
            return
        widths = {name: self.tree.width(name) for name in _ARRAYS if name in self.tree}
        self._array = self.options.weights or max(widths, key=widths.__getitem__, default="")
        if self.options.weights and self._array not in widths:
            raise EftlearnError(f"has no weights {self._array}. Use one of: {', '.join(widths)}.")
        self._width, self.precision = widths.get(self._array, 0), 2.0**-24
        given = points.from_options(self, self._width, may_be_sorted=self._array == _FROM_HEPMC) or []
        self._places, self.weights = [-1 if place is None else place for place, _ in given], [w for _, w in given]
        if not given and self._width > 1:
            self.warn(
                f"has {self._width} weights without names in {self._array}. "
                "To use them, give the option card or points."
            )
        self._nominal = self.options.nominal_position
        if self._nominal is not None and self._nominal >= self._width:
            raise EftlearnError(f"has {self._width} weights an event. Give nominal_position below that.")
        if self._nominal is None and self._array == _FROM_HEPMC and self._width > 1:
            self._find_nominal()

    def _find_nominal(self) -> None:
        """From HepMC 2, Event.Weight is merely the weight whose name sorts first."""
        stored = self.tree.read(self._array, 0, _PEEKED)
        if (stored.counts != self._width).any():
            return
        stored = stored.flat.reshape(-1, self._width)
        if not np.array_equal(stored[:, 0], _single(self.tree.read("Event.Weight", 0, _PEEKED))):
            return
        if _STATED in self.tree:  # MadGraph's Pythia writes the running sum of the nominal weight there
            stated = _single(self.tree.read(_STATED, 0, _PEEKED))
            if self._take(
                np.isclose(stored.cumsum(axis=0), stated[:, None], 1e-4, 0).all(axis=0), "sums to " + _STATED
            ):
                return
        unused = np.setdiff1d(np.arange(self._width), self._places)
        if not unused.size or (self.options.offset or 0) > 0:
            return
        used = {stored[:, place].tobytes() for place in self._places if place >= 0}
        repeats = np.isin(np.arange(self._width), [i for i in unused if stored[:, i].tobytes() in used])
        if not self._take(repeats, "repeats the weight of a point"):
            self.compares_nominal = False
            self.warn(
                "the nominal weight is a guess: Event.Weight is just the first of the weights, which HepMC 2 sorts by "
                "name. Give its position among them, from 0, as nominal_position."
            )

    def _take(self, candidates: np.ndarray, why: str) -> bool:
        if candidates.any() and not candidates[0]:
            self._nominal = int(candidates.argmax())
            self.warn(f"entry {self._nominal} of {self._array}, not Event.Weight, is the nominal weight: it {why}.")
        return bool(candidates.any())

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        first = 0
        for n, branches in self.tree.chunks(self._width):
            names = Lazy({**branches.makers, **_common(Lazy(collections(branches, ".")))})
            if weights:
                stored = np.empty((n, 0))
                if self._places or self._nominal is not None:
                    stored = rectangular(branches[self._array], self._array, first, self._width)
                nominal = _single(branches["Event.Weight"]) if self._nominal is None else stored[:, self._nominal]
                require_finite(nominal, "Event.Weight", first)
                yield Chunk(n, names, nominal, np.column_stack([stored, nominal])[:, self._places])
            else:
                yield Chunk(n, names)
            first += n

    def normalisation(self, totals: Totals) -> WeightScale:
        stated = _single(self.tree.read(_STATED, totals.n - 1))[0] if _STATED in self.tree else 0
        return from_stated(self, totals, float(stated), f"{_STATED} of the last event")


def _single(values: Any) -> np.ndarray:
    return values.at(0) if isinstance(values, Jagged) else values


def _common(stored: Lazy) -> dict[str, Callable[[], Any]]:
    """The file's own collections, and those that have the same names in every format."""
    makers = dict(stored.makers)
    detector = common_names(stored, _COMMON)
    if "Particle" in stored:
        generated = generator_collections(lambda: stored["Particle"])
        makers |= {name: make for name, make in generated.items() if not detector or name in ("particles", "record")}
    makers |= detector
    if "MissingET" in stored:
        makers["met"] = lambda: stored["MissingET"].at(0)
    return makers
