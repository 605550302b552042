"""A run or a stage belongs to the settings and events that it was started with, and to one process at a time."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.config import defaults
from eftlearn.common.storage import read_json, write_text
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.locks import Taken, holding
from eftlearn.training.settings import Settings

CLAIM_FILE = "run.json"
VERSION = 1
# Where a run is trained, for how long at a time, and what it shows meanwhile. These may change when it is resumed.
_WHERE = ("accelerator", "devices", "num_nodes", "strategy", "benchmark", "deterministic")
_HOW_LONG = ("max_time", "fast_dev_run")
_LOGGED = ("logger", "log_every_n_steps", "default_root_dir", "profiler", "detect_anomaly")
_SWITCHES = ("enable_checkpointing", "enable_model_summary", "enable_progress_bar")
_CIRCUMSTANCES = {f"trainer.{key}" for key in (*_WHERE, *_HOW_LONG, *_LOGGED, *_SWITCHES)}
_BLOCK = 8192  # events that are summed at a time
_TOLERANCE = 1e-10  # relative: far above the rounding of sums in float64, and far below a change of one event


@contextmanager
def locked(directory: Path, wait: bool) -> Iterator[None]:
    """Hold the directory's lock, and clear away what a killed holder was writing. See `locks.holding`."""
    with ExitStack() as lock:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            lock.enter_context(holding(directory / ".lock", wait))
        except Taken:
            raise
        except OSError as error:
            raise EftlearnError(
                f"{directory}: cannot be created and locked ({error}). Choose a run_dir that you can write to."
            ) from None
        for abandoned in directory.glob(".*.partial"):
            abandoned.unlink(missing_ok=True)
        yield


def claim(
    directory: Path,
    config: Mapping[str, Any],
    sample: EventSample,
    unchanged: Mapping[str, Any] | None = None,
    more: Callable[[], Mapping[str, Any]] = dict,
) -> None:
    """Record what the directory is started with, or refuse to go on with anything else.

    Args:
        unchanged: For the dotted keys that an earlier release's record may lack, the values that count as no change.
            By default those of `Settings`.
        more: Gives further entries for a new record.
    """
    path = directory / CLAIM_FILE
    new = json.loads(json.dumps({"version": VERSION, "config": config, "data": signature(sample)}))
    if not path.exists():
        write_text(path, json.dumps({**new, **more()}))
        return
    old = read_json(path, VERSION, ("config", "data"))
    now = dotted(new["config"])
    unchanged = dotted(defaults(Settings)) if unchanged is None else unchanged
    before = {key: unchanged.get(key) for key in now} | dotted(old["config"])
    require_same_settings(directory, before, now)
    if difference := data_difference(old["data"], new["data"]):
        raise refusal(directory, f"other events: {difference}")


def dotted(config: Mapping[str, Any]) -> dict[str, Any]:
    """Each setting under its name on the command line, `key` or `group.key`."""
    found: dict[str, Any] = {}
    for name, value in config.items():
        if isinstance(value, Mapping):
            found.update({f"{name}.{key}": item for key, item in value.items()})
        else:
            found[name] = value
    return found


def changed_keys(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Compare the dotted settings that shape a model. One that is absent counts as null."""
    return [key for key in {**old, **new} if old.get(key) != new.get(key) and key not in _CIRCUMSTANCES]


def other_settings(keys: list[str], old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    return "other settings: " + "; ".join(f"{key} was {old.get(key)!r} and is {new.get(key)!r}" for key in keys)


def require_same_settings(directory: Path, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    if keys := changed_keys(old, new):
        raise refusal(directory, other_settings(keys, old, new))


def refusal(directory: Path, cause: str, remedy: str = "Undo the change to continue it") -> EftlearnError:
    return EftlearnError(
        f"{directory}: holds a run with {cause}. {remedy}, choose another run_dir, or discard it with overwrite=true."
    )


def signature(sample: EventSample) -> dict[str, Any]:
    """Two sums for each column. Unlike a hash, they survive the last-digit differences between machines.

    The first is of its absolute values. The second has another factor for each row, and so notices their order.
    """
    columns = {
        **{f"observable {name}": x for name, x in sample.observables.items()},
        **{f"weight term {label}": sample.terms[:, i] for i, label in enumerate(sample.basis.labels)},
    }
    sums = np.zeros((len(columns), 2))
    for start in range(0, len(sample), _BLOCK):
        block = np.stack([column[start : start + _BLOCK] for column in columns.values()])
        row_factors = 1.5 + np.cos(np.arange(start, start + block.shape[1]))
        sums += np.stack([np.abs(block).sum(axis=1), block @ row_factors], axis=1)
    return {"events": len(sample), "columns": dict(zip(columns, sums.tolist(), strict=True))}


def data_difference(old: Mapping[str, Any], new: Mapping[str, Any], of_weights: float = _TOLERANCE) -> str | None:
    """How the events of two signatures differ, in words. `of_weights` is the relative tolerance of the weights."""
    if old["events"] != new["events"]:
        return f"there were {old['events']} events and there are {new['events']}"
    if changed := sorted(old["columns"].keys() ^ new["columns"].keys()):
        return f"the {changed[0]} is {'gone' if changed[0] in old['columns'] else 'new'}"
    for name, sums in old["columns"].items():
        tolerance = of_weights if name.startswith("weight") else _TOLERANCE
        size, _ = sums
        if np.abs(np.subtract(sums, new["columns"][name])).max() > tolerance * size:
            return f"the {name} has other values"
    return None
