"""What `data.folds=auto` means. A run records the outcome as its `data.folds`, so a later rule cannot alter it."""

from typing import Any

from eftlearn.runs.settings import data_settings
from eftlearn.training.dataset import fewest_to_cross_fit
from eftlearn.training.plugins import is_simple
from eftlearn.training.settings import ModelSettings

# The fewest folds with which each model trains on as many events as in a plain split: 64% against 60%.
_N_FOLDS = 5
# Beyond this a plain split has 100,000 test events of its own, and five trainings take minutes.
_MOST_EVENTS = 500_000


def n_folds_for(n_events: int) -> int | None:
    """The folds of a sample from files, or None for a plain split."""
    return _N_FOLDS if fewest_to_cross_fit(_N_FOLDS) <= n_events <= _MOST_EVENTS else None


def settled(config: dict[str, Any], n_events: int) -> dict[str, Any]:
    """The config with the folds for a sample of this size in the place of `auto`."""
    return _with_folds(config, n_folds_for(n_events)) if _is_open(config) else config


def settled_by_settings(config: dict[str, Any], model: ModelSettings) -> dict[str, Any]:
    """The config with a plain split, if its settings call for one whatever the size of the sample."""
    if not _is_open(config):
        return config
    data = data_settings(config["data"])
    needs_plain_split = data.source != "files" or data.has_sizes or is_simple(model)
    return _with_folds(config, None) if needs_plain_split else config


def _is_open(config: dict[str, Any]) -> bool:
    return config["data"].get("folds") == "auto"


def _with_folds(config: dict[str, Any], n_folds: int | None) -> dict[str, Any]:
    return {**config, "data": {**config["data"], "folds": n_folds}}
