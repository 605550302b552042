"""Whether the files of a finished run still hold the events that it was trained on."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.storage import read_json, user_path, write_text
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.paths import expand
from eftlearn.events.reading import is_event_file
from eftlearn.events.sample import EventSample
from eftlearn.machine.cache import cached
from eftlearn.models.file import MODEL_FILE
from eftlearn.runs.settings import reading_options
from eftlearn.runs.sources import EVENTS_FILE, read_sample
from eftlearn.training.resuming import claim

_SMALLEST_CACHED = 2**26  # bytes; a smaller file is hashed in a fraction of a second
_ROUNDING = 1e-5  # of weights as files print them, within which two readers may fit them differently


def digests(group: Mapping[str, Any]) -> list[str]:
    """The SHA-256 of each file that the group `data` names, in their order."""
    return [_digest(path) for path in _files(reading_options(group))]


def model_file(start_from: str) -> Path:
    """The file that `model.start_from` names, directly or by its run."""
    path = user_path(start_from).resolve()
    return path / MODEL_FILE if path.is_dir() else path


def starting_model_digest(group: Mapping[str, Any]) -> str | None:
    """The SHA-256 of the starting model that the group `model` names. None without one, or if it is gone."""
    if not group.get("start_from"):
        return None
    path = model_file(group["start_from"])
    return _digest(path) if path.is_file() else None


def change_in(directory: Path, record: Mapping[str, Any], group: Mapping[str, Any]) -> str | None:
    """How the events differ from those of the run with this `run.json`, in words. None if they are the same."""
    if not _uses_own_code(group) and record.get("files") == digests(group):
        return None
    stored = EventSample.load(directory / EVENTS_FILE)
    are_event_files = all(map(is_event_file, expand(group["paths"], [])))
    group_as_then = dict(group)
    if not (are_event_files or group.get("function") or group.get("observables")):
        group_as_then |= stored.metadata.get("selection", {})  # the default observables may have changed since
    if "files" in record or are_event_files or _uses_own_code(group):
        return claim.data_difference(record["data"], _signature_like(record["data"], read_sample(group_as_then)))
    untouched = _untouched(directory, stored, group)
    return _change_without_digests(directory, record["data"], stored, group_as_then, untouched)


def _uses_own_code(group: Mapping[str, Any]) -> bool:
    """Whether a function of the user's makes the observables. It can change while the files do not."""
    function = group.get("function") or {}
    return "_target_" in function and not str(function["_target_"]).startswith("eftlearn.")


def _signature_like(old: Mapping[str, Any], sample: EventSample) -> dict[str, Any]:
    """The sample's signature, without the observables that the `old` one did not have."""
    new = claim.signature(sample)
    columns = {name: sums for name, sums in new["columns"].items() if name in old["columns"] or _is_weight(name)}
    return {**new, "columns": columns}


def _is_weight(column: str) -> bool:
    return column.startswith("weight")


def _change_without_digests(
    directory: Path, old: Mapping[str, Any], stored: EventSample, group: dict[str, Any], untouched: bool
) -> str | None:
    """For a run of release 0.1, it takes other evidence to tell a changed file from a corrected reader.

    What the reader has changed is only warned of.

    Args:
        old: The signature of the run's events.
        stored: The events that the run keeps.
        untouched: Whether the files' names and times are those that the run saw.
    """
    try:
        sample = read_sample(group)
    except EftlearnError as error:
        if not untouched:
            raise
        _warn(directory, f"are now refused ({error})")
        return None
    new = _signature_like(old, sample)
    difference = claim.data_difference(old, new, _ROUNDING)
    if not difference:
        return None
    if _differ_by_one_factor(old, new) and (untouched or not _any_file_edited(stored, sample)):
        now = sample.cross_section()
        then = stored.cross_section()
        _warn(directory, f"now give an SM cross section of {now:.4g} pb, where it used {then:.4g} pb")
        return None
    if untouched and _share_a_column(stored, sample):
        _warn(directory, f"are now read differently ({difference})")
        return None
    return difference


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
    elif isinstance(value, str) and os.path.isfile(user_path(value)):  # noqa: PTH113, as Path's fails on a long text
        yield user_path(value)


def _digest(path: Path) -> str:
    def compute() -> str:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    status = path.stat()
    if status.st_size < _SMALLEST_CACHED:
        return compute()
    key = [str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    return cached("digest", key, compute, _save_digest, _load_digest)


def _load_digest(path: Path) -> str:
    return read_json(path, 1, ["sha256"])["sha256"]


def _save_digest(digest: str, path: Path) -> None:
    write_text(path, json.dumps({"version": 1, "sha256": digest}))


def _untouched(directory: Path, stored: EventSample, group: Mapping[str, Any]) -> bool:
    """Whether the command names the files that the run read, and none was modified after the run began."""
    began = (directory / claim.CLAIM_FILE).stat().st_mtime
    read = {entry["path"] for entry in stored.metadata.get("files", ())}
    files = list(_files(reading_options(group)))
    same_names = set(map(str, expand(group["paths"], []))) <= read <= set(map(str, files))
    return same_names and all(path.stat().st_mtime <= began for path in files)


def _differ_by_one_factor(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether two signatures are of the same events, with all weights multiplied by one number."""
    old_sm_sum, _ = old["columns"]["weight term 1"]
    new_sm_sum, _ = new["columns"]["weight term 1"]
    rescaled = {
        name: np.multiply(sums, old_sm_sum / new_sm_sum) if _is_weight(name) else sums
        for name, sums in new["columns"].items()
    }
    return not claim.data_difference(old, {**new, "columns": rescaled}, _ROUNDING)


def _any_file_edited(stored: EventSample, sample: EventSample) -> bool:
    return any(map(_edited, stored.metadata["files"], sample.metadata["files"]))


def _edited(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Whether a file gives another cross section although the reader has the same rule and no new doubt."""
    same_rule = then["normalisation"] == now["normalisation"] and len(then["warnings"]) >= len(now["warnings"])
    return same_rule and not np.isclose(then["sm_cross_section"], now["sm_cross_section"], atol=0)


def _share_a_column(stored: EventSample, sample: EventSample) -> bool:
    """Whether most values of some continuous observable recur, as they would not in other events."""
    for name, column in stored.observables.items():
        if name in sample.observables:
            distinct = np.unique(column)
            is_continuous = len(distinct) > len(stored) / 2
            if is_continuous and np.isin(distinct, sample.observables[name]).mean() > 0.5:
                return True
    return False


def _warn(directory: Path, how: str) -> None:
    text = f"{directory}: was made by an earlier release, and its files {how}. Its limits rest on the earlier reading."
    warnings.warn(text, EftlearnWarning, stacklevel=3)
