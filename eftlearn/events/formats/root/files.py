"""ROOT files through uproot: which layout a file has, and flat trees."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.root.delphes import Delphes
from eftlearn.events.formats.root.nanoaod import NanoAod
from eftlearn.events.formats.root.tree import Tree, collections, common_names
from eftlearn.events.formats.table import Table
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source

_NUMBER = re.compile(r"(std::)?(u?int\d+_t|float|double|bool|(Float16|Double32)_t)")
_COMMON = {
    "electrons": ("el", "ele", "electron", "electrons"),
    "muons": ("mu", "muon", "muons"),
    "photons": ("ph", "photon", "photons"),
    "jets": ("jet", "jets"),
}


def open_root(path: Path, options: ReadOptions) -> Source:
    uproot = import_extra("uproot", "root")
    file = uproot.open({path: None}, handler=uproot.MemmapSource, array_cache=None)
    if path.stat().st_size < file.file.fEND:
        raise EftlearnError(f"is truncated at byte {path.stat().st_size} of {file.file.fEND}. Copy it again.")
    kinds = file.classnames(cycle=False)
    trees = [name for name, kind in kinds.items() if kind.startswith(("TTree", "TNtuple")) or kind.endswith("RNTuple")]
    usual = [name for name in trees if name in ("Events", "Delphes", "LHEF", "CollectionTree")] or trees
    name = options.tree or (usual[0] if len(usual) == 1 else None)
    if name not in trees:
        raise EftlearnError(f"has the trees {', '.join(trees) or '(none)'}. Name one with the option tree.")
    if name == "CollectionTree" and any("AuxDyn." in key for key in file[name].keys(recursive=False)):
        raise EftlearnError(
            "is an ATLAS xAOD, such as PHYSLITE, which is not supported. Write the objects and weights that you need "
            "to a flat tree or a Parquet file."
        )
    tree = Tree(file[name])
    if name in ("Delphes", "LHEF") or "Event.Weight" in tree:
        return Delphes(path, options, tree)
    if "LHEWeight_originalXWGTUP" in tree or ("luminosityBlock" in tree and ("nJet" in tree or "nGenJet" in tree)):
        return NanoAod(path, options, tree, Tree(file["Runs"]) if "Runs" in trees else None)
    return FlatTree(path, options, tree)


class FlatTree(Table):
    format = "ROOT tree"

    def __init__(self, path: Path, options: ReadOptions, tree: Tree) -> None:
        super().__init__(path, options)
        self.tree, self.names = tree, list(tree.types)
        counters = {f"n{name}" for name in self.names}
        self.numeric = [name for name, kind in tree.types.items() if _NUMBER.fullmatch(kind) and name not in counters]
        lists = {name.partition("_")[0].lower() for name in set(self.names) - set(self.numeric) if _is_pt(name)}
        self._common = {name: own for name, spellings in _COMMON.items() for own in spellings if own in lists}

    def columns(self) -> list[str] | None:
        """A tree that has particles, and no single number to learn from, is treated as any file with particles."""
        counters = {spelling for own in self._common.values() for spelling in (f"n{own}", f"n_{own}", f"{own}_n")}
        columns = super().columns() or []
        return None if self._common and all(name.lower() in counters for name in columns) else columns

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        for n, branches in self.tree.chunks(len(self.numeric) + self.width):
            stored = Lazy(collections(branches, "_"))
            yield n, Lazy({**common_names(stored, self._common), **stored.makers, **branches.makers})


def _is_pt(name: str) -> bool:
    return name.partition("_")[2].lower() in ("pt", "px")
