"""Thinning from one Les Houches file to another.

The input is read twice: for its weights, and then for the text of the kept events. In between, the terms wait in a
nameless file beside the output, so the memory does not grow with the input.
"""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.storage import replacing
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.compression import create_bytes
from eftlearn.events.faults import about
from eftlearn.events.formats import open_source
from eftlearn.events.formats.lhe.rewritten_events import chosen_events
from eftlearn.events.formats.lhe.rewritten_header import WeightedEvents, weighted_header
from eftlearn.events.formats.lhe.source import Lhe
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk
from eftlearn.events.thinning.draw import ThinningSummary, check_request, draw
from eftlearn.events.weights.file_weights import FileWeights
from eftlearn.events.weights.normalisation import normalise

# The options of reading that say what the weights mean. The others would have to change the file.
OPTIONS = (
    "card",
    "param_card",
    "points",
    "terms",
    "generation_point",
    "offset",
    "weight_order",
    "combinations",
    "coefficients",
    "order",
    "mixed_terms",
    "tolerance",
    "normalisation",
)


class ThinnedFile(NamedTuple):
    """The cross sections are those of the nominal weights, in pb."""

    summary: ThinningSummary
    cross_section_before: float
    cross_section: float


class _Choice(NamedTuple):
    """The n kept events.

    Attributes:
        rows: Their positions in the file, (n,).
        factors: On their weights, (n,), such that the mean of the new ones is the cross section in pb.
        nominal: Their new nominal weights, (n,).
    """

    rows: np.ndarray
    factors: np.ndarray
    nominal: np.ndarray
    cross_section_before: float
    summary: ThinningSummary


class _Spool:
    """The nominal weights and the terms of all events, on disk, to be read in blocks any number of times."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._n_blocks = 0

    def append(self, nominal: np.ndarray, terms: np.ndarray) -> None:
        np.save(self._stream, np.column_stack([nominal, terms]))
        self._n_blocks += 1

    def terms(self, zeroed: np.ndarray) -> Iterator[np.ndarray]:
        """Blocks (m, T), with 0 for the terms that are `zeroed`, (T,)."""
        for block in self._blocks():
            yield np.where(zeroed, 0.0, block[:, 1:])

    def nominal(self, rows: np.ndarray) -> np.ndarray:
        """Of the events at the rising `rows`, (n,)."""
        found = []
        first = 0
        for block in self._blocks():
            start, stop = np.searchsorted(rows, [first, first + len(block)])
            found.append(block[rows[start:stop] - first, 0])
            first += len(block)
        return np.concatenate(found)

    def _blocks(self) -> Iterator[np.ndarray]:
        self._stream.seek(0)
        for _ in range(self._n_blocks):
            yield np.load(self._stream)


def thin_lhe(path: Path, target: Path, n: int, seed: int, options: Mapping[str, Any]) -> ThinnedFile:
    """Write about n of the file's events to `target`, all or nothing. Its suffix chooses the compression.

    Args:
        options: Those of `ReadOptions` that `OPTIONS` names.
    """
    n, seed = check_request(n, seed)
    source = _open(path, options)
    with (
        replacing(target) as scratch,
        create_bytes(scratch, target.suffix) as output,
        tempfile.TemporaryFile(dir=scratch.parent) as stream,
    ):
        choice = _choose(source, _Spool(stream), n, seed)
        for content in _new_content(source, choice):
            output.write(content)
    return ThinnedFile(choice.summary, choice.cross_section_before, float(choice.nominal.mean()))


def _choose(source: Lhe, spool: _Spool, n: int, seed: int) -> _Choice:
    weights = _spool_weights(source, spool)
    with about(source.path):
        totals = weights.finish(np.zeros((0, weights.basis.n_terms)))
        to_pb = normalise(source, totals).factor
        [kept], summary = draw([lambda: spool.terms(weights.rounding_terms)], weights.basis, n, seed)
    for text in source.warnings:
        warnings.warn(f"{source.path}: {text}", EftlearnWarning, stacklevel=3)
    factors = kept.factors * to_pb * summary.n_kept
    return _Choice(kept.rows, factors, spool.nominal(kept.rows) * factors, totals.sum * to_pb, summary)


def _open(path: Path, options: Mapping[str, Any]) -> Lhe:
    for name in options:
        if name not in OPTIONS:
            raise EftlearnError(f"Thinning has no option {name}. Use one of: {', '.join(OPTIONS)}.")
    checked = parse(ReadOptions, {**options, "variations": False})
    with about(path):
        source = open_source(path, checked)
        if not isinstance(source, Lhe):
            raise EftlearnError(
                f"is a {source.format} file. Give the LHE file before the shower, or use EventSample.thin in Python."
            )
        source.describe_weights()
    return source


def _spool_weights(source: Lhe, spool: _Spool) -> FileWeights:
    """A fault of the spool is one of the output's disk, and so stays outside `about`."""
    chunks = _chunks(source)
    first = next(chunks, None)
    with about(source.path):
        if first is None:
            raise EftlearnError("holds no events. Check the run that made it.")
        weights = FileWeights(source, first)
        for name in source.options.coefficients or ():
            if name not in weights.basis:
                raise EftlearnError(f"has no coefficient {name}. Check the option coefficients.")
    for chunk in chain([first], chunks):
        assert chunk.nominal is not None
        terms = weights.terms(chunk)
        if chunk.nominal[~terms.any(axis=1)].any():
            raise EftlearnError(
                f"{source.path}: some events have a weight only through terms that the options leave out, and would "
                "all be lost. Thin without the options coefficients and order."
            )
        spool.append(chunk.nominal, terms)
    return weights


def _chunks(source: Lhe) -> Iterator[Chunk]:
    with about(source.path):
        yield from source.chunks(weights=True)


def _new_content(source: Lhe, choice: _Choice) -> Iterator[bytes]:
    summary = choice.summary
    events = WeightedEvents(
        n=summary.n_kept,
        mean_weight=float(choice.nominal.mean()),
        largest_weight=float(np.abs(choice.nominal).max()),
        note=f"eftlearn-thin has kept {summary.n_kept} of {summary.n_before} events, with the seed {summary.seed}.",
    )
    with about(source.path):
        yield weighted_header(source.path, events, restate_cross_section=bool(source.trials))
        yield from chosen_events(source.path, choice.rows, choice.factors, summary.n_before)
