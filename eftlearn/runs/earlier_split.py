"""Runs of releases 0.1 and 0.2, which scaled all the events of a part by one factor.

The luck of a small background then moved the signal. Such a run goes on training as it began. When it is evaluated, its
stored events are divided at the same places as then, and each process and slice is given its own cross section.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.storage import read_json
from eftlearn.errors import EftlearnWarning
from eftlearn.events import file
from eftlearn.events.sample import EventSample
from eftlearn.runs.settings import data_settings
from eftlearn.training.resuming import claim

MARK = "stratified"  # in the metadata of the events that later releases store


def is_used_in(events_file: Path) -> bool:
    """Whether the run with these stored events was begun by one of those releases."""
    return events_file.exists() and not file.read(events_file, slice(0))["metadata"].get(MARK)


def part(sample: EventSample, rows: np.ndarray | slice) -> EventSample:
    """A part as those releases made it."""
    sm_weights = sample.terms[:, 0]
    return sample.select(rows, sm_weights.sum() / sm_weights[rows].sum())


def corrected(stored: EventSample, config: Mapping[str, Any], directory: Path) -> EventSample:
    """The `stored` events of a run with their slices, and a warning if their cross sections are lost."""
    n_read = read_json(directory / claim.CLAIM_FILE, claim.VERSION, ["data"])["data"]["events"]
    if len(stored) < n_read and _has_several_strata(stored, config):
        text = (
            f"{directory}: an earlier release kept {len(stored):,} of its {n_read:,} events, and scaled all processes "
            "and slices by one factor. Their own cross sections cannot be restored, so the limits may be biased. "
            "Train it again with overwrite=true."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    if not _adds_files(config):
        return stored
    sizes = [_selected_events(record) for record in stored.metadata["files"]]
    file_as_read = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    shuffled_order = np.random.default_rng(data_settings(dict(config)).seed).permutation(len(file_as_read))
    return stored.unchecked(stratum=file_as_read[shuffled_order[: len(stored)]])


def warn_of_stored_limits(events_file: Path, config: Mapping[str, Any]) -> None:
    """Say so if the limits that a finished run has kept rest on such a part. `config` is its group `data`."""
    if config.get("folds") or not is_used_in(events_file):
        return
    if _has_several_strata(EventSample(**file.read(events_file, slice(0))), config):
        text = (
            f"{events_file.parent}: an earlier release computed these limits with one factor on all processes and "
            "slices of the test events, which can bias them. evaluate.py gives each its own cross section."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _adds_files(config: Mapping[str, Any]) -> bool:
    several_paths_are_added = config.get("combine") == "add" and not config.get("sum_of_weights")
    return bool(config.get("add")) or several_paths_are_added


def _has_several_strata(sample: EventSample, config: Mapping[str, Any]) -> bool:
    return len(sample.processes) > 1 or _adds_files(config)


def _selected_events(record: Mapping[str, Any]) -> int:
    """How many events of a file passed the last step of the selection."""
    return int(min(record["passed"].values(), default=record["events"]))
