"""CMS NanoAOD. Every EFT weight is turned into a ratio to the LHE weight and multiplied by `genWeight`."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.lhe.header import Declared
from eftlearn.events.formats.lists import rectangular
from eftlearn.events.formats.root.nanoaod_objects import RECONSTRUCTED, objects
from eftlearn.events.formats.root.tree import Tree, collections
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import (
    WITHOUT_VARIATIONS,
    Chunk,
    Generated,
    Source,
    Totals,
    Weight,
    WeightScale,
    factors,
    require_finite,
)
from eftlearn.events.weights import points
from eftlearn.events.weights.labels import labelled_point, spelt_point, variation_of
from eftlearn.events.weights.normalisation import from_generated

_ORIGINAL = "LHEWeight_originalXWGTUP"
_ARRAY = "LHEReweightingWeight"
_TERMS = "EFTfitCoefficients"
_NAMES = "WCnames"
Place = str | int | None  # a branch, a position in the array, or the nominal weight


class NanoAod(Source):
    format = "NanoAOD"
    identical_beams = True

    def __init__(self, path: Path, options: ReadOptions, tree: Tree, runs: Tree | None) -> None:
        super().__init__(path, options)
        self.tree, self.runs = tree, runs
        self.detector = "file" if any(f"{own}_pt" in tree for own in RECONSTRUCTED.values()) else "none"
        self._array = ""
        self._widths: dict[str, int] = {}
        self._places: list[Any] = []
        self._varied: dict[str, tuple[str, int]] = {}
        self._packed_names: np.ndarray | None = None
        self._lhe_sum = 0.0

    def _width(self, name: str) -> int:
        if name not in self._widths:
            self._widths[name] = self.tree.width(name)
        return self._widths[name]

    def describe_weights(self) -> None:
        if "genWeight" not in self.tree and _ORIGINAL not in self.tree:
            raise EftlearnError(
                "has no generator weights, so it holds observed data. Give it to evaluate.py as observed.paths."
            )
        self.precision = 2.0**-15
        if self.tree.tree.num_entries:
            placed = self._terms() if self._width(_TERMS) else self._points()
            self._places, self.weights = [place for place, _ in placed], [weight for _, weight in placed]
            self._describe_variations()
        self.generated = self._generated()

    def _terms(self) -> list[tuple[Place, Weight]]:
        self._array = _TERMS
        names = self._coefficients()
        factors = [(), *((name,) for name in names)]
        terms = [factors[j] + factors[i] for i in range(len(factors)) for j in range(i + 1)]
        if len(terms) != self._width(_TERMS):
            raise EftlearnError(
                f"has {self._width(_TERMS)} {_TERMS}, but the {len(names)} coefficients {first_few(names)} need "
                f"{len(terms)}. Give all their names, in order, with the option coefficient_names."
            )
        weights = [Weight.of_term("*".join(term) or "1", term) for term in terms]
        return list(points.with_given_nominal(self, list(enumerate(weights))))

    def _points(self) -> list[tuple[Place, Weight]]:
        labels = [name.removeprefix("LHEWeight_") for name in self.tree.types if re.match("LHEWeight_(?!orig)", name)]
        width = self._width(_ARRAY)
        by_label = not width or points.names_match(self, labels)
        placed = points.from_options(self, labels or 0 if by_label else width)
        if placed is None:
            placed, by_label = self._spelt(labels), True
            if not placed and (width or labels):
                raise EftlearnError(
                    f"does not say at which points its {width or len(labels)} reweighting weights are. "
                    "Give the option card or points."
                )
        self._array = "" if by_label else _ARRAY
        return [(f"LHEWeight_{labels[i]}" if by_label and i is not None else i, weight) for i, weight in placed]

    def _spelt(self, labels: list[str]) -> points.Placed:
        found = [point if (point := labelled_point(label)) is not None else spelt_point(label) for label in labels]
        found = [None if point and variation_of(point, self.options.coefficients) else point for point in found]
        if not any(found) or any(point and point.keys() == {"rwgt"} for point in found):
            return []
        if unknown := [label for label, point in zip(labels, found, strict=True) if point is None]:
            self.warn(
                f"the names {first_few(unknown)} spell no point, so they are not used. The option card adds them."
            )
        spelt = [(i, Weight(f"LHEWeight_{labels[i]}", point)) for i, point in enumerate(found) if point is not None]
        if self._width(_ARRAY) > len(spelt):
            self.hints.append(f"The option card would take the {self._width(_ARRAY)} weights of {_ARRAY} instead.")
        return points.with_given_nominal(self, spelt)

    def _coefficients(self) -> list[str]:
        names: list[str] = []
        if width := self._width(_NAMES):
            self._packed_names = rectangular(self.tree.read(_NAMES, 0, 1), _NAMES, 0, width)[0]
            for code in self._packed_names:
                part = (int(code) % 2**32).to_bytes(4, "big").replace(b"\0", b"").decode("latin-1")
                names.append(names.pop() + part[1:] if part.startswith("-") and names else part)
        titles = " ".join(self.tree.title(name) for name in (f"n{_TERMS}", _TERMS) if name in self.tree)
        if not names and (listed := re.search(r"\bsm((?:\s*,\s*\w+)+)", titles)):
            names = re.findall(r"\w+", listed[1])
        if names and self.options.coefficient_names not in (None, names):
            self.warn(f"names its coefficients {first_few(names)}, which the option coefficient_names replaces.")
        if not (names := self.options.coefficient_names or names):
            raise EftlearnError(
                f"names the coefficients of {_TERMS} neither in {_NAMES} nor in a title. "
                "Give them, in their order, with the option coefficient_names."
            )
        return names

    def _generated(self) -> Generated | None:
        count, sums = self._of_runs("genEventCount"), self._of_runs("genEventSumw")
        if count is None or sums is None or not (count.sum() and sums.sum()):
            return None
        ratios = [np.ones(len(sums)) if place is None else self._sum_ratios(place) for place in self._places]
        complete = ratios and all(ratio is not None for ratio in ratios)
        return Generated(float(count.sum()), float(sums.sum()), np.array(ratios) @ sums if complete else None)

    def _sum_ratios(self, place: str | int) -> np.ndarray | None:
        """For each run, the sum of one weight over that of the nominal weight, if it is stored."""
        if isinstance(place, str):
            return self._of_runs(place.replace("LHEWeight_", "LHESumw_", 1))
        usable = isinstance(array := self._array_sums, Jagged) and (array.counts == self._width(_ARRAY)).all()
        return array.at(place) if usable else None

    @cached_property
    def _array_sums(self) -> Any:
        return self._of_runs("LHEReweightingSumw") if self._array == _ARRAY else None

    def _of_runs(self, name: str) -> Any:
        return next((self.runs.read(own) for own in (name, f"{name}_") if self.runs and own in self.runs), None)

    def _describe_variations(self) -> None:
        found = {}
        if width := self._width("LHEScaleWeight"):
            described = dict(re.findall(r"\[(\d+)\] is ([^;]*)", self.tree.title("LHEScaleWeight")))
            for i in range(width):
                found["LHEScaleWeight", i] = Declared(
                    f"scale{i}", described.get(str(i), ""), {}, {"name": "scale"}
                ).variation()
        if width := self._width("LHEPdfWeight"):
            first = re.search(r"IDs (\d+)", self.tree.title("LHEPdfWeight"))
            for i in range(width):
                member = int(first[1]) + i if first else i
                found["LHEPdfWeight", i] = (
                    f"pdf{member}",
                    {"kind": "pdf", "member": member, "group": "LHEPdfWeight", "combine": None},
                )
        for place, (name, info) in found.items():
            if self.keeps(name):
                self._varied[name], self.variations[name] = place, info

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        first, self._lhe_sum = 0, 0.0
        for n, branches in self.tree.chunks(len(self._places) + len(self._varied)):
            names = Lazy({**objects(Lazy(collections(branches, "_"))), **branches.makers})
            yield Chunk(n, names, *self._weights(branches, n, first)) if weights else Chunk(n, names)
            first += n

    def _weights(self, branches: Lazy, n: int, first: int) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        original = branches[_ORIGINAL if _ORIGINAL in branches else "genWeight"]
        nominal = branches.get("genWeight", original)
        self._lhe_sum += original.sum()
        arrays = {name: rectangular(branches[name], name, first, self._width(name)) for name in [self._array] if name}
        for name in dict.fromkeys(name for name, _ in self._varied.values()):
            arrays[name] = rectangular(branches[name], name, first, self._width(name), WITHOUT_VARIATIONS)
        if self._packed_names is not None:
            packed = rectangular(branches[_NAMES], _NAMES, first, len(self._packed_names))
            if (other := (packed != self._packed_names).any(axis=1)).any():
                raise EftlearnError(
                    f"event {first + other.argmax() + 1} has other {_NAMES} than event 1, so files with different "
                    "coefficients were merged. Give them one by one."
                )
        columns = [
            np.ones(n)
            if place is None
            else branches[place]
            if isinstance(place, str)
            else arrays[self._array][:, place]
            for place in self._places
        ]
        ratios = np.column_stack([np.empty((n, 0)), *columns])
        require_finite(np.column_stack([ratios, nominal]), "A weight", first)
        if self._array == _TERMS:
            ratios[:, : self._width(_TERMS)] *= factors(np.ones(n), original)[:, None]
        elif self._places and 0 < (ones := (ratios == 1).all(axis=1)).sum() < n:
            self.warn(
                f"some events, first event {first + ones.argmax() + 1}, have all reweighting weights exactly 1. "
                "That is right for an event that no operator touches, but it is also how NanoAOD stores "
                "missing weights."
            )
        return (
            nominal,
            ratios * nominal[:, None],
            {name: arrays[array][:, i] for name, (array, i) in self._varied.items()},
        )

    def normalisation(self, totals: Totals) -> WeightScale:
        return from_generated(self, totals, self._lhe_sum / totals.sum)
