"""One file to one sample, normalised to its own cross section."""

import hashlib
import json
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.streaming import GrowingTable
from eftlearn.errors import EftlearnError
from eftlearn.events.faults import NoEventsError, about
from eftlearn.events.formats import open_source
from eftlearn.events.observables.selection import Selector, function_digest
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.raw import Source
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.file_weights import FileWeights
from eftlearn.events.weights.normalisation import normalise
from eftlearn.machine.cache import cached

_SMALLEST_CACHED = 2**20


def read_file(path: Path, options: ReadOptions, selection: Selection) -> EventSample:
    """The selected events. The metadata says what was understood."""
    with about(path):
        status = path.stat()
        if not options.cache or status.st_size < _SMALLEST_CACHED:
            return _read(path, options, selection)
        cards = [Path(card) for card in (options.card, options.param_card) if card]
        key = [
            _CODE_DIGEST,
            [str(path), str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns],
            json.dumps([{**asdict(options), "workers": None}, asdict(selection)], default=repr),  # order matters
            [_digest([card]) for card in cards if card.is_file()],
            selection.function and function_digest(selection.function),
        ]
        return cached("events", key, lambda: _read(path, options, selection), EventSample.save, EventSample.load)


def _digest(paths: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        with path.open("rb") as stream:
            while block := stream.read(2**20):
                digest.update(block)
    return digest.hexdigest()


# A cache entry is only as good as the code that made it: the code as it was imported, whatever is on disk later.
_PATTERNS = ("*.py", "common/*.py", "events/**/*.py", "machine/**/*.py", "problems/zw/*.py")
_CODE = [path for pattern in _PATTERNS for path in Path(__file__).parents[1].glob(pattern)]
_CODE_DIGEST = _digest(_CODE)


def _read(path: Path, options: ReadOptions, selection: Selection) -> EventSample:
    source = open_source(path, options)
    source.describe_weights()
    selector = Selector(selection, source)
    chunks = source.chunks(weights=True)
    if (first := next(chunks, None)) is None:
        return _without_events(source)
    weights = FileWeights(source, first)
    terms, variations, observables = GrowingTable(), GrowingTable(), GrowingTable()
    varied = list(source.variations)
    process: list[np.ndarray] = []
    for chunk in chain([first], chunks):
        fitted = weights.terms(chunk)
        columns, keep = selector(chunk)
        weights.look_for_leaks(chunk, fitted, columns, keep)
        terms.append(fitted[keep])
        if chunk.process is not None:
            process.append(chunk.process[keep])
        factors, n_kept = weights.variations(chunk), int(keep.sum())
        observables.append(np.array(list(columns.values()), float).reshape(len(columns), n_kept).T)
        variations.append(np.array([factors[name][keep] for name in varied]).reshape(len(varied), n_kept).T)
    joined = terms.finish()
    totals = weights.finish(joined)
    if totals.sum == 0:
        raise EftlearnError("its weights sum to 0. Check the run that made it.")
    scale = normalise(source, totals)
    joined *= scale.factor
    record = {
        **_record(source),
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
        dict(zip(columns, observables.finish().T, strict=True)),
        joined,
        weights.basis.names,
        dict(zip(varied, variations.finish().T, strict=True)),
        metadata=record,
        process=np.concatenate(process) if process else None,
        processes=source.processes,
    )


def _record(source: Source) -> dict[str, Any]:
    return {
        "path": str(source.path),
        "format": source.format,
        "generated_sum": source.generated and source.generated.sum,
        "settings": source.settings,
        "variations": source.variations,
        "warnings": source.warnings,
    }


def _without_events(source: Source) -> EventSample:
    """A skim may keep no event. Those that it dropped still count in the normalisation of the other files."""
    if not (source.generated or source.options.sum_of_weights):
        raise NoEventsError("holds no events. Check the run that made it.")
    sizes = {"events": 0, "sm_cross_section": 0.0, "kept_cross_section": 0.0, "absolute": False}
    record = {**_record(source), **sizes, "n_generated": source.generated.count if source.generated else 0}
    return EventSample({}, np.zeros((0, 1)), (), metadata=record)
