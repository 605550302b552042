"""eftlearn's own event file, as a source of further cuts, observables and combinations."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from eftlearn.events import file
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Chunk, Source, Totals, Weight, WeightScale, chunk_size
from eftlearn.events.sample import EventSample


class Native(Source):
    format = "eftlearn event file"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.empty = EventSample(**file.read(path, slice(0)))
        self.processes = self.empty.processes
        self.detector = self.empty.metadata.get("detector", "unknown")

    def columns(self) -> list[str]:
        return list(self.empty.observables)

    def describe_weights(self) -> None:
        basis = self.empty.basis
        factors = [(), *((name,) for name in basis.names)]
        if basis.names:
            pairs = zip(basis.labels, *basis.pairs, strict=True)
            self.weights = [Weight.of_term(label, factors[i] + factors[j]) for label, i, j in pairs]
        self.warnings = list(self.empty.metadata.get("warnings", ()))
        self.precise_range = self.empty.metadata.get("precise_range", {})
        self.linear = self.empty.metadata.get("order") == "linear"
        self.mixed_terms = self.empty.metadata.get("mixed_terms", True)
        self.compares_nominal = False
        if self.linear:
            self.warn("its weights hold the linear terms only.")
        known = self.empty.metadata.get("variations", {})
        self.variations = {
            name: known.get(name, {"kind": "other"}) for name in self.empty.variations if self.keeps(name)
        }

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        start, size = 0, chunk_size(self.empty.basis.n_terms, 10 * CHUNK_EVENTS)
        while len(part := EventSample(**file.read(self.path, slice(start, start + size)))):
            varied = {name: part.variations[name] for name in self.variations}
            yield Chunk(len(part), part.observables, part.terms[:, 0], part.terms, varied, part.process)
            start += size

    def normalisation(self, totals: Totals) -> WeightScale:
        if self.options.cross_section and _is_selected(self.empty.metadata.get("files", ())):
            self.warn(
                "was saved after a skim or cuts, and cross_section is given to the events that are left. "
                "If it is the value before those, use k_factor instead."
            )
        return WeightScale(1.0, "the sum of the weights, as stored", totals.n, absolute=False)


def _is_selected(files: Iterable[Mapping[str, Any]]) -> bool:
    return any(
        min(counts := [record["n_generated"], *record["passed"].values()]) < max(counts)
        for record in files
        if record["events"]
    )
