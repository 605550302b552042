"""The reader of HepMC files."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.clustering.objects import showered_collections
from eftlearn.events.formats.hepmc import names, variations
from eftlearn.events.formats.hepmc.cross_section import Stated
from eftlearn.events.formats.hepmc.eft_weights import named_weights, unnamed_weights
from eftlearn.events.formats.hepmc.event import Event, record_of
from eftlearn.events.formats.hepmc.parsing import VERSION_2, read_hepmc
from eftlearn.events.observables.particles import Lazy, Particles
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Chunk, Source, Totals, WeightScale, factors, require_finite
from eftlearn.events.units import record_in_gev
from eftlearn.events.weights.normalisation import from_stated

_CHUNK_PARTICLES = 2**20  # about 60 MB; a showered event has thousands, so counting events would not bound a chunk
_EVENTS_PEEKED = 50  # enough for the median ratio of two weights
_SAME_SCALE = 0.02  # by which the variation with central scales may differ from the nominal weight


class _Rescaling(NamedTuple):
    """The weights at `places` came from the LHE file in other units, in which `central` is the nominal weight."""

    central: int
    places: list[int]


class HepMC(Source):
    """A weight's place is its position among those of the first event."""

    format = "HepMC"
    detector = "none"

    def __init__(self, path: Path, options: ReadOptions, listing: bytes) -> None:
        super().__init__(path, options)
        self._listing = listing
        self._first_events = list(islice(read_hepmc(path, listing), _EVENTS_PEEKED))
        self.identical_beams = self._first_events[0].identical_beams() if self._first_events else None
        self._names: list[str] = []
        self._nominal_place = 0
        self._eft_places: list[int] = []
        self._variation_places: dict[str, int] = {}
        self._rescaling: _Rescaling | None = None
        self._stated = Stated()

    def describe_weights(self) -> None:
        if not self._first_events:
            return
        self._names = list(self._first_events[0].names)
        # Unnamed weights are numbered, and version 2 sorts those numbers as text.
        are_unnamed = set(self._names) == {str(place) for place in range(len(self._names))}
        if are_unnamed:
            self._names.sort(key=int)
        self._nominal_place = self._find_nominal()
        if are_unnamed:
            placed = unnamed_weights(self, len(self._names), self._nominal_place)
        else:
            placed = named_weights(self, self._names, self._nominal_place, are_sorted=self._listing == VERSION_2)
        self._eft_places = [place for place, _ in placed]
        self.weights = [weight for _, weight in placed]

        first_weights = self._table(self._first_events, first=0)
        labels = self._labels_of_other_weights()
        scale_and_pdf_places = self._describe_variations(labels)
        self._rescaling = self._find_rescaling(first_weights, labels, scale_and_pdf_places)

    def _find_nominal(self) -> int:
        place = names.find_nominal(self._names, self.options.weight)
        if place is not None:
            return place
        if self._listing == VERSION_2:  # which sorts them, so that the first is any
            raise EftlearnError(
                f"none of its weights has the name of a nominal one: {first_few(self._names)}. "
                "Name it with the option weight."
            )
        self.warn(f"its first weight, {self._names[0]}, is taken for the nominal one. Confirm with the option weight.")
        return 0

    def _labels_of_other_weights(self) -> dict[int, str]:
        """Of those that may be variations, by their places."""
        nominal_name = self._names[self._nominal_place]
        used = {self._nominal_place, *self._eft_places}
        return {
            place: names.label(name, nominal_name)
            for place, name in enumerate(self._names)
            if place not in used and names.may_be_variation(name)
        }

    def _describe_variations(self, labels: dict[int, str]) -> list[int]:
        """Gives the places of all scale and PDF weights, whether they are kept or not."""
        texts = list(labels.values())
        scale_and_pdf_places = []
        for place, variation in zip(labels, variations.describe(texts), strict=True):
            if variation.name != labels[place]:  # only those are renamed
                scale_and_pdf_places.append(place)
            if variation.name in self.variations:
                variation = variation.as_other(self._names[place])
            if self.reads(variation.name, variation.info):
                self._variation_places[variation.name] = place
                self.variations[variation.name] = variation.info
        keeps_scales = any(info["kind"] == "scale" and self.keeps(name) for name, info in self.variations.items())
        if keeps_scales and variations.named_by_pythia(texts):
            self.warn(
                "Pythia names scale weights by their LHE ids alone, taking 1002 for muF = 2 and 1004 for muR = 2. "
                "Compare with the LHE header: for aMC@NLO 3.5, muR and muF are swapped."
            )
        return scale_and_pdf_places

    def _find_rescaling(
        self, table: np.ndarray, labels: dict[int, str], scale_and_pdf_places: list[int]
    ) -> _Rescaling | None:
        """The weight with the central scales should equal the nominal one in the first events, `table`, (n, k)."""
        position = variations.find_central(list(labels.values()))
        weighted = table[table[:, self._nominal_place] != 0]
        if position is None or not len(weighted):
            return None
        central = list(labels)[position]
        ratio = np.median(weighted[:, central] / weighted[:, self._nominal_place])
        if abs(ratio - 1) > _SAME_SCALE:
            self.warn(
                f"{labels[central]} is {ratio:.3g} times the nominal weight, {self._names[self._nominal_place]}. "
                "Scale, PDF and EFT weights are taken relative to the first."
            )
            eft_places = [place for place in self._eft_places if place != self._nominal_place]
            return _Rescaling(central, eft_places + scale_and_pdf_places)
        return None

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        from_madgraph = any(map(names.merging_scale, self._names))
        self._stated = Stated(is_running_sum=from_madgraph)
        first = 0
        for events in _batches(read_hepmc(self.path, self._listing)):
            numbers = partial(np.array, [event.number for event in events], float)
            collections = Lazy({**showered_collections(self._record(events)), "event_number": numbers})
            yield self._chunk_with_weights(events, collections, first) if weights else Chunk(len(events), collections)
            first += len(events)

    def _record(self, events: Sequence[Event]) -> Callable[[], Particles]:
        """The parser has converted momenta that are said to be in MeV. The option corrects those that are not."""
        record = partial(record_of, events)
        if events[0].unit is None and not self.options.energy_unit:
            self.warn("states no units, so its momenta are taken to be in GeV.")
        if events[0].unit != "MEV":
            return partial(record_in_gev, record, self.options)
        if self.options.energy_unit not in (None, "MeV"):
            self.warn("states that its momenta are in MeV, so the option energy_unit is not applied to it.")
        return record

    def _chunk_with_weights(self, events: Sequence[Event], collections: Lazy, first: int) -> Chunk:
        table = self._table(events, first)
        nominal = table[:, self._nominal_place]
        if self._rescaling is not None:
            table[:, self._rescaling.places] *= factors(nominal, table[:, self._rescaling.central])[:, None]
        trials_place = names.find_trials(self._names)
        self._stated.add(events, nominal, None if trials_place is None else table[:, trials_place])
        varied = {name: factors(table[:, place], nominal) for name, place in self._variation_places.items()}
        return Chunk(len(events), collections, nominal, table[:, self._eft_places], varied)

    def _table(self, events: Sequence[Event], first: int) -> np.ndarray:
        """The weights, (n, k), of the events after the first `first`, in the order of the first event's names."""
        table = np.empty((len(events), len(self._names)))
        latest_names = None
        for row, event in enumerate(events):
            if event.names is not latest_names:
                latest_names = event.names
                order = self._order_in(event, number=first + row + 1)
            table[row] = event.weights[order]
        used = [self._nominal_place, *self._eft_places, *self._variation_places.values()]
        require_finite(table[:, used], "A weight", first)
        return table

    def _order_in(self, event: Event, number: int) -> list[int]:
        """Where this event has each weight of the first one."""
        positions = {name: position for position, name in enumerate(event.names)}
        in_one_only = positions.keys() ^ set(self._names)
        if in_one_only:
            raise EftlearnError(
                f"only one of events 1 and {number} has the weight {min(in_one_only)}. Shower them again."
            )
        return [positions[name] for name in self._names]

    def normalisation(self, totals: Totals) -> WeightScale:
        return from_stated(
            self, totals, self._stated.cross_section, "the cross section of the last event", self._stated.trials
        )


def _batches(events: Iterator[Event]) -> Iterator[list[Event]]:
    batch: list[Event] = []
    n_particles = 0
    for event in events:
        batch.append(event)
        n_particles += event.n_particles
        if n_particles >= _CHUNK_PARTICLES or len(batch) == CHUNK_EVENTS:
            yield batch
            batch = []
            n_particles = 0
    if batch:
        yield batch
