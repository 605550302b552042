"""A mapping that computes only what is asked of it, since an analysis uses few of the columns that a file has."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

Makers = dict[str, Callable[[], Any]]


class Lazy(Mapping[str, Any]):
    """Values that are computed when first asked for. A name that is not there as spelt may differ in letter case."""

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self.makers = dict(makers)
        self.made: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        key = self._key(name)
        if key is None:
            raise KeyError(name)
        if key not in self.made:
            self.made[key] = self.makers[key]()
        return self.made[key]

    def __contains__(self, name: object) -> bool:
        return self._key(str(name)) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self.makers)

    def __len__(self) -> int:
        return len(self.makers)

    def _key(self, name: str) -> str | None:
        if name in self.makers:
            return name
        return next((key for key in self.makers if key.lower() == name.lower()), None)
