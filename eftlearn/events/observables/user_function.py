"""The option `function`: Python code of the user's that computes observables."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.targets import import_target
from eftlearn.errors import EftlearnError


def load_function(config: Mapping[str, Any]) -> Callable[..., Any]:
    """The function `_target_`, from an installed module or one in the working directory."""
    return import_target(config.get("_target_", ""), "data.function")


def function_digest(config: Mapping[str, Any]) -> str | None:
    """Changes when the function's file does. None if it has no file that can be read."""
    try:
        code = Path(inspect.getfile(load_function(config))).read_bytes()
    except (TypeError, OSError):
        return None
    return hashlib.sha256(code).hexdigest()


class UserFunction:
    """The function with its further arguments."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self._function = load_function(config)
        self._target = config["_target_"]
        self._arguments = {key: value for key, value in config.items() if key != "_target_"}

    def __call__(self, names: Mapping[str, Any], n: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Its columns for all n events, and which events it keeps, (n,)."""
        try:
            result = self._function(names, **self._arguments)
            columns, keep = result if isinstance(result, tuple) else (result, np.ones(n, bool))
            keep = np.asarray(keep, bool).reshape(n)
            return {name: _for_all_events(column, keep) for name, column in columns.items()}, keep
        except EftlearnError:
            raise
        except Exception as error:
            raise EftlearnError(
                f"the function {self._target} failed ({type(error).__name__}: {error}). It must take the events and "
                "return a dictionary of columns, or that and a mask."
            ) from error


def _for_all_events(column: Any, keep: np.ndarray) -> np.ndarray:
    """A column may hold only the events that are kept. The others then get NaN."""
    values = np.full(len(keep), np.nan)
    given = np.asarray(column, float)
    rows = slice(None) if len(column) == len(keep) else keep
    values[rows] = given
    return values
