"""A run or a stage belongs to the settings and events that it was started with, and to one process at a time."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.storage import read_json, write_text

CLAIM_FILE = "run.json"
VERSION = 1
_BLOCK = 8192
_TOLERANCE = 1e-10


@contextmanager
def locked(directory: Path, wait: bool) -> Iterator[None]:
    """Hold the directory's lock, which dies with the process. Without `wait`, a taken lock raises `Timeout`."""
    lock = FileLock(directory / ".lock")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=-1 if wait else 0)
    except Timeout:
        raise
    except (OSError, NotImplementedError) as error:
        raise EftlearnError(
            f"{directory}: cannot be created and locked ({error}). Choose a run_dir that you can write to."
        ) from None
    try:
        for abandoned in directory.glob(".*.partial"):
            abandoned.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def claim(directory: Path, config: Mapping[str, Any], sample: EventSample) -> None:
    """Record what the directory is started with, or refuse to go on with anything else."""
    path = directory / CLAIM_FILE
    new = json.loads(json.dumps({"version": VERSION, "config": config, "data": _signature(sample)}))
    if not path.exists():
        write_text(path, json.dumps(new))
        return
    old = read_json(path, VERSION, ("config", "data"))
    if differences := _config_differences(old["config"], new["config"]):
        cause = f"other settings: {'; '.join(differences)}"
    elif difference := _data_difference(old["data"], new["data"]):
        cause = f"other events: {difference}"
    else:
        return
    raise EftlearnError(
        f"{directory}: holds a run with {cause}. Undo the change to continue it, choose another run_dir, "
        "or discard it with overwrite=true."
    )


def _signature(sample: EventSample) -> dict[str, Any]:
    """A few sums for each column. Unlike a hash, they survive the last-digit differences between machines."""
    columns = {
        **{f"observable {name}": x for name, x in sample.observables.items()},
        **{f"weight term {label}": sample.terms[:, i] for i, label in enumerate(sample.basis.labels)},
    }
    sums = np.zeros((len(columns), 2))
    for start in range(0, len(sample), _BLOCK):
        block = np.stack([column[start : start + _BLOCK] for column in columns.values()])
        probe = 1.5 + np.cos(np.arange(start, start + block.shape[1]))
        sums += np.stack([np.abs(block).sum(axis=1), block @ probe], axis=1)
    return {"events": len(sample), "columns": dict(zip(columns, sums.tolist(), strict=True))}


def _data_difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """How the events of two signatures differ, in words."""
    if old["events"] != new["events"]:
        return f"there were {old['events']} events and there are {new['events']}"
    if changed := sorted(old["columns"].keys() ^ new["columns"].keys()):
        return f"the {changed[0]} is {'gone' if changed[0] in old['columns'] else 'new'}"
    for name, sums in old["columns"].items():
        if np.abs(np.subtract(sums, new["columns"][name])).max() > _TOLERANCE * sums[0]:
            return f"the {name} has other values"
    return None


def _config_differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> list[str]:
    """Each key whose value changed, in words. A key that `old` lacks came with a later release."""
    found = []
    for key in old:
        before, after = old[key], new.get(key)
        if isinstance(before, Mapping) and isinstance(after, Mapping) and not prefix:
            found += _config_differences(before, after, f"{key}.")
        elif before != after:
            found.append(f"{prefix}{key} was {before!r} and is {after!r}")
    return found
