"""Delphes trees, and the LHEF trees of ExRootAnalysis. Their weights have no names."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.table import rectangular
from eftlearn.events.formats.tree import Tree, charged, collections
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import Jagged, Lazy, Particles
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk, Source, Totals, WeightScale, require_finite
from eftlearn.events.weights import points

_ARRAYS = ("WeightLHEF.Weight", "Rwgt.Weight", "Weight.Weight")
_COMMON = {"electrons": "Electron", "muons": "Muon", "photons": "Photon", "jets": "Jet"}
_OTHER_UNITS = 30  # weights this far from the nominal one are in another normalisation


class Delphes(Source):
    format = "Delphes"

    def __init__(self, path: Path, options: ReadOptions, tree: Tree) -> None:
        super().__init__(path, options)
        self.tree = tree
        self.detector = "file" if any(f"{own}.PT" in tree for own in _COMMON.values()) else "none"
        self._array, self._width, self._units = "", 0, 1.0
        self._places: list[int] = []  # with -1 for the nominal weight

    def describe_weights(self) -> None:
        if "Event.Weight" not in self.tree:
            raise EftlearnError("has no branch Event.Weight. Keep the Event branch in the Delphes card.")
        widths = {name: int(self.tree.read(name, 0, 1).counts.sum()) for name in _ARRAYS if name in self.tree}
        self._array = self.options.weights or max(widths, key=widths.__getitem__, default="")
        if self.options.weights and self._array not in widths:
            raise EftlearnError(f"has no weights {self._array}. Use one of: {', '.join(widths)}.")
        self._width, self.precision = widths.get(self._array, 0), 2.0**-24
        given = points.from_options(self, self._width)
        if given is None:
            if self._width > 1:
                self.warn(
                    f"has {self._width} weights without names in {self._array}. "
                    "To use them, give the option card or points."
                )
            return
        self._places, self.weights = [-1 if place is None else place for place, _ in given], [w for _, w in given]
        nominal = _single(self.tree.read("Event.Weight", 0, 1000))
        ratios = (
            rectangular(self.tree.read(self._array, 0, 1000), self._array, 0)[nominal != 0]
            / nominal[nominal != 0, None]
        )
        typical = np.abs(np.median(ratios, axis=0))
        if np.abs(np.log(typical + 1e-300)).min() > np.log(_OTHER_UNITS):
            # Pythia may have divided one of the two by the number of events. A copy of the nominal weight shows it.
            copies = np.flatnonzero(ratios.std(axis=0) < 1e-5 * typical)
            if not copies.size:
                raise EftlearnError(
                    f"{self._array} is about {np.median(typical):.3g} times Event.Weight, "
                    "and no entry is a copy of it. "
                    "Keep the nominal weight among the stored ones."
                )
            self._units = 1 / typical[copies[0]]
            self.warn(
                f"{self._array} is in other units than Event.Weight. "
                f"Its entry {copies[0]} is taken for the nominal weight."
            )

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        first = 0
        for n, branches in self.tree.chunks():
            names = Lazy({**branches.makers, **_common(Lazy(collections(branches, ".")))})
            if weights:
                nominal = _single(branches["Event.Weight"])
                require_finite(nominal, "Event.Weight", first)
                stored = (
                    rectangular(branches[self._array], self._array, first, self._width)
                    if self._places
                    else np.empty((n, 0))
                )
                yield Chunk(n, names, nominal, np.column_stack([stored * self._units, nominal])[:, self._places])
            else:
                yield Chunk(n, names)
            first += n

    def normalisation(self, totals: Totals) -> WeightScale:
        if (
            "Event.CrossSection" in self.tree
            and (stated := _single(self.tree.read("Event.CrossSection", totals.n - 1))[0]) > 0
        ):
            return WeightScale(float(stated) / totals.sum, "from Event.CrossSection of the last event", totals.n)
        if self.options.cross_section is None:
            raise EftlearnError(
                "states no cross section. "
                f"The mean weight is {totals.sum / totals.n:.6g} and the sum {totals.sum:.6g}: "
                "choose one with the option normalisation (average or sum), or give cross_section."
            )
        return WeightScale(self.options.cross_section / totals.sum, "set by hand", totals.n)


def _single(values: Any) -> np.ndarray:
    return values.at(0) if isinstance(values, Jagged) else values


def _common(stored: Lazy) -> dict[str, Callable[[], Any]]:
    """The file's own collections, and those that have the same names in every format."""
    makers = dict(stored.makers)
    detector = any(own in stored for own in _COMMON.values())
    if "Particle" in stored:
        generated = generator_collections(lambda: stored["Particle"])
        makers |= {name: make for name, make in generated.items() if not detector or name in ("particles", "record")}
    makers |= {name: lambda own=own: stored[own].by_pt() for name, own in _COMMON.items() if own in stored}  # type: ignore[misc]
    if flavours := [own for own in ("Electron", "Muon") if own in stored]:
        makers["leptons"] = lambda: Particles.merged([charged(stored[own], own) for own in flavours])
    if "MissingET" in stored:
        makers["met"] = lambda: stored["MissingET"].at(0)
    return makers
