"""Whether the files of a finished run still hold the events that it was trained on."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.storage import read_json, write_text
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.paths import expand
from eftlearn.events.reading import is_event_file
from eftlearn.events.sample import EventSample
from eftlearn.machine.cache import cached
from eftlearn.runs.settings import reading_options
from eftlearn.runs.sources import EVENTS_FILE, read_sample
from eftlearn.training.resuming import claim

_SMALLEST_CACHED = 2**26
_ROUNDING = 1e-5  # of weights as files print them, within which two readers may fit them differently


def digests(group: Mapping[str, Any]) -> list[str]:
    """The SHA-256 of each file that the group `data` names, in their order."""
    return [_digest(path) for path in _files(reading_options(group))]


def change_in(directory: Path, record: Mapping[str, Any], group: Mapping[str, Any]) -> str | None:
    """How the events differ from those of the run with this `run.json`, in words. None if they are the same."""
    function = str((group.get("function") or {}).get("_target_", "eftlearn."))
    own_code = not function.startswith("eftlearn.")  # which can change while the files do not
    if not own_code and record.get("files") == digests(group):
        return None
    stored = EventSample.load(directory / EVENTS_FILE)
    event_files = all(map(is_event_file, expand(group["paths"], [])))
    as_then = dict(group)
    if not (event_files or group.get("function") or group.get("observables")):
        as_then |= stored.metadata.get("selection", {})  # the default observables may have changed since
    # Without digests, it takes other evidence to tell a changed file from a corrected reader.
    by_evidence = "files" not in record and not event_files and not own_code
    untouched = by_evidence and _untouched(directory, stored, group)
    try:
        sample = read_sample(as_then)
    except EftlearnError as error:
        if not untouched:
            raise
        _warn(directory, f"are now refused ({error})")
        return None
    old, new = record["data"], claim.signature(sample)
    new["columns"] = {k: sums for k, sums in new["columns"].items() if k in old["columns"] or k.startswith("weight")}
    difference = claim.data_difference(old, new, _ROUNDING) if by_evidence else claim.data_difference(old, new)
    if difference and by_evidence and _only_renormalised(old, new, stored, sample, untouched):
        now, then = sample.cross_section(), stored.cross_section()
        _warn(directory, f"now give an SM cross section of {now:.4g} pb, where it used {then:.4g} pb")
    elif difference and untouched and _share_a_column(stored, sample):
        _warn(directory, f"are now read differently ({difference})")
    else:
        return difference
    return None


def _files(value: Any, key: str = "") -> Iterator[Path]:
    """The event files, and any other file that an option names, such as a card."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _files(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _files(item, key)
    elif isinstance(value, str) and key in ("paths", "add"):
        yield from expand(value, [])
    elif isinstance(value, str) and os.path.isfile(value):  # noqa: PTH113, as Path.is_file fails on a long expression
        yield Path(value)


def _digest(path: Path) -> str:
    def compute() -> str:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    status = path.stat()
    if status.st_size < _SMALLEST_CACHED:
        return compute()
    key = [str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    return cached("digest", key, compute, _save_digest, lambda place: read_json(place, 1, ["sha256"])["sha256"])


def _save_digest(digest: str, path: Path) -> None:
    write_text(path, json.dumps({"version": 1, "sha256": digest}))


def _untouched(directory: Path, stored: EventSample, group: Mapping[str, Any]) -> bool:
    """Whether the command names the files that the run read, and none was modified after the run began."""
    began = (directory / claim.CLAIM_FILE).stat().st_mtime
    read = {entry["path"] for entry in stored.metadata.get("files", ())}
    files = list(_files(reading_options(group)))
    same_names = set(map(str, expand(group["paths"], []))) <= read <= set(map(str, files))
    return same_names and all(path.stat().st_mtime <= began for path in files)


def _only_renormalised(
    old: Mapping[str, Any], new: Mapping[str, Any], stored: EventSample, sample: EventSample, untouched: bool
) -> bool:
    """Whether the weights differ by one factor, which comes from the reader and not from the files."""
    factor = old["columns"]["weight term 1"][0] / new["columns"]["weight term 1"][0]
    scaled = {k: np.multiply(sums, factor if k.startswith("weight") else 1) for k, sums in new["columns"].items()}
    if claim.data_difference(old, {**new, "columns": scaled}, _ROUNDING):
        return False
    return untouched or not any(map(_edited, stored.metadata["files"], sample.metadata["files"]))


def _edited(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Whether a file gives another cross section although the reader has the same rule and no new doubt."""
    same_rule = then["normalisation"] == now["normalisation"] and len(then["warnings"]) >= len(now["warnings"])
    return same_rule and not np.isclose(then["sm_cross_section"], now["sm_cross_section"], atol=0)


def _share_a_column(stored: EventSample, sample: EventSample) -> bool:
    """Whether most values of some continuous observable recur, as they would not in other events."""
    distinct = {name: np.unique(x) for name, x in stored.observables.items() if name in sample.observables}
    return any(
        2 * len(values) > len(stored) and np.isin(values, sample.observables[name]).mean() > 0.5
        for name, values in distinct.items()
    )


def _warn(directory: Path, how: str) -> None:
    text = f"{directory}: was made by an earlier release, and its files {how}. Its limits rest on the earlier reading."
    warnings.warn(text, EftlearnWarning, stacklevel=3)
