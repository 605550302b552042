"""A ROOT TTree or RNTuple as chunks whose branches are read only when used."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.lists import usual_width
from eftlearn.events.formats.records import column_name
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.raw import chunk_size

_CHUNK_EVENTS = 100_000  # uproot's cost for each read of a branch is large, and few branches are used
# The first events usually show how long a branch's lists are. If those are empty, ever more are read.
_FIRST_EVENTS_PEEKED = 100
_GROWTH_OF_PEEK = 10

_NUMBER = r"(std::)?(u?int\d+_t|float|double|bool|(Float16|Double32)_t)"
ONE_NUMBER = re.compile(rf"{_NUMBER}|std::optional<{_NUMBER}>")
_NO_RECORD = re.compile(rf"([\w:]+<)*({_NUMBER}|std::string)[\d,> ]*")  # also in lists and arrays
_LEAF_LIST = "struct"  # begins the type of a TTree's branch with several leaves


class Tree:
    """`types` has the C++ type of each branch, under the last part of its name. A record gives one for each field."""

    def __init__(self, tree: Any) -> None:
        self._tree = tree
        self._awkward = import_extra("awkward", "root")
        if "RNTuple" in type(tree).__name__:
            # Descending into its fields takes uproot a time that grows as the square of their number.
            types = tree.typenames(recursive=False)
            records = [name for name, kind in types.items() if not _NO_RECORD.fullmatch(kind)]
        else:
            types = {name: _type(branch) for name, branch in tree.iteritems(recursive=True)}
            records = [name for name, kind in types.items() if kind.startswith(_LEAF_LIST)]
        self.types = {name.rpartition("/")[-1]: kind for name, kind in types.items() if not name.startswith("_")}
        self._paths: dict[str, list[str]] = {}  # to the fields of records
        for name in filter(self.__contains__, records):
            self._unfold(name)

    def _unfold(self, name: str) -> None:
        """Put the fields of a record in its place."""
        try:
            no_events = self._tree[name].array(entry_stop=0)
        except Exception:  # a class that uproot cannot interpret does not keep the other branches from being read
            return
        if not no_events.fields:
            return
        del self.types[name]
        for path, values in _fields([name], no_events):
            column = column_name(path)
            if column not in self.types:
                self.types[column] = _type_of_field(values)
                self._paths[column] = path

    def __contains__(self, name: str) -> bool:
        return name in self.types

    @property
    def n_events(self) -> int:
        return self._tree.num_entries

    def title(self, name: str) -> str:
        """A branch's title, or a field's description."""
        branch = self._tree[self._paths.get(name, [name])[0]]
        return str(getattr(branch, "title", None) or getattr(branch, "description", ""))

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Any:
        """A branch as floats: an array, (n,), or `Jagged` if it has a list for each event."""
        values = self._array(name, start, stop) if self.types[name] else None
        if values is None or values.ndim > 2 or values.fields or "string" in str(values.type):
            raise EftlearnError(
                f"the branch {name} holds neither a number nor a list of numbers for each event. Leave it out."
            )
        awkward = self._awkward
        flat = np.ma.filled(awkward.to_numpy(awkward.ravel(values)).astype(float), np.nan)
        if values.ndim == 1:
            return flat
        return Jagged(awkward.to_numpy(awkward.num(values)), flat)

    def _array(self, name: str, start: int, stop: int | None) -> Any:
        branch, *fields = self._paths.get(name, [name])
        values = self._tree[branch].array(entry_start=start, entry_stop=stop)
        for field in fields:
            values = values[field]
        return values

    def width(self, name: str) -> int:
        """The usual length of the lists in a branch, without the empty ones; 0 if it has none, or is not there."""
        if name not in self:
            return 0
        start = 0
        size = _FIRST_EVENTS_PEEKED
        while start < self.n_events:
            values = self.read(name, start, start + size)
            width = usual_width(values) if isinstance(values, Jagged) else 1
            if width:
                return width
            start += size
            size = min(_GROWTH_OF_PEEK * size, _CHUNK_EVENTS)
        return 0

    def branches_among(self, names: Mapping[str, Any]) -> Lazy:
        """Those of a chunk's names that are branches."""
        return Lazy({name: partial(names.__getitem__, name) for name in self.types})

    def chunks(self, width: int = 0) -> Iterator[tuple[int, Lazy]]:
        """The number of events and the branches of each chunk. About `width` numbers of an event will be read."""
        size = chunk_size(width, _CHUNK_EVENTS)
        for start in range(0, self.n_events, size):
            stop = min(start + size, self.n_events)
            yield stop - start, Lazy({name: partial(self.read, name, start, stop) for name in self.types})


def _fields(path: list[str], values: Any) -> Iterator[tuple[list[str], Any]]:
    """The path and the values of each field that is no record itself."""
    if not values.fields:
        yield path, values
    for field in values.fields:
        yield from _fields([*path, field], values[field])


def _type_of_field(values: Any) -> str:
    """As far as it matters: whether it is text, a number or a list of numbers."""
    if "string" in str(values.type):
        return "std::string"
    return "double" if values.ndim == 1 else "std::vector<double>"


def _type(branch: Any) -> str:
    """Empty for a class that uproot cannot interpret, which does not keep the other branches from being read."""
    try:
        return str(branch.typename)
    except Exception:
        return ""
