"""CMS NanoAOD. Every EFT weight is turned into a ratio to the LHE weight and multiplied by `genWeight`."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lhe_header import Declared
from eftlearn.events.formats.table import rectangular
from eftlearn.events.formats.tree import Tree, charged, collections
from eftlearn.events.observables.particles import Lazy, Particles
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk, Source, Totals, Weight, WeightScale, factors, require_finite
from eftlearn.events.weights import points

_ORIGINAL = "LHEWeight_originalXWGTUP"
_ARRAY = "LHEReweightingWeight"
_TERMS = "EFTfitCoefficients"
_COMMON = {"electrons": "Electron", "muons": "Muon", "jets": "Jet"}


class NanoAod(Source):
    format = "NanoAOD"

    def __init__(self, path: Path, options: ReadOptions, tree: Tree, runs: Tree | None) -> None:
        super().__init__(path, options)
        self.tree, self.runs = tree, runs
        self.detector = "file" if any(f"{own}_pt" in tree for own in _COMMON.values()) else "none"
        self._array: str | None = None
        self._places: list[str | int | None] = []
        self._varied: dict[str, tuple[str, int]] = {}
        self._lhe_sum = 0.0

    def _width(self, name: str) -> int:
        return int(self.tree.read(name, 0, 1).counts.sum()) if name in self.tree else 0

    def describe_weights(self) -> None:
        if "genWeight" not in self.tree and _ORIGINAL not in self.tree:
            raise EftlearnError(
                "has no generator weights, so it holds observed data. Give it to evaluate.py as observed.paths."
            )
        self.precision = 2.0**-15
        placed = self._eft_weights()
        self._places, self.weights = [place for place, _ in placed], [weight for _, weight in placed]
        self._describe_variations()

    def _eft_weights(self) -> list[Any]:
        labelled = [name for name in self.tree.types if name.startswith("LHEWeight_") and name != _ORIGINAL]
        labels = [name.removeprefix("LHEWeight_") for name in labelled]
        if self._width(_TERMS):
            self._array = _TERMS
            factors = [(), *((name,) for name in self._coefficients())]
            terms = [factors[j] + factors[i] for i in range(len(factors)) for j in range(i + 1)]
            if len(terms) != self._width(_TERMS):
                raise EftlearnError(
                    f"event 1 has {self._width(_TERMS)} {_TERMS}, "
                    f"but {len(factors) - 1} coefficients need {len(terms)}. Make the file again."
                )
            return [(i, Weight.of_term("*".join(term) or "1", term)) for i, term in enumerate(terms)]
        if width := self._width(_ARRAY):
            self._array = _ARRAY
        given = points.from_options(self, width or labels or 0)
        if given is not None:
            return [(place if width or place is None else labelled[place], weight) for place, weight in given]
        spelt: list[tuple[Any, Any]] = [
            (name, points.labelled_point(label) or points.spelt_point(label))
            for name, label in zip(labelled, labels, strict=True)
        ]
        if not width and any(point for _, point in spelt):
            if unknown := [name for name, point in spelt if point is None]:
                self.warn(
                    f"the names of {', '.join(unknown[:5])} spell no point, so they are not used. "
                    "The option card would add them."
                )
            if self.options.generation_point is None:
                self.hints.append(
                    "If the nominal weight is a further point, give it as generation_point ({} is the SM)."
                )
            else:
                spelt.append((None, self.options.generation_point))
            return [(name, Weight(name or points.NOMINAL, point)) for name, point in spelt if point is not None]
        if width or labelled:
            raise EftlearnError(
                f"does not say at which points its {width or len(labelled)} reweighting weights are. "
                "Give the option card or points."
            )
        return []

    def _coefficients(self) -> list[str]:
        if self._width("WCnames"):
            names: list[str] = []
            for code in self.tree.read("WCnames", 0, 1).flat:
                part = (int(code) % 2**32).to_bytes(4, "big").replace(b"\0", b"").decode("latin-1")
                names.append(names.pop() + part[1:] if part.startswith("-") and names else part)
            return names
        titles = " ".join(self.tree.title(name) for name in (f"n{_TERMS}", _TERMS) if name in self.tree)
        if listed := re.search(r"\bsm((?:\s*,\s*\w+)+)", titles):
            return re.findall(r"\w+", listed[1])
        raise EftlearnError(
            f"names the coefficients of {_TERMS} neither in WCnames nor in a title. Keep WCnames when skimming."
        )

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
        for n, branches in self.tree.chunks():
            names = Lazy({**_common(Lazy(collections(branches, "_"))), **branches.makers})
            yield Chunk(n, names, *self._weights(branches, n, first)) if weights else Chunk(n, names)
            first += n

    def _weights(self, branches: Lazy, n: int, first: int) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        original = branches[_ORIGINAL if _ORIGINAL in branches else "genWeight"]
        nominal = branches.get("genWeight", original)
        self._lhe_sum += original.sum()
        names = {self._array, *(name for name, _ in self._varied.values())}
        arrays = {name: rectangular(branches[name], name, first, self._width(name)) for name in names if name}
        columns = [
            np.ones(n)
            if place is None
            else branches[place]
            if isinstance(place, str)
            else arrays[self._array or ""][:, place]
            for place in self._places
        ]
        ratios = np.column_stack([np.empty((n, 0)), *columns])
        require_finite(np.column_stack([ratios, nominal]), "A weight", first)
        if self._array == _TERMS:
            ratios = ratios * factors(np.ones(n), original)[:, None]
        elif self._places and 0 < (ones := (ratios == 1).all(axis=1)).sum() < n:
            self.warn(
                f"some events, first event {first + ones.argmax() + 1}, have all reweighting weights exactly 1. "
                "That is "
                "right for an event that no operator touches, but it is also how NanoAOD stores missing weights."
            )
        return (
            nominal,
            ratios * nominal[:, None],
            {name: arrays[array][:, i] for name, (array, i) in self._varied.items()},
        )

    def normalisation(self, totals: Totals) -> WeightScale:
        to_pb = self._lhe_sum / totals.sum
        count, total = (self._run_sum(name) for name in ("genEventCount", "genEventSumw"))
        if self.options.cross_section is None:
            self.warn(
                "NanoAOD states no cross section, so it is taken to be the mean LHE weight. "
                "Set the option cross_section."
            )
        if count and total:
            reason = f"the mean LHE weight, shared by the {count:.0f} generated events of the Runs tree"
            return WeightScale(to_pb / count, reason, count, to_pb * total / count if count > totals.n else None)
        self.warn(
            "has no sum of weights in a Runs tree, so it is taken to be unskimmed. If it is not, give sum_of_weights."
        )
        return WeightScale(to_pb / totals.n, "the mean LHE weight", totals.n)

    def _run_sum(self, name: str) -> float | None:
        for branch in (name, f"{name}_"):
            if self.runs and branch in self.runs:
                return float(self.runs.read(branch).sum())
        return None


def _common(stored: Lazy) -> dict[str, Callable[[], Any]]:
    """The file's own collections, and those that have the same names in every format."""
    makers = {name: lambda own=own: stored[own].by_pt() for name, own in _COMMON.items() if own in stored}
    more: dict[str, Callable[[], Any]] = {}
    if flavours := [own for own in ("Electron", "Muon") if own in stored]:
        more["leptons"] = lambda: Particles.merged([charged(stored[own], own) for own in flavours])
    if met := next((own for own in ("MET", "PFMET", "PuppiMET") if own in stored), None):
        more["met"] = stored.makers[met]
    return {**stored.makers, **makers, **more}
