"""One file to one sample, normalised to its own cross section."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.streaming import GrowingTable
from eftlearn.errors import EftlearnError
from eftlearn.events.faults import NoEventsError, about
from eftlearn.events.formats import open_source
from eftlearn.events.observables.selection import Selector
from eftlearn.events.observables.user_function import function_digest
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.raw import Chunk, Source
from eftlearn.events.sample import EventSample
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
_CODE_PATTERNS = ("*.py", "common/*.py", "events/**/*.py", "machine/**/*.py", "problems/zw/*.py")
_CODE = [path for pattern in _CODE_PATTERNS for path in _PACKAGE.glob(pattern)]
_CODE_DIGEST = _digest(_CODE)


def read_file(path: Path, options: ReadOptions, selection: Selection) -> EventSample:
    """The selected events. The metadata says what was understood."""
    with about(path):
        if not options.cache or path.stat().st_size < _SMALLEST_CACHED:
            return _read(path, options, selection)
        key = _cache_key(path, options, selection)
        return cached("events", key, lambda: _read(path, options, selection), EventSample.save, EventSample.load)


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


def _read(path: Path, options: ReadOptions, selection: Selection) -> EventSample:
    source = open_source(path, options)
    source.describe_weights()
    selector = Selector(selection, source)
    chunks = source.chunks(weights=True)
    first = next(chunks, None)
    if first is None:
        return _without_events(source)

    weights = FileWeights(source, first)
    selected = _SelectedEvents(selector, weights, variation_names=list(source.variations))
    for chunk in chain([first], chunks):
        selected.add(chunk)

    terms = selected.terms.finish()
    totals = weights.finish(terms)
    if totals.sum == 0:
        raise EftlearnError("its weights sum to 0. Check the run that made it.")
    scale = normalise(source, totals)
    terms *= scale.factor
    record = {
        **_record_of(source),
        **weights.record(),
        "events": totals.n,
        "n_generated": scale.n_generated,
        "normalisation": scale.reason,
        "absolute": scale.absolute,
        "sm_cross_section": scale.generated_cross_section or totals.sm * scale.factor,
        "kept_cross_section": totals.sm * scale.factor,
        "passed": selector.passed,
        "detector": selector.detector,
    }
    return EventSample(
        selected.observables.finish(),
        terms,
        weights.basis.names,
        selected.variations.finish(),
        metadata=record,
        process=np.concatenate(selected.process) if selected.process else None,
        processes=source.processes,
        stratum=np.concatenate(selected.stratum) if selected.stratum else None,
    )


class _SelectedEvents:
    """The events that pass the selection, gathered chunk by chunk. Their weights are not yet normalised."""

    def __init__(self, selector: Selector, weights: FileWeights, variation_names: list[str]) -> None:
        self._selector = selector
        self._weights = weights
        self._variation_names = variation_names
        self.terms = GrowingTable()
        self.observables = _GrowingColumns()
        self.variations = _GrowingColumns()
        self.process: list[np.ndarray] = []
        self.stratum: list[np.ndarray] = []

    def add(self, chunk: Chunk) -> None:
        terms = self._weights.terms(chunk)
        observables, passes = self._selector(chunk)
        self._weights.look_for_leaks(chunk, terms, observables, passes)
        factors = self._weights.variations(chunk)

        n_passing = int(passes.sum())
        self.terms.append(terms[passes])
        self.observables.append(observables, n_passing)
        self.variations.append({name: factors[name][passes] for name in self._variation_names}, n_passing)
        if chunk.process is not None:
            self.process.append(chunk.process[passes])
        if chunk.stratum is not None:
            self.stratum.append(chunk.stratum[passes])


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
        "warnings": source.warnings,
    }


def _without_events(source: Source) -> EventSample:
    """A skim may keep no event. Those that it dropped still count in the normalisation of the other files."""
    if not (source.generated or source.options.sum_of_weights):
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
