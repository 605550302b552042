"""One file to one sample, normalised to its own cross section."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.streaming import GrowingTable
from eftlearn.errors import EftlearnError
from eftlearn.events.faults import NoEventsError, about
from eftlearn.events.formats import open_source
from eftlearn.events.formats.measured import Measured
from eftlearn.events.formats.native import Native
from eftlearn.events.formats.table import Table
from eftlearn.events.identity import NUMBER, POSITION, event_numbers
from eftlearn.events.observables import language
from eftlearn.events.observables.selection import Selected, Selector
from eftlearn.events.observables.user_function import function_digest
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.raw import Chunk, Source
from eftlearn.events.sample import EventSample
from eftlearn.events.units import doubts_of_unconverted, doubts_of_unit, typical_energy
from eftlearn.events.weights.file_weights import FileWeights
from eftlearn.events.weights.normalisation import normalise
from eftlearn.machine.cache import cached

_SMALLEST_CACHED = 2**20  # bytes; a smaller file is parsed too quickly to be worth an entry
_HASHED_AT_ONCE = 2**20  # bytes; a parameter card may come inside an LHE file of any size


def _digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        with path.open("rb") as stream:
            while block := stream.read(_HASHED_AT_ONCE):
                digest.update(block)
    return digest.hexdigest()


# A cache entry is only as good as the code that made it: the code as it was imported, whatever is on disk later.
_PACKAGE = Path(__file__).parents[1]
_CODE_PATTERNS = ("*.py", "common/*.py", "events/**/*.py", "machine/**/*.py", "problems/*.py", "problems/zw/*.py")
_CODE = [path for pattern in _CODE_PATTERNS for path in _PACKAGE.glob(pattern)]
_CODE_DIGEST = _digest(_CODE)


def read_file(path: Path, options: ReadOptions, selection: Selection, identified: bool = False) -> EventSample:
    """The selected events. The metadata says what was understood.

    Args:
        identified: Whether the observables also get the columns `POSITION` and `NUMBER`.
    """
    read = partial(_read, path, options, selection, identified)
    with about(path):
        if not options.cache or path.stat().st_size < _SMALLEST_CACHED:
            return read()
        key = [*_cache_key(path, options, selection), identified]
        return cached("events", key, read, EventSample.save, EventSample.load)


def _cache_key(path: Path, options: ReadOptions, selection: Selection) -> list[Any]:
    """All that the result depends on: the code, the file, the options, the cards and the user's function."""
    status = path.stat()
    settings = [{**asdict(options), "workers": None}, asdict(selection)]
    cards = [Path(card) for card in (options.card, options.param_card) if card]
    return [
        _CODE_DIGEST,
        [str(path), str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns],
        json.dumps(settings, default=repr),  # as text, since the order of a dictionary's entries matters
        [_digest([card]) for card in cards if card.is_file()],
        selection.function and function_digest(selection.function),
    ]


def _read(path: Path, options: ReadOptions, selection: Selection, identified: bool) -> EventSample:
    source = _described_source(path, options)
    selector = Selector(selection, source)
    chunks = source.chunks(weights=True)
    first = next(chunks, None)
    if first is None:
        return _without_events(source)

    energy = typical_energy(first.names, options)
    source.warnings += doubts_of_unit(energy, first.names, options)
    weights = FileWeights(source, first)
    selected = _SelectedEvents(selector, weights, identified)
    for chunk in chain([first], chunks):
        selected.add(chunk)
    source.warnings += selector.seen.replacer.doubts()

    observables = selected.observables.finish()
    source.warnings += doubts_of_unconverted(observables, first.names, options)
    terms = selected.terms.finish()
    record = _normalise(terms, weights)
    if selected.k_factors:
        terms *= np.concatenate(selected.k_factors)[:, None]
    record |= {
        **_record_of(source),
        **weights.record(),
        "passed": selector.passed,
        "detector": selector.detector,
        "typical_energy": energy,
    }
    return EventSample(
        observables,
        terms,
        weights.basis.names,
        selected.variations.finish(),
        metadata=record,
        process=np.concatenate(selected.process) if selected.process else None,
        processes=source.processes,
        stratum=np.concatenate(selected.stratum) if selected.stratum else None,
    )


def _normalise(terms: np.ndarray, weights: FileWeights) -> dict[str, Any]:
    """Bring the `terms` of the selected events, (n, T), to pb in place. Gives the metadata that says how."""
    totals = weights.finish(terms)
    if totals.sum == 0:
        raise EftlearnError("its weights sum to 0. Check the run that made it.")
    scale = normalise(weights.source, totals)
    terms *= scale.factor
    return {
        "events": totals.n,
        "n_generated": scale.n_generated,
        "normalisation": scale.reason,
        "absolute": scale.absolute,
        "sm_cross_section": scale.generated_cross_section or totals.sm * scale.factor,
        "kept_cross_section": totals.sm * scale.factor,
    }


def _described_source(path: Path, options: ReadOptions) -> Source:
    source = open_source(path, options)
    if options.data_luminosity and not isinstance(source, Table | Native):
        source = Measured(source)
    source.describe_weights()
    if options.data_luminosity and source.weights:
        raise EftlearnError("has EFT weights, so it holds no measured events. Leave out the option data_luminosity.")
    weight_columns = {name.lower() for name in source.weight_columns()}
    for name in options.replace or ():
        if name.lower() in weight_columns:
            raise EftlearnError(
                f"{name} is a weight, which replace does not change. Use the option weight or k_factor, or "
                "systematics.shapes."
            )
    return source


class _SelectedEvents:
    """The events that pass the selection, gathered chunk by chunk. Their weights are not yet normalised."""

    def __init__(self, selector: Selector, weights: FileWeights, identified: bool) -> None:
        self._selector = selector
        self._weights = weights
        self._identified = identified
        self._k_factor = weights.source.options.k_factor
        self.k_factors: list[np.ndarray] = []
        self.terms = GrowingTable()
        self.observables = _GrowingColumns()
        self.variations = _GrowingColumns()
        self.process: list[np.ndarray] = []
        self.stratum: list[np.ndarray] = []

    def add(self, chunk: Chunk) -> None:
        n_before = self._weights.n
        terms = self._weights.terms(chunk)
        selected = self._selector(chunk)
        passes = selected.keep
        self._weights.look_for_leaks(chunk, terms, selected.columns, passes)
        self._weights.heavy_events.add(chunk, terms, passes)
        factors = self._weights.variations(chunk)
        observables = dict(selected.columns)
        if self._identified:
            observables[POSITION] = n_before + np.flatnonzero(passes)
            observables[NUMBER] = event_numbers(chunk.names, chunk.n)[passes]
        if isinstance(self._k_factor, str):
            self.k_factors.append(_k_factors(self._k_factor, selected, n_before))

        n_passing = int(passes.sum())
        self.terms.append(terms[passes])
        self.observables.append(observables, n_passing)
        self.variations.append({name: factor[passes] for name, factor in factors.items()}, n_passing)
        if chunk.process is not None:
            self.process.append(chunk.process[passes])
        if chunk.stratum is not None:
            self.stratum.append(chunk.stratum[passes])


def _k_factors(expression: str, selected: Selected, n_before: int) -> np.ndarray:
    """Those of the events that pass, in a chunk that follows `n_before` events."""
    try:
        values = language.column(expression, selected.names, len(selected.keep))
    except EftlearnError as error:
        raise EftlearnError(f"k_factor: {error}") from None
    is_allowed = np.isfinite(values) & (values >= 0)
    wrong = np.flatnonzero(selected.keep & ~is_allowed)
    if len(wrong):
        raise EftlearnError(
            f"k_factor is {values[wrong[0]]:g} in event {n_before + wrong[0] + 1}. Give {expression!r} a value of 0 or "
            "more in every event that passes the cuts, with max or default."
        )
    return values[selected.keep]


class _GrowingColumns:
    """Named columns, of which there may be none, in one `GrowingTable`."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._table = GrowingTable()

    def append(self, columns: Mapping[str, np.ndarray], n_rows: int) -> None:
        self._names = list(columns)
        by_column = np.array(list(columns.values()), float).reshape(len(columns), n_rows)
        self._table.append(by_column.T)

    def finish(self) -> dict[str, np.ndarray]:
        return dict(zip(self._names, self._table.finish().T, strict=True))


def _record_of(source: Source) -> dict[str, Any]:
    """The part of a file's metadata that needs no event."""
    return {
        "path": str(source.path),
        "format": source.format,
        "generated_sum": source.generated.sum if source.generated else None,
        "settings": source.settings,
        "variations": source.variations,
        "from_data": source.from_data,
        "is_from_data": source.options.is_from_data,
        "k_factor_varies": isinstance(source.options.k_factor, str),
        "warnings": source.warnings,
    }


def _without_events(source: Source) -> EventSample:
    """A skim may keep no event. Those that it dropped still count in the normalisation of the other files."""
    if not (source.generated or source.options.has_parts):
        raise NoEventsError("holds no events. Check the run that made it.")
    record = {
        **_record_of(source),
        "events": 0,
        "sm_cross_section": 0.0,
        "kept_cross_section": 0.0,
        "absolute": False,
        "n_generated": source.generated.count if source.generated else 0,
    }
    return EventSample({}, np.zeros((0, 1)), (), metadata=record)
