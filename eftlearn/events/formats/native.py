"""eftlearn's own event file, as a source of further cuts, observables and combinations."""

from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from eftlearn.events import file
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Chunk, Source, Totals, Weight, WeightScale, chunk_size
from eftlearn.events.sample import EventSample
from eftlearn.events.units import columns_in_gev

_MOST_CHUNK_EVENTS = 10 * CHUNK_EVENTS  # nothing is parsed, and each chunk opens the file again


class Native(Source):
    format = "eftlearn event file"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._header = self._read(slice(0))  # the names and the metadata, without an event
        self.processes = self._header.processes
        self.detector = self._header.metadata.get("detector", "unknown")

    def _read(self, rows: slice) -> EventSample:
        return EventSample(**file.read(self.path, rows))

    def columns(self) -> list[str]:
        return list(self._header.observables)

    def describe_weights(self) -> None:
        metadata = self._header.metadata
        self.weights = self._terms()
        self.warnings = list(metadata.get("warnings", ()))
        self.precise_range = metadata.get("precise_range", {})
        self.linear = metadata.get("order") == "linear"
        self.mixed_terms = metadata.get("mixed_terms", True)
        self.compares_nominal = False
        if self.linear:
            self.warn("its weights hold the linear terms only.")
        if self.options.replace and any(map(_lost_events, metadata.get("files", ()))):
            self.warn("was saved after a skim or cuts, which replace cannot redo. Give the files that it was made of.")
        self.from_data = metadata.get("from_data", {})
        known = metadata.get("variations", {})
        infos = {name: known.get(name, {"kind": "other"}) for name in self._header.variations}
        self.variations = {name: info for name, info in infos.items() if self.reads(name, info)}

    def _terms(self) -> list[Weight]:
        """The stored weights are the terms of the polynomial: products of two of 1, c_1, c_2, ..."""
        basis = self._header.basis
        if not basis.names:
            return []
        factors = [(), *((name,) for name in basis.names)]
        terms = zip(basis.labels, *basis.pairs, strict=True)
        return [Weight.of_term(label, factors[i] + factors[j]) for label, i, j in terms]

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        size = chunk_size(self._header.basis.n_terms, _MOST_CHUNK_EVENTS)
        for start in count(0, size):
            part = self._read(slice(start, start + size))
            if len(part) == 0:
                return
            yield Chunk(
                len(part),
                columns_in_gev(part.observables, self.options),
                nominal=part.terms[:, 0],
                weights=part.terms,
                variations={name: part.variations[name] for name in self.variations},
                process=part.process,
                stratum=part.stratum,
            )

    def normalisation(self, totals: Totals) -> WeightScale:
        records = self._header.metadata.get("files", ())
        if self.options.cross_section and any(map(_lost_events, records)):
            self.warn(
                "was saved after a skim or cuts, and cross_section is given to the events that are left. "
                "If it is the value before those, use k_factor instead."
            )
        return WeightScale(1.0, "the sum of the weights, as stored", totals.n, absolute=False)


def _lost_events(record: Mapping[str, Any]) -> bool:
    """Whether a skim or a cut removed events from one of the files that were read to make this one."""
    if not record["events"]:
        return False
    counts = [record["n_generated"], *record["passed"].values()]
    return min(counts) < max(counts)
