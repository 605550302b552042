"""ROOT files through uproot: which layout a file has, and flat trees."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.delphes import Delphes
from eftlearn.events.formats.nanoaod import NanoAod
from eftlearn.events.formats.table import Table
from eftlearn.events.formats.tree import Tree, collections
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source


def open_root(path: Path, options: ReadOptions) -> Source:
    uproot = import_extra("uproot", "root")
    file = uproot.open({path: None}, handler=uproot.MemmapSource, array_cache=None)
    if path.stat().st_size < file.file.fEND:
        raise EftlearnError(f"is truncated at byte {path.stat().st_size} of {file.file.fEND}. Copy it again.")
    kinds = file.classnames(cycle=False)
    trees = [name for name, kind in kinds.items() if kind.startswith(("TTree", "TNtuple")) or kind.endswith("RNTuple")]
    usual = [name for name in trees if name in ("Events", "Delphes", "LHEF")] or trees
    name = options.tree or (usual[0] if len(usual) == 1 else None)
    if name not in trees:
        raise EftlearnError(f"has the trees {', '.join(trees) or '(none)'}. Name one with the option tree.")
    tree = Tree(file[name])
    if name in ("Delphes", "LHEF") or "Event.Weight" in tree:
        return Delphes(path, options, tree)
    if "LHEWeight_originalXWGTUP" in tree or ("luminosityBlock" in tree and "nJet" in tree):
        return NanoAod(path, options, tree, Tree(file["Runs"]) if "Runs" in trees else None)
    return FlatTree(path, options, tree)


class FlatTree(Table):
    format = "ROOT tree"

    def __init__(self, path: Path, options: ReadOptions, tree: Tree) -> None:
        super().__init__(path, options)
        self.tree, self.names = tree, list(tree.types)
        counters = {f"n{name}" for name in self.names}
        self.numeric = [
            name
            for name, kind in tree.types.items()
            if not any(mark in kind for mark in ("[", "<", "string", "char*", "TString")) and name not in counters
        ]

    def tables(self) -> Iterator[tuple[int, Mapping[str, Any]]]:
        for n, branches in self.tree.chunks():
            yield n, Lazy({**collections(branches, "_"), **branches.makers})
