"""MadMiner's HDF5 files. Their transforms and observable definitions are code, and are never read.

MadMiner calls each column of weights a benchmark. It is a point of the coefficients, or varies a nuisance parameter.
"""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from eftlearn.common.storage import read_hdf5
from eftlearn.errors import EftlearnError
from eftlearn.events.formats.tables.column_names import BOOKKEEPING
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import CHUNK_EVENTS, Chunk, Source, Totals, Weight, WeightScale, factors, require_finite
from eftlearn.events.units import columns_in_gev

_PRECISION = 5e-8  # that of the eight digits in the LHE files behind it


class MadMiner(Source):
    format = "MadMiner HDF5"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.compares_nominal = False
        with read_hdf5(path) as file:
            if "samples/weights" not in file or "observables/names" not in file:
                raise EftlearnError(
                    "is a MadMiner set-up file without events. Give the file saved after analysing the samples."
                )
            self._observables = _texts(file, "observables/names")
            self._benchmarks = _texts(file, "benchmarks/names")
            self._point_at_place = _points(file)
            self._variation_names = _variation_names(file)
            self._sampling_benchmarks = _optional(file, "samples/sampling_benchmarks")
            is_reference = _optional(file, "benchmarks/is_reference")
        self._nominal_place = 0 if is_reference is None else int(np.argmax(is_reference))
        self._variation_places: dict[str, int] = {}

    def columns(self) -> list[str]:
        return [name for name in self._observables if not BOOKKEEPING.fullmatch(name)]

    def describe_weights(self) -> None:
        self.precision = _PRECISION
        self.weights = [Weight(self._benchmarks[place], point) for place, point in self._point_at_place.items()]
        for place, benchmark in enumerate(self._benchmarks):
            name = self._variation_names.get(benchmark, benchmark)
            if place not in self._point_at_place and self.keeps(name):
                self._variation_places[name] = place
                self.variations[name] = {"kind": "other"}

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        with read_hdf5(self.path) as file:
            n_events = len(file["samples/weights"])
            share = self._share_of_sampling_benchmark(n_events)
            for start in range(0, n_events, CHUNK_EVENTS):
                rows = slice(start, start + CHUNK_EVENTS)
                stored = dict(zip(self._observables, file["samples/observations"][rows].T, strict=True))
                observables = columns_in_gev(stored, self.options)
                table = file["samples/weights"][rows] * share[rows, None]
                if weights:
                    require_finite(table, "A weight", start)
                nominal = table[:, self._nominal_place]
                variations = {name: factors(table[:, place], nominal) for name, place in self._variation_places.items()}
                yield Chunk(len(table), observables, nominal, table[:, list(self._point_at_place)], variations)

    def _share_of_sampling_benchmark(self, n_events: int) -> np.ndarray:
        """For each event, n_benchmark / n_signal, or 1 for background; (n,).

        The events sampled at each benchmark sum to the whole cross section, so the benchmarks are averaged.
        """
        share = np.ones(n_events)
        if self._sampling_benchmarks is None:  # an old file
            return share
        is_signal = self._sampling_benchmarks >= 0
        if is_signal.any():
            benchmark = self._sampling_benchmarks[is_signal]
            share[is_signal] = np.bincount(benchmark)[benchmark] / is_signal.sum()
        return share

    def normalisation(self, totals: Totals) -> WeightScale:
        return WeightScale(1.0, "the sum of the weights, with the sampling benchmarks averaged", totals.n)


def _points(file: h5py.File) -> dict[int, dict[str, float]]:
    """The benchmarks that are points of the coefficients, by their positions."""
    coefficients = _texts(file, "parameters/names")
    values = file["benchmarks/values"][:]
    is_nuisance = _optional(file, "benchmarks/is_nuisance")
    places = range(len(values)) if is_nuisance is None else np.flatnonzero(is_nuisance == 0).tolist()
    return {place: dict(zip(coefficients, values[place].tolist(), strict=True)) for place in places}


def _variation_names(file: h5py.File) -> dict[str, str]:
    """For each benchmark of a nuisance parameter, a name such as `scale_up`."""
    nuisances = _texts(file, "nuisance_parameters/names")
    names = {}
    for side, suffix in (("positive", "up"), ("negative", "down")):
        benchmarks = _texts(file, f"nuisance_parameters/benchmark_{side}")
        for nuisance, benchmark in zip(nuisances, benchmarks, strict=False):
            names[benchmark] = f"{nuisance}_{suffix}"
    return names


def _optional(file: h5py.File, name: str) -> np.ndarray | None:
    return file[name][:] if name in file else None


def _texts(file: h5py.File, name: str) -> list[str]:
    if name not in file:
        return []
    return [text.decode("utf-8", "replace") for text in file[name][:]]
