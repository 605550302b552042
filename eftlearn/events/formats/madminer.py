"""MadMiner's HDF5 files. Their transforms and observable definitions are code, and are never read."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.tables.column_names import BOOKKEEPING
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Chunk, Source, Totals, Weight, WeightScale, factors, require_finite


class MadMiner(Source):
    format = "MadMiner HDF5"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with h5py.File(path, "r", locking=False) as file:
            if "samples/weights" not in file or "observables/names" not in file:
                raise EftlearnError(
                    "is a MadMiner set-up file without events. Give the file saved after analysing the samples."
                )
            self.observables = _texts(file, "observables/names")
            parameters, self.benchmarks = _texts(file, "parameters/names"), _texts(file, "benchmarks/names")
            values = file["benchmarks/values"][:]
            nuisance = file["benchmarks/is_nuisance"][:] if "benchmarks/is_nuisance" in file else np.zeros(len(values))
            self.physical = np.flatnonzero(nuisance == 0)
            self.points = [dict(zip(parameters, values[i].tolist(), strict=True)) for i in self.physical]
            self.sampled = file["samples/sampling_benchmarks"][:] if "samples/sampling_benchmarks" in file else None
            reference = file["benchmarks/is_reference"][:] if "benchmarks/is_reference" in file else [0]
            self.reference = int(np.argmax(reference))
            self.labels = {}
            for side, suffix in (("positive", "up"), ("negative", "down")):
                names = _texts(file, "nuisance_parameters/names")
                for name, benchmark in zip(names, _texts(file, f"nuisance_parameters/benchmark_{side}"), strict=False):
                    self.labels[benchmark] = f"{name}_{suffix}"
        self._varied: dict[str, int] = {}
        self.compares_nominal = False

    def columns(self) -> list[str]:
        return [name for name in self.observables if not BOOKKEEPING.fullmatch(name)]

    def describe_weights(self) -> None:
        self.precision = 5e-8  # that of the LHE files behind it
        self.weights = [Weight(self.benchmarks[i], point) for i, point in zip(self.physical, self.points, strict=True)]
        for place, benchmark in enumerate(self.benchmarks):
            name = self.labels.get(benchmark, benchmark)
            if place not in self.physical and self.keeps(name):
                self._varied[name], self.variations[name] = place, {"kind": "other"}

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        with h5py.File(self.path, "r", locking=False) as file:
            n = len(file["samples/weights"])
            share = np.ones(n)
            if self.sampled is not None and (signal := self.sampled >= 0).any():
                # The events sampled at each benchmark sum to the whole cross section.
                share[signal] = np.bincount(self.sampled[signal])[self.sampled[signal]] / signal.sum()
            for start in range(0, n, CHUNK_EVENTS):
                rows = slice(start, start + CHUNK_EVENTS)
                names = dict(zip(self.observables, file["samples/observations"][rows].T, strict=True))
                table = file["samples/weights"][rows] * share[rows, None]
                if weights:
                    require_finite(table, "A weight", start)
                nominal = table[:, self.reference]
                varied = {name: factors(table[:, place], nominal) for name, place in self._varied.items()}
                yield Chunk(len(table), names, nominal, table[:, self.physical], varied)

    def normalisation(self, totals: Totals) -> WeightScale:
        return WeightScale(1.0, "the sum of the weights, with the sampling benchmarks averaged", totals.n)


def _texts(file: h5py.File, name: str) -> list[str]:
    return [text.decode("utf-8", "replace") for text in file[name][:]] if name in file else []
