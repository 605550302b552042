"""Any other ROOT tree: a table, whose branches may also make lists of particles."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from eftlearn.events.formats.root.tree import ONE_NUMBER, Tree
from eftlearn.events.formats.tables.particles import TableWithParticles
from eftlearn.events.options import ReadOptions


class FlatTree(TableWithParticles):
    format = "ROOT tree"

    def __init__(self, path: Path, options: ReadOptions, tree: Tree) -> None:
        super().__init__(path, options)
        self.tree = tree
        self.names = list(tree.types)
        lengths_of_lists = {f"n{name}" for name in self.names}
        self.numeric = [
            name for name, kind in tree.types.items() if ONE_NUMBER.fullmatch(kind) and name not in lengths_of_lists
        ]

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        return self.tree.chunks(len(self.numeric) + self.width)
