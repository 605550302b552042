"""Observables and cuts, applied to a chunk of events."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError
from eftlearn.events.observables import language
from eftlearn.events.observables.options import Selection
from eftlearn.events.observables.seen import SeenObjects
from eftlearn.events.observables.user_function import UserFunction
from eftlearn.events.raw import Chunk, Source

_ALL_EVENTS = "all events"


class Selected(NamedTuple):
    """The observables, `columns`, of the events of a chunk that pass, and which those are: `keep`, (n,).

    `names` is all that an expression can use, for every event of the chunk.
    """

    columns: dict[str, np.ndarray]
    keep: np.ndarray
    names: Mapping[str, Any]


def expressions(selection: Selection) -> dict[str, str]:
    """The observables by name. In a list, each is its own name."""
    if isinstance(selection.observables, list):
        return {text: text for text in selection.observables}
    return dict(selection.observables or {})


class Selector:
    """Applies a `Selection` to the chunks of one file, in their order.

    Attributes:
        passed: How many events are left after each step, the first being all of them.
        detector: That of `SeenObjects`.
    """

    def __init__(self, selection: Selection, source: Source) -> None:
        self.seen = SeenObjects(selection, source)
        self.detector = self.seen.detector
        self.objects = selection.objects or {}
        self.observables = expressions(selection)
        self.cuts = selection.cut_list()
        self.missing = selection.missing
        for text in [*self.objects.values(), *self.observables.values(), *self.cuts]:
            if text not in self.observables:  # the name of a column need not be an expression
                Expression(text)  # refuses bad syntax before any event is read
        self.function = UserFunction(selection.function) if selection.function else None
        self.passed: dict[str, int] = {_ALL_EVENTS: 0}

    def __call__(self, chunk: Chunk) -> Selected:
        n_before = self.passed[_ALL_EVENTS]
        self.passed[_ALL_EVENTS] += chunk.n
        # What is defined here goes into the first mapping, and hides the file's own names.
        names: ChainMap[str, Any] = ChainMap({}, self.seen(chunk, n_before))  # type: ignore[arg-type]
        for name, text in self.objects.items():
            names[name] = language.evaluate(text, names)

        columns: dict[str, np.ndarray] = {}
        keep = np.ones(chunk.n, bool)
        if self.function:
            columns, keep = self.function(names, chunk.n)
            names.update(columns)
            self._count("the function's selection", keep)
        for name, text in self.observables.items():
            columns[name] = language.column(Expression.quote(text) if text in names else text, names, chunk.n)
            if name not in chunk.names or isinstance(chunk.names[name], np.ndarray):  # `met` stays a particle
                names[name] = columns[name]

        keep = self._apply_cuts(names, columns, keep)
        kept_columns = {name: values[keep] for name, values in columns.items()}
        self._fill_missing(kept_columns, event_numbers=n_before + np.flatnonzero(keep) + 1)
        return Selected(kept_columns, keep, names)

    def _apply_cuts(self, names: Mapping[str, Any], columns: Mapping[str, np.ndarray], keep: np.ndarray) -> np.ndarray:
        for cut in self.cuts:
            keep = keep & language.passes(cut, names, len(keep))
            self._count(cut, keep)
        if self.missing == "drop":
            for values in columns.values():
                keep = keep & np.isfinite(values)
            self._count("missing=drop", keep)
        return keep

    def _fill_missing(self, columns: Mapping[str, np.ndarray], event_numbers: np.ndarray) -> None:
        """In place, with the option `missing`. Without that, refuse."""
        for name, values in columns.items():
            is_missing = ~np.isfinite(values)
            if not is_missing.any():
                continue
            if self.missing is None:
                raise EftlearnError(
                    f"the observable {name} is missing, NaN or infinite in event {event_numbers[is_missing][0]}. "
                    "Add a cut, or set the option missing to a number to fill in or to drop."
                )
            values[is_missing] = self.missing

    def _count(self, step: str, keep: np.ndarray) -> None:
        self.passed[step] = self.passed.get(step, 0) + int(keep.sum())
