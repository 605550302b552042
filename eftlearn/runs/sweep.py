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
    """One for each finished run in the directory, in the order of the jobs."""
    found = Run.all_in(sweep)
    for run in found:
        if not run.finished:
            warnings.warn(f"{run.directory} has not finished and is left out.", EftlearnWarning, stacklevel=2)
    runs = [run for run in found if run.finished]
    if not runs:
        raise EftlearnError(f"{sweep}: holds no finished run. Give the run_dir of train.py -m.")
    configs = [_flat(run.config()) for run in runs]
    varied = _varied_keys(configs)
    entries = []
    for run, config in zip(runs, configs, strict=True):
        settings = {key: config.get(key, "") for key in varied}
        entries.append(Entry(sweep.resolve().name, str(run.directory), settings, run.metrics()))
    return entries


def _varied_keys(configs: list[dict[str, str]]) -> list[str]:
    values: dict[str, set[str]] = {}
    for config in configs:
        for key, value in config.items():
            values.setdefault(key, set()).add(value)
    return [key for key, seen in values.items() if len(seen) > 1]


def _flat(config: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Each setting as a text, under its dotted key."""
    flat: dict[str, str] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = f"{value:g}" if isinstance(value, float) else str(value)
    return flat
