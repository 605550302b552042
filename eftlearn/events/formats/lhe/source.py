"""Les Houches event files from any generator, with MadGraph's reweighting weights."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eftlearn.errors import first_few
from eftlearn.events.formats.lhe.events import blocks, read_header
from eftlearn.events.formats.lhe.header import Declared, Header
from eftlearn.events.formats.lhe.physics import helicities, review_header
from eftlearn.events.formats.lhe.weights import declarations, eft_weights, is_eft
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk, Source, Totals, WeightScale, factors
from eftlearn.events.weights.checks.physics import HELICITY_EVENTS
from eftlearn.events.weights.normalisation import IF_SKIMMED, from_les_houches

_HEAD = {"process": 1, "scale": 3, "alpha_s": 5}


class Lhe(Source):
    format = "LHE"
    detector = "none"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.header = Header.parse(read_header(path))
        self.settings = self.header.settings()
        first, second, first_energy, second_energy = self.header.beams.split()
        self.identical_beams = (first, first_energy) == (second, second_energy)
        self._ids: list[str] | int = 0
        self._places: list[int | None] = []  # of the EFT weights, with None for the nominal one
        self._varied: dict[str, int] = {}
        self._trials = 0.0

    def describe_weights(self) -> None:
        first = next(blocks(self.path), None)
        if first is None:
            return
        self._ids = first.weight_ids()
        stored = declarations(self, self.header, self._ids)
        placed = eft_weights(self, self.header, stored)
        self._places, self.weights = [place for place, _ in placed], [weight for _, weight in placed]
        used = set(self._places)
        self._describe_variations(
            {i: weight for i, weight in enumerate(stored) if i not in used and not is_eft(weight)}
        )
        review_header(self, self.header)

    def _describe_variations(self, others: dict[int, Declared]) -> None:
        declared = {weight.id for weight in self.header.weights}
        unknown = [weight.id for weight in others.values() if weight.id not in declared and not weight.id.isdigit()]
        if unknown and not self.weights:
            self.warn(
                f"its header does not declare the weights {first_few(unknown)}. If they are EFT weights, give the "
                "reweight card with the option card."
            )
        for place, weight in others.items():
            if not (weight.per_order or weight.id.startswith("rwgt_")):
                name, info = weight.variation()
                if name in self.variations:
                    name, info = f"{name}_{weight.id}", {**info, "kind": "other"}
                if self.keeps(name):
                    self._varied[name], self.variations[name] = place, info

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        self._trials = 0.0
        optional = set(self._varied.values())
        needed = sorted(optional | {place for place in self._places if place is not None})
        column = {place: i for i, place in enumerate([*needed, None])}
        for block in blocks(self.path):
            self._trials += block.trials
            heads = {name: lambda i=i, block=block: block.head(i) for name, i in _HEAD.items()}
            names = Lazy({**generator_collections(block.record), **heads})
            if not weights:
                yield Chunk(len(block), names)
                continue
            nominal = block.head(2)
            table = np.column_stack([block.weights(self._ids, needed, optional), nominal] if needed else [nominal])
            yield Chunk(
                len(block),
                names,
                nominal,
                table[:, [column[place] for place in self._places]],
                {name: factors(table[:, column[place]], nominal) for name, place in self._varied.items()},
                helicities=helicities(names["record"]) if self.weights and block.first < HELICITY_EVENTS else None,
            )

    def normalisation(self, totals: Totals) -> WeightScale:
        header = self.header
        if header.n_events not in (None, totals.n):
            fewer = header.n_events is not None and totals.n < header.n_events
            self.warn(
                f"the header announces {header.n_events} events, and there are {totals.n}."
                + f" They are taken to stand for all. {IF_SKIMMED}" * fewer
            )
        if self._trials:
            return WeightScale(1 / self._trials, "the sum of the weights over the events' trials", self._trials)
        event_norm = header.run_card.get("event_norm", "")
        return from_les_houches(self, totals, header.cross_section, event_norm, header.strategy, header.n_events)
