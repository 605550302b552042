"""Objects, observables and network inputs while they are chosen, with the events on which they are tried."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.observables import language
from eftlearn.events.observables.options import Selection

SOLUTION = "#"  # in a name or an expression, stands for each of the neutrino's solutions
_FEWEST_PASSING = 50


def for_each_solution(text: str) -> list[str]:
    return [text.replace(SOLUTION, number) for number in "12"] if SOLUTION in text else [text]


class Draft:
    """The expressions chosen so far.

    Attributes:
        objects, observables: Expressions by name.
        files: The names of the first events of each file, and which of those events count.
    """

    def __init__(self, files: Sequence[tuple[Mapping[str, Any], int]]) -> None:
        self.files: list[tuple[Any, np.ndarray]] = [(ChainMap({}, names), np.ones(n, bool)) for names, n in files]  # type: ignore[arg-type]
        self.objects: dict[str, str] = {}
        self.observables: dict[str, str] = {}

    def has(self, name: str) -> bool:
        return all(name in names for names, _ in self.files)

    def each(self, text: str) -> Iterator[np.ndarray]:
        """The values in each file."""
        return (language.column(text, names, len(keep))[keep] for names, keep in self.files)

    def shares(self, condition: str) -> list[float]:
        """Of the events of each file that meet it."""
        return [float(np.mean(values > 0)) for values in self.each(condition.replace(SOLUTION, "1"))]

    def define(self, name: str, text: str) -> str:
        """Add an object, and return its name, which is not one that the user has taken."""
        name += SOLUTION * (SOLUTION in text)
        while self.objects.keys() & for_each_solution(name):
            name = f"_{name}"
        for own, expression in zip(for_each_solution(name), for_each_solution(text), strict=True):
            self._add(own, expression)
        return name

    def observe(self, name: str, text: str) -> list[str]:
        """Add an observable that is 0 in an event without it. Return its names: none if constant or taken."""
        added = []
        name += f"_{SOLUTION}" * (SOLUTION in text)
        for own, expression in zip(for_each_solution(name), for_each_solution(f"default({text}, 0)"), strict=True):
            values = np.concatenate(list(self.each(expression)))
            if own not in self.objects and _varies(np.cos(values) if "delta_phi" in text else values):
                self.observables[own] = expression
                added.append(own)
        return added

    def follow(self, selection: Selection) -> None:
        """From here on, use the user's objects, and the events that pass those cuts which can be evaluated yet."""
        for name, text in (selection.objects or {}).items():
            self._add(name, text)
        for names, keep in self.files:
            known = ChainMap(
                names, {name: language.column(x, names, len(keep)) for name, x in self.observables.items()}
            )
            for cut in selection.cut_list():
                with suppress(EftlearnError):
                    passed = keep & (np.abs(language.column(cut, known, len(keep))) > 0)
                    if passed.sum() >= _FEWEST_PASSING:
                        keep &= passed

    def _add(self, name: str, text: str) -> None:
        self.objects[name] = text
        for names, _ in self.files:
            names[name] = language.evaluate(text, names)


def _varies(values: np.ndarray) -> bool:
    return len(values) < 2 or bool(np.ptp(values) > 1e-5 * max(1, np.abs(values).max()))
