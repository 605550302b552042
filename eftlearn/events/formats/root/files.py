"""ROOT files through uproot: which tree holds the events, and which layout it has."""

from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.root.delphes import Delphes
from eftlearn.events.formats.root.flat_tree import FlatTree
from eftlearn.events.formats.root.nanoaod import NanoAod
from eftlearn.events.formats.root.nanoaod_weights import LHE_WEIGHT
from eftlearn.events.formats.root.tree import Tree
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source

_DELPHES_TREES = ("Delphes", "LHEF")
_ATLAS_TREE = "CollectionTree"
_USUAL_TREES = ("Events", *_DELPHES_TREES, _ATLAS_TREE)


def open_root(path: Path, options: ReadOptions) -> Source:
    file = _open_complete(path)
    trees = [name for name, class_name in file.classnames(cycle=False).items() if _is_tree(class_name)]
    name = _tree_of_events(trees, options.tree)
    if name == _ATLAS_TREE and any("AuxDyn." in branch for branch in file[name].keys(recursive=False)):
        raise EftlearnError(
            "is an ATLAS xAOD, such as PHYSLITE, which is not supported. Write the objects and weights that you need "
            "to a flat tree or a Parquet file."
        )
    tree = Tree(file[name])
    if name in _DELPHES_TREES or "Event.Weight" in tree:
        return Delphes(path, options, tree)
    if _is_nanoaod(tree):
        runs = Tree(file["Runs"]) if "Runs" in trees else None
        return NanoAod(path, options, tree, runs)
    return FlatTree(path, options, tree)


def _open_complete(path: Path) -> Any:
    uproot = import_extra("uproot", "root")
    # As the key of a dictionary, a name with a colon is not taken for that of an object in a file.
    file = uproot.open({path: None}, handler=uproot.MemmapSource, array_cache=None)
    size = path.stat().st_size
    if size < file.file.fEND:
        raise EftlearnError(f"is truncated at byte {size} of {file.file.fEND}. Copy it again.")
    return file


def _is_tree(class_name: str) -> bool:
    return class_name.startswith(("TTree", "TNtuple")) or class_name.endswith("RNTuple")


def _tree_of_events(trees: list[str], asked: str | None) -> str:
    """The one that is asked for, or else the only one with a usual name, or else the only one."""
    if asked:
        candidates = [name for name in trees if name == asked]
    else:
        candidates = [name for name in trees if name in _USUAL_TREES] or trees
    if len(candidates) != 1:
        raise EftlearnError(f"has the trees {', '.join(trees) or '(none)'}. Name one with the option tree.")
    return candidates[0]


def _is_nanoaod(tree: Tree) -> bool:
    has_jets = any(name in tree for name in ("nJet", "nGenJet", "Jet_pt", "GenJet_pt"))
    return LHE_WEIGHT in tree or ("luminosityBlock" in tree and has_jets)
