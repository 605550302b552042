"""The finished runs of a sweep, and the settings in which they differ."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.runs.directory import Run


@dataclass(frozen=True)
class Entry:
    """A finished run: its directory, the settings in which it differs from the rest of its sweep, and its metrics."""

    sweep: str
    run: str
    settings: dict[str, str]
    metrics: Mapping[str, Any]

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.settings.items() if value)


def entries_of(sweep: Path) -> list[Entry]:
    found = Run.all_in(sweep)
    for run in found:
        if not run.finished:
            warnings.warn(f"{run.directory} has not finished and is left out.", EftlearnWarning, stacklevel=2)
    if not (runs := [run for run in found if run.finished]):
        raise EftlearnError(f"{sweep}: holds no finished run. Give the run_dir of train.py -m.")
    configs = [_flat(run.config()) for run in runs]
    keys = dict.fromkeys(key for config in configs for key in config)
    varied = [key for key in keys if len({config[key] for config in configs if key in config}) > 1]
    return [
        Entry(sweep.resolve().name, str(run.directory), {key: config.get(key, "") for key in varied}, run.metrics())
        for run, config in zip(runs, configs, strict=True)
    ]


def _flat(config: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = f"{value:g}" if isinstance(value, float) else str(value)
    return flat
