"""The option `replace`: names of a file that stand for an expression, before particles are built from them."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.observables import language
from eftlearn.events.observables.jagged import Jagged
from eftlearn.events.observables.lazy import Lazy, makers_of

Names = Mapping[str, Any]
_MOST_LISTED = 30


class Replacer:
    """Applies the option to the chunks of one file. Each expression sees the file as it is, so two names can swap."""

    def __init__(self, replacements: Mapping[str, str | float]) -> None:
        self._texts = {name: str(text) for name, text in replacements.items()}
        self._used: set[str] = set()

    def __call__(self, names: Names, n: int, rebuild: Callable[[Names], Names] | None = None) -> Names:
        """The `names` of n events with the replacements. `rebuild` makes the particles again from changed columns."""
        if not self._texts:
            return names
        original = Lazy(makers_of(names))
        values = Lazy({_spelling(name, original): partial(self._value, name, original, n) for name in self._texts})
        changed = Lazy(original.makers | makers_of(values))
        return Lazy(makers_of(rebuild(changed)) | makers_of(values)) if rebuild else changed

    def doubts(self) -> list[str]:
        """A warning if nothing has asked for some of the replaced names."""
        unused = [name for name in self._texts if name not in self._used]
        if not unused:
            return []
        return [f"no observable or cut uses {first_few(unused)}, so replacing it changes nothing. Check the name."]

    def _value(self, name: str, original: Names, n: int) -> Any:
        self._used.add(name)
        text = self._texts[name]
        if text in original:  # the name of a column need not be an expression
            text = Expression.quote(text)
        try:
            return _shaped_like(original[name], language.evaluate(text, original), n)
        except EftlearnError as error:
            raise EftlearnError(f"replace.{name}: {error}") from None


def _spelling(name: str, original: Lazy) -> str:
    """That of the file, which may differ in letter case."""
    spelling = original.spelling(name)
    if spelling is None:
        choices = get_close_matches(name, list(original)) or list(original)[:_MOST_LISTED]
        raise EftlearnError(f"has no {name} to replace. Use one of: {', '.join(choices)}.")
    return spelling


def _shaped_like(old: Any, new: Any, n: int) -> Any:
    """The `new` value for n events, which must be of the kind of the `old` one. A number stands for all."""
    is_number_or_column = isinstance(new, np.ndarray | float | np.number)
    if isinstance(old, np.ndarray) and is_number_or_column:
        return np.broadcast_to(np.asarray(new, float), n)
    if isinstance(old, Jagged) and is_number_or_column:
        return old.ones() * new
    if type(new) is not type(old):
        raise EftlearnError(f"{_kind(old)} cannot be replaced by {_kind(new)}. Give an expression of the same kind.")
    if isinstance(old, Jagged) and not np.array_equal(old.counts, new.counts):
        raise EftlearnError("the new lists have other lengths. Give a number for each entry of the old ones.")
    return new


def _kind(value: Any) -> str:
    words = {"Jagged": "a list of numbers", "Particles": "a list of particles", "Particle": "a particle"}
    return words.get(type(value).__name__, "one number") + " for each event"
