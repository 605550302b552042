"""Objects and observables while they are chosen, with the events on which they are tried."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.observables import language
from eftlearn.events.observables.options import Selection

SOLUTION = "#"  # in a name or an expression, stands for each of the neutrino's solutions, 1 and 2
_FEWEST_PASSING = 50  # a cut that leaves fewer events is ignored, since they would show nothing
_ROUNDING = 1e-5  # relative; an observable that varies less is constant


def for_each_solution(text: str) -> list[str]:
    return [text.replace(SOLUTION, number) for number in "12"] if SOLUTION in text else [text]


def with_first_solution(text: str) -> str:
    return text.replace(SOLUTION, "1")


def observable_name(name: str, text: str) -> str:
    """`name`, marked with the solution if the expression `text` depends on that."""
    return f"{name}_{SOLUTION}" if SOLUTION in text else name


@dataclass
class _FirstEvents:
    """Of one file: the `names` for expressions, and which events count, `keep`, (n,)."""

    names: ChainMap[str, Any]
    keep: np.ndarray

    def column(self, text: str) -> np.ndarray:
        return language.column(text, self.names, len(self.keep))


class Draft:
    """The expressions chosen so far. It is made from the names and the number of the first events of each file.

    Attributes:
        objects, observables: Expressions by name.
    """

    def __init__(self, files: Sequence[tuple[Mapping[str, Any], int]]) -> None:
        self._files = [_FirstEvents(ChainMap({}, names), np.ones(n, bool)) for names, n in files]  # type: ignore[arg-type]
        self.objects: dict[str, str] = {}
        self.observables: dict[str, str] = {}

    def has(self, name: str) -> bool:
        """Whether all files have it."""
        return all(name in file.names for file in self._files)

    def fields_by_file(self, collection: str) -> list[Mapping[str, np.ndarray]]:
        return [file.names[collection].fields for file in self._files]

    def values_by_file(self, text: str) -> Iterator[np.ndarray]:
        return (file.column(text)[file.keep] for file in self._files)

    def shares(self, condition: str) -> list[float]:
        """Of the events of each file that meet it."""
        return [float(np.mean(values > 0)) for values in self.values_by_file(with_first_solution(condition))]

    def define(self, name: str, text: str) -> str:
        """Add an object, and return its name, which is not one that the user has taken."""
        if SOLUTION in text:
            name += SOLUTION
        while self.objects.keys() & for_each_solution(name):
            name = f"_{name}"
        for one_name, expression in zip(for_each_solution(name), for_each_solution(text), strict=True):
            self._add_object(one_name, expression)
        return name

    def observe(self, name: str, text: str) -> list[str]:
        """Add an observable that is 0 in an event without it. Return its names: none if constant or taken."""
        names = for_each_solution(observable_name(name, text))
        expressions = for_each_solution(f"default({text}, 0)")
        added = []
        for one_name, expression in zip(names, expressions, strict=True):
            values = np.concatenate(list(self.values_by_file(expression)))
            if "delta_phi" in text:
                values = np.cos(values)  # pi and -pi are the same
            if one_name not in self.objects and _varies(values):
                self.observables[one_name] = expression
                added.append(one_name)
        return added

    def follow(self, selection: Selection) -> None:
        """From here on, use the user's objects, and the events that pass those cuts which can be evaluated yet."""
        for name, text in (selection.objects or {}).items():
            self._add_object(name, text)
        for file in self._files:
            known = ChainMap(file.names, {name: file.column(text) for name, text in self.observables.items()})
            for cut in selection.cut_list():
                with suppress(EftlearnError):
                    passed = file.keep & language.passes(cut, known, len(file.keep))
                    if passed.sum() >= _FEWEST_PASSING:
                        file.keep = passed

    def _add_object(self, name: str, text: str) -> None:
        self.objects[name] = text
        for file in self._files:
            file.names[name] = language.evaluate(text, file.names)


def _varies(values: np.ndarray) -> bool:
    """A single event cannot show that they do not."""
    return len(values) < 2 or bool(np.ptp(values) > _ROUNDING * max(1, np.abs(values).max()))
