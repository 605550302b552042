"""One file to one sample, normalised to its own cross section."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats import open_source
from eftlearn.events.observables.selection import Selector, function_digest
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.raw import Source, Totals, WeightScale
from eftlearn.events.sample import EventSample
from eftlearn.events.weights import points
from eftlearn.events.weights.fit import WeightFit
from eftlearn.storage import cached, require_memory

_SMALLEST_CACHED = 2**20


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name on every fault met in reading it."""
    try:
        yield
    except EftlearnError as error:
        raise EftlearnError(
            str(error) if str(error).startswith(f"{path}:") else f"{path}: {error}"
        ) from error.__cause__
    except PermissionError:
        raise EftlearnError(f"{path}: may not be read. Check its permissions.") from None
    except Exception as error:
        # Each library has its own exceptions for a damaged file.
        damaged = isinstance(error, OSError | EOFError | zlib.error | zipfile.BadZipFile)
        if not (damaged or type(error).__module__.startswith(("uproot", "pyarrow", "cramjam", "lzma", "_lzma"))):
            raise
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise EftlearnError(f"{path}: is corrupt or truncated ({cause}). Copy or generate it again.") from error


def read_file(path: Path, options: ReadOptions, selection: Selection) -> EventSample:
    """The selected events. The metadata says what was understood."""
    with about(path):
        status = path.stat()
        if not options.cache or status.st_size < _SMALLEST_CACHED:
            return _read(path, options, selection)
        card = Path(options.card or "")
        key = [
            _code_digest(),
            [str(path), str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns],
            json.dumps([{**asdict(options), "workers": None}, asdict(selection)], default=repr),  # order matters
            hashlib.sha256(card.read_bytes()).hexdigest() if card.is_file() else None,
            selection.function and function_digest(selection.function),
        ]
        return cached("events", key, lambda: _read(path, options, selection), EventSample.save, EventSample.load)


@cache
def _code_digest() -> str:
    """A cache entry is only as good as the code that made it."""
    package = Path(__file__).parents[1]
    files = sorted([*package.glob("*.py"), *(package / "events").rglob("*.py"), *(package / "zw").glob("*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _read(path: Path, options: ReadOptions, selection: Selection) -> EventSample:
    source = open_source(path, options)
    source.describe_weights()
    selector = Selector(selection, source)
    weights = points.renamed(source.weights, options.rename or {})
    fit = (
        WeightFit(weights, options, source.precision, source.hints) if any(weight.point for weight in weights) else None
    )
    terms: list[np.ndarray] = []
    process: list[np.ndarray] = []
    observables: dict[str, list[np.ndarray]] = {}
    variations: dict[str, list[np.ndarray]] = {name: [] for name in source.variations}
    n, sums, held = 0, np.zeros(3), 0
    for chunk in source.chunks(weights=True):
        assert chunk.nominal is not None
        assert chunk.weights is not None
        if fit and source.precision:
            fit.precision = source.precision
        fitted = fit(chunk.weights, n) if fit else chunk.nominal[:, None]
        columns, keep = selector(chunk)
        n, sums = n + chunk.n, sums + np.array([chunk.nominal.sum(), chunk.nominal @ chunk.nominal, fitted[:, 0].sum()])
        terms.append(fitted[keep])
        if chunk.process is not None:
            process.append(chunk.process[keep])
        for name, values in columns.items():
            observables.setdefault(name, []).append(values)
        for name, factor in chunk.variations.items():
            variations[name].append(factor[keep])
        held += 8 * int(keep.sum()) * (fitted.shape[1] + len(columns) + len(variations))
        require_memory(held, f"joining the first {n} events", "Keep fewer observables, or set variations=false.")
    if n == 0:
        raise EftlearnError("holds no events. Check the run that made it.")
    if sums[0] == 0:
        raise EftlearnError("its weights sum to 0. Check the run that made it.")
    normalisation = _normalisation(source, Totals(n, sums[0], sums[1]))
    joined = np.concatenate(terms)
    terms.clear()
    if fit:
        fit.finish(joined)
    joined *= normalisation.factor
    record: dict[str, Any] = {
        "path": str(path),
        "format": source.format,
        "events": n,
        "n_generated": normalisation.n_generated,
        "normalisation": normalisation.reason,
        "sm_cross_section": normalisation.generated_cross_section or float(sums[2] * normalisation.factor),
        "passed": selector.passed,
        "detector": selector.detector,
        "settings": source.settings,
        "all_coefficients": list(dict.fromkeys(name for weight in weights for name in weight.point)),
        "points": [[w.label, dict(w.point) if w.term is None else None, w.degree] for w in weights],
        "residual": fit.residual if fit and fit.spare else None,
        "precise_range": _precise_range(source, fit) if fit else {},
        "variations": source.variations,
        "warnings": source.warnings + (fit.warnings if fit else []),
    }
    return EventSample(
        _joined(observables),
        joined,
        fit.basis.names if fit else (),
        _joined(variations),
        metadata=record,
        process=np.concatenate(process) if process else None,
        processes=source.processes,
    )


def _precise_range(source: Source, fit: WeightFit) -> dict[str, float]:
    new = {old.lower(): name for old, name in (source.options.rename or {}).items()}
    earlier = {new.get(name.lower(), name): size for name, size in source.precise_range.items()}
    return {name: size for name, size in earlier.items() if name in fit.basis.names} | fit.precise_range()


def _normalisation(source: Source, totals: Totals) -> WeightScale:
    options = source.options
    if options.sum_of_weights:
        if options.cross_section is None:
            raise EftlearnError("sum_of_weights shares out a cross section. Give the option cross_section too.")
        return WeightScale(
            options.cross_section / options.sum_of_weights, "cross_section over sum_of_weights", totals.n
        )
    if options.normalisation:
        factor = 1 / totals.n if options.normalisation == "average" else 1.0
        return WeightScale(factor, f"the {options.normalisation} of the weights, as asked", totals.n)
    return source.normalisation(totals)


def _joined(parts: dict[str, list[np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate(parts.pop(name)) for name in list(parts)}
