"""Names that are kept only for programs written against earlier releases. Each still works, and warns.

This module imports nothing of eftlearn until such a name is used, so every package may import it.
"""

import warnings
from importlib import import_module
from typing import Any

# For each module, the names that have left it, and the module that holds each now.
_MOVED = {
    "eftlearn.models.features": {"choose_features": "eftlearn.events.observables.inputs"},
    "eftlearn.common.storage": {
        "cache_directory": "eftlearn.machine.cache",
        "cached": "eftlearn.machine.cache",
        "available_memory": "eftlearn.machine.memory",
        "require_memory": "eftlearn.machine.memory",
    },
}


def warn_deprecated(name: str, instead: str) -> None:
    """Warn the caller of the function that calls this one."""
    warnings.warn(f"{name} is deprecated. Use {instead}.", DeprecationWarning, stacklevel=3)


def moved_names(module: str) -> Any:
    """The `__getattr__` of a module that some names have left."""

    def find(name: str) -> Any:
        home = _MOVED[module].get(name)
        if home is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        warn_deprecated(f"{module}.{name}", f"{home}.{name}")
        return getattr(import_module(home), name)

    return find
