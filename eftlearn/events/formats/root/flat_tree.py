"""Any other ROOT tree: a table, whose branches may also make lists of particles."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from eftlearn.events.formats.root.objects import collections, common_names
from eftlearn.events.formats.root.tree import Tree
from eftlearn.events.formats.table import Table
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions

_TYPE_OF_ONE_NUMBER = re.compile(r"(std::)?(u?int\d+_t|float|double|bool|(Float16|Double32)_t)")
_PREFIXES = {
    "electrons": ("el", "ele", "electron", "electrons"),
    "muons": ("mu", "muon", "muons"),
    "photons": ("ph", "photon", "photons"),
    "jets": ("jet", "jets"),
}


class FlatTree(Table):
    format = "ROOT tree"

    def __init__(self, path: Path, options: ReadOptions, tree: Tree) -> None:
        super().__init__(path, options)
        self.tree = tree
        self.names = list(tree.types)
        lengths_of_lists = {f"n{name}" for name in self.names}
        self.numeric = [
            name
            for name, kind in tree.types.items()
            if _TYPE_OF_ONE_NUMBER.fullmatch(kind) and name not in lengths_of_lists
        ]
        self._own_names = _own_names(set(self.names) - set(self.numeric))

    def columns(self) -> list[str] | None:
        """A tree that has particles, and no single number to learn from, is treated as any file with particles."""
        counters: set[str] = set()
        for prefix in self._own_names.values():
            counters |= {f"n{prefix}", f"n_{prefix}", f"{prefix}_n"}
        columns = super().columns() or []
        only_counters = all(name.lower() in counters for name in columns)
        return None if self._own_names and only_counters else columns

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        for n, branches in self.tree.chunks(len(self.numeric) + self.width):
            yield n, self.with_objects(branches)

    def with_objects(self, names: Mapping[str, Any]) -> Lazy:
        branches = self.tree.branches_among(names)
        stored = collections(branches, "_")
        return Lazy({**common_names(stored, self._own_names), **stored.makers, **branches.makers})


def _own_names(list_branches: Iterable[str]) -> dict[str, str]:
    """What the tree calls the common collections that it has, such as {"electrons": "el"} for a branch `el_pt`."""
    with_momentum = set()
    for branch in list_branches:
        prefix, _, field = branch.lower().partition("_")
        if field in ("pt", "px"):
            with_momentum.add(prefix)
    own_names = {}
    for name, prefixes in _PREFIXES.items():
        for prefix in prefixes:
            if prefix in with_momentum:
                own_names[name] = prefix
    return own_names
