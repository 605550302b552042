"""Observables and cuts, applied to a chunk of events."""

import hashlib
import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.common.targets import import_target
from eftlearn.errors import EftlearnError
from eftlearn.events.observables import language
from eftlearn.events.observables.options import Selection
from eftlearn.events.observables.seen import SeenObjects
from eftlearn.events.raw import Chunk, Source


def expressions(selection: Selection) -> dict[str, str]:
    """The observables by name. In a list, each is its own name."""
    if isinstance(selection.observables, list):
        return {text: text for text in selection.observables}
    return dict(selection.observables or {})


def load_function(config: Mapping[str, Any]) -> Callable[..., Any]:
    """The function `_target_`, from an installed module or one in the working directory."""
    return import_target(config.get("_target_", ""), "data.function")


def function_digest(config: Mapping[str, Any]) -> str | None:
    """Changes when the function's file does."""
    with suppress(TypeError, OSError):
        return hashlib.sha256(Path(inspect.getfile(load_function(config))).read_bytes()).hexdigest()
    return None


class Selector:
    """Applies a `Selection` to the chunks of one file, in their order.

    Attributes:
        passed: How many events are left after each step, the first being all of them.
        detector: That of `SeenObjects`.
    """

    def __init__(self, selection: Selection, source: Source) -> None:
        self.seen = SeenObjects(selection, source)
        self.detector = self.seen.detector
        self.selection, self.observables = selection, expressions(selection)
        self.cuts = selection.cut_list()
        for text in [*(selection.objects or {}).values(), *self.observables.values(), *self.cuts]:
            if text not in self.observables:
                Expression(text)
        self.function = None
        if selection.function:
            arguments = {key: value for key, value in selection.function.items() if key != "_target_"}
            self.function = partial(load_function(selection.function), **arguments)
        self.passed: dict[str, int] = {"all events": 0}

    def __call__(self, chunk: Chunk) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The observables of the events that pass, and which those are, (n,)."""
        first, keep = self.passed["all events"], np.ones(chunk.n, bool)
        self.passed["all events"] += chunk.n
        own: dict[str, Any] = {}
        names = ChainMap(own, self.seen(chunk, first))  # type: ignore[arg-type]
        for name, text in (self.selection.objects or {}).items():
            own[name] = language.evaluate(text, names)
        columns: dict[str, np.ndarray] = {}
        if self.function:
            columns, keep = self._call(names, chunk.n)
            own.update(columns)
            self._count("the function's selection", keep)
        for name, text in self.observables.items():
            columns[name] = language.column(Expression.quote(text) if text in names else text, names, chunk.n)
            if name not in chunk.names or isinstance(chunk.names[name], np.ndarray):  # `met` stays a particle
                own[name] = columns[name]
        for cut in self.cuts:
            keep = keep & (np.abs(language.column(cut, names, chunk.n)) > 0)
            self._count(cut, keep)
        return self._filled(columns, keep, first)

    def _filled(
        self, columns: dict[str, np.ndarray], keep: np.ndarray, first: int
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        missing = self.selection.missing
        if missing == "drop":
            for values in columns.values():
                keep = keep & np.isfinite(values)
            self._count("missing=drop", keep)
        columns = {name: values[keep] for name, values in columns.items()}
        for name, values in columns.items():
            if (bad := ~np.isfinite(values)).any():
                if missing is None:
                    raise EftlearnError(
                        f"the observable {name} is missing, "
                        f"NaN or infinite in event {first + np.flatnonzero(keep)[bad][0] + 1}. "
                        "Add a cut, or set the option missing to a number to fill in or to drop."
                    )
                values[bad] = missing
        return columns, keep

    def _call(self, names: Mapping[str, Any], n: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        assert self.function is not None
        assert self.selection.function is not None
        target = self.selection.function["_target_"]
        try:
            result = self.function(names)
            values, keep = result if isinstance(result, tuple) else (result, np.ones(n, bool))
            keep, columns = np.asarray(keep, bool).reshape(n), {}
            for name, column in values.items():
                columns[name] = np.full(n, np.nan)
                columns[name][slice(None) if len(column) == n else keep] = np.asarray(column, float)
        except EftlearnError:
            raise
        except Exception as error:
            raise EftlearnError(
                f"the function {target} failed ({type(error).__name__}: {error}). It must take the events and return "
                "a dictionary of columns, or that and a mask."
            ) from error
        return columns, keep

    def _count(self, step: str, keep: np.ndarray) -> None:
        self.passed[step] = self.passed.get(step, 0) + int(keep.sum())
