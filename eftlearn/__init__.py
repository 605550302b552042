"""Limits on EFT Wilson coefficients from reweighted Monte Carlo events.

The public names load on first use, so that importing the package does not import torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eftlearn.machine.cores import ask_for_passive_waiting
from eftlearn.module_aliases import PACKAGE_OF, install_aliases

if TYPE_CHECKING:
    from eftlearn.api import evaluate
    from eftlearn.errors import EftlearnError, EftlearnWarning
    from eftlearn.events.reading import read_events
    from eftlearn.events.sample import EventSample
    from eftlearn.inference.neyman_pearson.p_value import median_p_value
    from eftlearn.models.loading import load_model
    from eftlearn.problems import zw
    from eftlearn.training.api import train
    from eftlearn.training.systematics import learn_systematics

ask_for_passive_waiting()
install_aliases()

__version__ = "0.3.0"
__all__ = [
    "EftlearnError",
    "EftlearnWarning",
    "EventSample",
    "evaluate",
    "learn_systematics",
    "load_model",
    "median_p_value",
    "read_events",
    "train",
    "zw",
]

_HOMES = {
    "EftlearnError": "errors",
    "EftlearnWarning": "errors",
    "EventSample": "events.sample",
    "evaluate": "api",
    "learn_systematics": "training.systematics",
    "load_model": "models.loading",
    "median_p_value": "inference.neyman_pearson.p_value",
    "read_events": "events.reading",
    "train": "training.api",
}


def __getattr__(name: str) -> Any:
    if name in PACKAGE_OF:
        return import_module(f"eftlearn.{name}")
    if name in _HOMES:
        return getattr(import_module(f"eftlearn.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'eftlearn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
