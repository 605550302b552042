"""The reader of HepMC files."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.clustering.objects import showered_collections
from eftlearn.events.formats.hepmc import names
from eftlearn.events.formats.hepmc.cross_section import Stated
from eftlearn.events.formats.hepmc.eft_weights import named_weights, unnamed_weights
from eftlearn.events.formats.hepmc.events import VERSION_2, Event, read_hepmc, record_of
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Chunk, Source, Totals, WeightScale, factors, require_finite
from eftlearn.events.weights.normalisation import from_stated

_CHUNK_PARTICLES = 2**20
_PEEKED = 50
_SAME_SCALE = 0.02  # by which the variation with central scales may differ from the nominal weight


class HepMC(Source):
    format = "HepMC"
    detector = "none"

    def __init__(self, path: Path, options: ReadOptions, listing: bytes) -> None:
        super().__init__(path, options)
        self._listing = listing
        self._first = list(islice(read_hepmc(path, listing), _PEEKED))
        self.identical_beams = self._first[0].identical_beams() if self._first else None
        self._names: list[str] = []
        self._nominal = 0
        self._places: list[int] = []  # of the EFT weights
        self._varied: dict[str, int] = {}
        self._central, self._rescaled = 0, list[int]()  # a weight on another scale, and those that share it
        self._stated = Stated()

    def describe_weights(self) -> None:
        if not self._first:
            return
        self._names = list(self._first[0].names)
        # Unnamed weights are numbered, and version 2 sorts those numbers as text.
        if unnamed := set(self._names) == set(map(str, range(len(self._names)))):
            self._names.sort(key=int)
        self._nominal = self._find_nominal()
        placed = (
            unnamed_weights(self, len(self._names), self._nominal)
            if unnamed
            else named_weights(self, self._names, self._nominal, self._listing == VERSION_2)
        )
        self._places, self.weights = [place for place, _ in placed], [weight for _, weight in placed]
        self._describe_variations(self._table(self._first, 0))

    def _find_nominal(self) -> int:
        if (place := names.find_nominal(self._names, self.options.weight)) is not None:
            return place
        if self._listing == VERSION_2:
            raise EftlearnError(
                f"none of its weights has the name of a nominal one: {first_few(self._names)}. "
                "Name it with the option weight."
            )
        self.warn(f"its first weight, {self._names[0]}, is taken for the nominal one. Confirm with the option weight.")
        return 0

    def _describe_variations(self, table: np.ndarray) -> None:
        """`table` has the weights of the first events."""
        nominal, used = self._names[self._nominal], {self._nominal, *self._places}
        places = [p for p, name in enumerate(self._names) if p not in used and names.may_be_variation(name)]
        labels = [names.label(self._names[place], nominal) for place in places]
        from_lhe = [place for place in self._places if place != self._nominal]
        for place, label, (name, info) in zip(places, labels, names.variations(labels), strict=True):
            from_lhe += [place] * (name != label)
            if name in self.variations:
                name, info = self._names[place], {**info, "kind": "other"}
            if self.keeps(name):
                self._varied[name], self.variations[name] = place, info
        if names.named_by_pythia(labels) and any(info["kind"] == "scale" for info in self.variations.values()):
            self.warn(
                "Pythia names scale weights by their LHE ids alone, taking 1002 for muF = 2 and 1004 for muR = 2. "
                "Compare with the LHE header: for aMC@NLO 3.5, muR and muF are swapped."
            )
        if (central := names.central_variation(labels)) is not None:
            weighted = table[table[:, self._nominal] != 0]
            ratio = np.median(weighted[:, places[central]] / weighted[:, self._nominal]) if len(weighted) else 1
            if abs(ratio - 1) > _SAME_SCALE:
                self._central, self._rescaled = places[central], from_lhe
                self.warn(
                    f"{labels[central]} is {ratio:.3g} times the nominal weight, {nominal}. "
                    "Scale, PDF and EFT weights are taken relative to the first."
                )

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        first = 0
        self._stated = Stated(is_running_sum=any(map(names.merging_scale, self._names)))
        trials = next((place for place, name in enumerate(self._names) if names.is_trials(name)), None)
        for events in _batches(read_hepmc(self.path, self._listing)):
            collections = Lazy(showered_collections(partial(record_of, events)))
            if not events[0].has_units:
                self.warn("states no units, so its momenta are taken to be in GeV.")
            if weights:
                table = self._table(events, first)
                nominal = table[:, self._nominal]
                table[:, self._rescaled] *= factors(nominal, table[:, self._central])[:, None]
                self._stated.add(events, nominal, None if trials is None else table[:, trials])
                variations = {name: factors(table[:, place], nominal) for name, place in self._varied.items()}
                yield Chunk(len(events), collections, nominal, table[:, self._places], variations)
            else:
                yield Chunk(len(events), collections)
            first += len(events)

    def _table(self, events: Sequence[Event], first: int) -> np.ndarray:
        """The weights, (n, k), in the order of the first event's names."""
        table = np.empty((len(events), len(self._names)))
        known, order = None, []
        for row, event in enumerate(events):
            if event.names is not known:
                known, places = event.names, {name: place for place, name in enumerate(event.names)}
                if differing := sorted(places.keys() ^ set(self._names)):
                    raise EftlearnError(
                        f"only one of events 1 and {first + row + 1} has the weight {differing[0]}. Shower them again."
                    )
                order = [places[name] for name in self._names]
            table[row] = event.weights[order]
        require_finite(table[:, [self._nominal, *self._places, *self._varied.values()]], "A weight", first)
        return table

    def normalisation(self, totals: Totals) -> WeightScale:
        return from_stated(
            self, totals, self._stated.cross_section, "the cross section of the last event", self._stated.trials
        )


def _batches(events: Iterator[Event]) -> Iterator[list[Event]]:
    batch: list[Event] = []
    particles = 0
    for event in events:
        batch.append(event)
        particles += event.particles.shape[1]
        if particles >= _CHUNK_PARTICLES or len(batch) == CHUNK_EVENTS:
            yield batch
            batch, particles = [], 0
    if batch:
        yield batch
