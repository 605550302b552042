"""A ROOT TTree or RNTuple as chunks whose branches are read only when used."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.lists import usual_width
from eftlearn.events.observables.particles import Jagged, Lazy
from eftlearn.events.raw import chunk_size

_CHUNK_EVENTS = 100_000  # uproot's cost for each read of a branch is large, and few branches are used
# The first events usually show how long a branch's lists are. If those are empty, ever more are read.
_FIRST_EVENTS_PEEKED = 100
_GROWTH_OF_PEEK = 10


class Tree:
    """`types` has the C++ type of each branch, under the last part of its name."""

    def __init__(self, tree: Any) -> None:
        self._tree = tree
        self._awkward = import_extra("awkward", "root")
        if "RNTuple" in type(tree).__name__:
            # Descending into its fields takes uproot a time that grows as the square of their number.
            types = tree.typenames(recursive=False)
        else:
            types = {name: _type(branch) for name, branch in tree.iteritems(recursive=True)}
        self.types = {name.rpartition("/")[-1]: kind for name, kind in types.items() if not name.startswith("_")}

    def __contains__(self, name: str) -> bool:
        return name in self.types

    @property
    def n_events(self) -> int:
        return self._tree.num_entries

    def title(self, name: str) -> str:
        """A branch's title, or a field's description."""
        branch = self._tree[name]
        return str(getattr(branch, "title", None) or getattr(branch, "description", ""))

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Any:
        """A branch as floats: an array, (n,), or `Jagged` if it has a list for each event."""
        values = self._tree[name].array(entry_start=start, entry_stop=stop) if self.types[name] else None
        if values is None or values.ndim > 2 or values.fields or "string" in str(values.type):
            raise EftlearnError(
                f"the branch {name} holds neither a number nor a list of numbers for each event. Leave it out."
            )
        awkward = self._awkward
        flat = awkward.to_numpy(awkward.ravel(values)).astype(float)
        if values.ndim == 1:
            return flat
        return Jagged(awkward.to_numpy(awkward.num(values)), flat)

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


def _type(branch: Any) -> str:
    """Empty for a class that uproot cannot interpret, which does not keep the other branches from being read."""
    try:
        return str(branch.typename)
    except Exception:
        return ""
