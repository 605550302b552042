"""CMS NanoAOD. Every EFT weight is turned into a ratio to the LHE weight and multiplied by `genWeight`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lists import rectangular
from eftlearn.events.formats.root.nanoaod_objects import RECONSTRUCTED, objects
from eftlearn.events.formats.root.nanoaod_runs import generated_events
from eftlearn.events.formats.root.nanoaod_weights import (
    LHE_WEIGHT,
    PACKED_NAMES,
    TERMS,
    EftWeights,
    StoredVariation,
    find_eft_weights,
    find_variations,
)
from eftlearn.events.formats.root.objects import collections
from eftlearn.events.formats.root.tree import Tree
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import (
    WITHOUT_VARIATIONS,
    Chunk,
    Generated,
    Source,
    Totals,
    WeightScale,
    factors,
    require_finite,
)
from eftlearn.events.units import columns_in_gev
from eftlearn.events.weights.normalisation import from_generated

_GEN_WEIGHT = "genWeight"
_PRECISION = 2.0**-15  # weights are rounded to 14 bits of mantissa
_SAME_WEIGHT = 0.01  # relative; the runs that were merged into one file differ in their cross sections by less


class NanoAod(Source):
    format = "NanoAOD"
    identical_beams = True

    def __init__(self, path: Path, options: ReadOptions, tree: Tree, runs: Tree | None) -> None:
        super().__init__(path, options)
        self.tree = tree
        self.runs = runs
        self.detector = "file" if any(f"{own}_pt" in tree for own in RECONSTRUCTED.values()) else "none"
        self._nominal_branch = _GEN_WEIGHT if _GEN_WEIGHT in tree else LHE_WEIGHT
        self._eft = EftWeights()
        self._stored_variations: dict[str, StoredVariation] = {}
        self._sum_of_lhe_weights = 0.0

    def describe_weights(self) -> None:
        if _GEN_WEIGHT not in self.tree and LHE_WEIGHT not in self.tree:
            raise EftlearnError(
                "has no generator weights, so it holds observed data. Give it to evaluate.py as observed.paths or, if "
                "it estimates a background, give it the option data_luminosity."
            )
        self.precision = _PRECISION
        if self.tree.n_events:
            self._eft = find_eft_weights(self, self.tree)
            self.weights = self._eft.weights
            for stored in find_variations(self.tree):
                name = stored.variation.name
                if self.reads(name, stored.variation.info):
                    self._stored_variations[name] = stored
                    self.variations[name] = stored.variation.info
        if self.runs is not None:
            self.generated = generated_events(self.runs, self._eft)
        self._choose_nominal()

    def _choose_nominal(self) -> None:
        asked = self.options.weight
        if asked not in (None, _GEN_WEIGHT, LHE_WEIGHT):
            self.warn(f"the option weight is ignored, since in NanoAOD it can only be {_GEN_WEIGHT} or {LHE_WEIGHT}.")
        if asked == LHE_WEIGHT and LHE_WEIGHT not in self.tree:
            raise EftlearnError(f"has no branch {LHE_WEIGHT}. Leave out the option weight.")
        if asked == LHE_WEIGHT and self._nominal_branch == _GEN_WEIGHT:
            self._nominal_branch = LHE_WEIGHT
            self.generated = self._generated_lhe_weights()

    def _generated_lhe_weights(self) -> Generated | None:
        """The Runs tree has sums of genWeight only."""
        if self.generated is None or self.options.sum_of_weights:
            return None
        if self.generated.count > self.tree.n_events:
            raise EftlearnError(
                f"is a skim, and its Runs tree has no sum of {LHE_WEIGHT}. Give cross_section and sum_of_weights."
            )
        return Generated(self.generated.count, float(self.tree.read(LHE_WEIGHT).sum()))

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        self._sum_of_lhe_weights = 0.0
        first = 0
        for n, branches in self.tree.chunks(len(self._eft.places) + len(self._stored_variations)):
            names = self.with_objects(columns_in_gev(branches, self.options))
            yield self._chunk_with_weights(n, names, branches, first) if weights else Chunk(n, names)
            first += n

    def with_objects(self, names: Mapping[str, Any]) -> Lazy:
        branches = self.tree.branches_among(names)
        return Lazy({**objects(collections(branches, "_")), **branches.makers})

    def _chunk_with_weights(self, n: int, names: Lazy, branches: Lazy, first: int) -> Chunk:
        lhe_weight = branches[LHE_WEIGHT if LHE_WEIGHT in branches else _GEN_WEIGHT]
        nominal = branches[self._nominal_branch]
        if first == 0 and not self.options.weight:
            self._warn_if_lhe_weight_is_lost(nominal, lhe_weight)
        self._sum_of_lhe_weights += lhe_weight.sum()

        ratios = self._stored_eft_weights(n, branches, first)
        variations = self._variations(branches, first)
        self._require_same_coefficients(branches, first)
        require_finite(np.column_stack([ratios, nominal]), "A weight", first)
        if self._eft.list_branch == TERMS:  # these alone are not yet ratios
            ratios[:, : self._eft.width] *= factors(np.ones(n), lhe_weight)[:, None]
        else:
            self._warn_of_missing_weights(ratios, first)
        return Chunk(n, names, nominal, ratios * nominal[:, None], variations)

    def _warn_if_lhe_weight_is_lost(self, gen_weight: np.ndarray, lhe_weight: np.ndarray) -> None:
        """Events of equal weight are right only if the shower has unweighted them."""
        is_unweighted = np.ptp(np.abs(gen_weight)) == 0
        ratios = factors(lhe_weight, gen_weight)
        if is_unweighted and np.ptp(ratios) > _SAME_WEIGHT * np.abs(ratios).max():
            self.warn(
                f"its {_GEN_WEIGHT} has one size in all events, but its LHE weight varies in size or sign. Unless the "
                f"events were unweighted after the LHE file, all distributions are wrong: set weight={LHE_WEIGHT}, or "
                f"weight={_GEN_WEIGHT} to confirm."
            )

    def _stored_eft_weights(self, n: int, branches: Lazy, first: int) -> np.ndarray:
        """As the file has them, and 1 for the nominal weight; (n, k)."""
        eft = self._eft
        if eft.list_branch:
            lists = rectangular(branches[eft.list_branch], eft.list_branch, first, eft.width)
        columns = []
        for place in eft.places:
            if place is None:
                columns.append(np.ones(n))
            elif isinstance(place, str):
                columns.append(branches[place])
            else:
                columns.append(lists[:, place])
        return np.column_stack(columns) if columns else np.empty((n, 0))

    def _variations(self, branches: Lazy, first: int) -> dict[str, np.ndarray]:
        widths = {stored.branch: stored.width for stored in self._stored_variations.values()}
        lists = {
            branch: rectangular(branches[branch], branch, first, width, WITHOUT_VARIATIONS)
            for branch, width in widths.items()
        }
        return {name: lists[stored.branch][:, stored.position] for name, stored in self._stored_variations.items()}

    def _require_same_coefficients(self, branches: Lazy, first: int) -> None:
        expected = self._eft.packed_names
        if expected is None:
            return
        packed = rectangular(branches[PACKED_NAMES], PACKED_NAMES, first, len(expected))
        differs = (packed != expected).any(axis=1)
        if differs.any():
            raise EftlearnError(
                f"event {first + differs.argmax() + 1} has other {PACKED_NAMES} than event 1, so files with different "
                "coefficients were merged. Give them one by one."
            )

    def _warn_of_missing_weights(self, ratios: np.ndarray, first: int) -> None:
        all_ones = (ratios == 1).all(axis=1)
        if all_ones.any() and not all_ones.all():
            self.warn(
                f"some events, first event {first + all_ones.argmax() + 1}, have all reweighting weights exactly 1. "
                "That is right for an event that no operator touches, but it is also how NanoAOD stores "
                "missing weights."
            )

    def normalisation(self, totals: Totals) -> WeightScale:
        return from_generated(self, totals, self._sum_of_lhe_weights / totals.sum)
