"""A mapping that computes only what is asked of it, since an analysis uses few of the columns that a file has."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

Makers = dict[str, Callable[[], Any]]


def makers_of(values: Mapping[str, Any]) -> Makers:
    """For each name, a function that looks it up."""
    return {name: partial(values.__getitem__, name) for name in values}


class Lazy(Mapping[str, Any]):
    """Values that are computed when first asked for. A name that is not there as spelt may differ in letter case."""

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self.makers = dict(makers)
        self.made: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        key = self.spelling(name)
        if key is None:
            raise KeyError(name)
        if key not in self.made:
            self.made[key] = self.makers[key]()
        return self.made[key]

    def __contains__(self, name: object) -> bool:
        return self.spelling(str(name)) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self.makers)

    def __len__(self) -> int:
        return len(self.makers)

    def spelling(self, name: str) -> str | None:
        """The key that the name stands for, if any."""
        if name in self.makers:
            return name
        return next((key for key in self.makers if key.lower() == name.lower()), None)
