"""Les Houches event files from any generator, with MadGraph's reweighting weights."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from eftlearn.errors import first_few
from eftlearn.events.formats.lhe.block import Block, Head
from eftlearn.events.formats.lhe.declared import Declared
from eftlearn.events.formats.lhe.events import blocks, read_header
from eftlearn.events.formats.lhe.header import Header
from eftlearn.events.formats.lhe.helicities import helicities
from eftlearn.events.formats.lhe.ids import declarations
from eftlearn.events.formats.lhe.physics import review_header
from eftlearn.events.formats.lhe.weights import eft_weights, is_eft
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk, Source, Totals, WeightScale, factors
from eftlearn.events.units import record_in_gev
from eftlearn.events.weights.checks.physics import HELICITY_EVENTS
from eftlearn.events.weights.normalisation import IF_SKIMMED, from_les_houches

_NUMBERS_FOR_EXPRESSIONS = {"process": Head.IDPRUP, "scale": Head.SCALUP, "alpha_s": Head.AQCDUP}


class Lhe(Source):
    """A weight's place is its position among those of the first event, or None for the nominal weight."""

    format = "LHE"
    detector = "none"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.header = Header.parse(read_header(path).decode("utf-8", "replace"))
        self.settings = self.header.settings()
        self.identical_beams = self.header.init.identical_beams
        self._ids: list[str] | int = 0  # of the first event's weights, or their number
        self._eft_places: list[int | None] = []
        self._variation_places: dict[str, int] = {}
        self.trials = 0.0  # of the events read so far, if they state theirs

    def describe_weights(self) -> None:
        first_block = next(blocks(self.path), None)
        if first_block is None:
            return
        self._ids = first_block.weight_ids()
        stored = declarations(self, self.header, self._ids)
        placed = eft_weights(self, self.header, stored)
        self._eft_places = [place for place, _ in placed]
        self.weights = [weight for _, weight in placed]

        used = set(self._eft_places)
        unused = {place: weight for place, weight in enumerate(stored) if place not in used}
        others = {place: weight for place, weight in unused.items() if not (is_eft(weight) or weight.is_matrix_element)}
        if not self.weights:
            self._warn_of_undeclared(others)
        self._describe_variations(others)
        review_header(self, self.header)

    def _warn_of_undeclared(self, others: Mapping[int, Declared]) -> None:
        """Scale and PDF weights are numbered, so a weight with a name may be an EFT weight."""
        declared = {weight.id for weight in self.header.weights}
        unknown = [weight.id for weight in others.values() if weight.id not in declared and not weight.id.isdigit()]
        if unknown:
            self.warn(
                f"its header does not declare the weights {first_few(unknown)}. If they are EFT weights, give the "
                "reweight card with the option card, or their points with the option points."
            )

    def _describe_variations(self, others: Mapping[int, Declared]) -> None:
        for place, weight in others.items():
            if weight.per_order or weight.id.startswith("rwgt_"):
                continue
            variation = weight.variation()
            if variation.name in self.variations:
                variation = variation.as_other(f"{variation.name}_{weight.id}")
            if self.reads(variation.name, variation.info):
                self._variation_places[variation.name] = place
                self.variations[variation.name] = variation.info

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        self.trials = 0.0
        for block in blocks(self.path):
            self.trials += block.trials
            numbers = {name: partial(block.head, position) for name, position in _NUMBERS_FOR_EXPRESSIONS.items()}
            record = partial(record_in_gev, block.record, self.options)
            names = Lazy({**generator_collections(record), **numbers})
            yield self._chunk_with_weights(block, names) if weights else Chunk(len(block), names)

    def _chunk_with_weights(self, block: Block, names: Lazy) -> Chunk:
        optional = set(self._variation_places.values())
        places = sorted(optional | {place for place in self._eft_places if place is not None})
        nominal = block.head(Head.XWGTUP)
        stored = block.weights(self._ids, places, optional) if places else np.empty((len(block), 0))
        table = np.column_stack([stored, nominal])
        column = {place: i for i, place in enumerate([*places, None])}

        variations = {name: factors(table[:, column[place]], nominal) for name, place in self._variation_places.items()}
        needs_helicities = self.weights and block.first < HELICITY_EVENTS
        return Chunk(
            len(block),
            names,
            nominal,
            weights=table[:, [column[place] for place in self._eft_places]],
            variations=variations,
            helicities=helicities(names["record"]) if needs_helicities else None,
        )

    def normalisation(self, totals: Totals) -> WeightScale:
        announced = self.header.n_events
        if announced is not None and announced != totals.n:
            text = f"the header announces {announced} events, and there are {totals.n}."
            if totals.n < announced:
                text += f" They are taken to stand for all. {IF_SKIMMED}"
            self.warn(text)
        if self.trials:
            return WeightScale(1 / self.trials, "the sum of the weights over the events' trials", self.trials)
        init = self.header.init
        event_norm = self.header.run_card.get("event_norm", "")
        return from_les_houches(self, totals, init.cross_section, event_norm, init.strategy, announced)
