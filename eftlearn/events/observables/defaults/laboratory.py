"""Default observables in the laboratory: the leading objects, their pairs, and the missing pT."""

from collections.abc import Container
from itertools import combinations

import numpy as np

from eftlearn.events.observables.defaults.draft import Draft

# The prefix of each collection in the names, and the most that are taken of it.
_COLLECTIONS = {
    "leptons": ("l", 4),
    "taus": ("tau", 2),
    "photons": ("a", 2),
    "higgs": ("h", 2),
    "z": ("z", 2),
    "w": ("w", 2),
    "tops": ("t", 4),
    "jets": ("j", 4),
    "others": ("x", 2),
}
CHARGED = ("leptons", "taus", "w", "tops")
SPARE = "spare"
_MOST_PAIRED = 6
_FEW = 4
_RARE = 0.02


def multiplicities(draft: Draft, among: Container[str] = _COLLECTIONS) -> dict[str, int]:
    """How many of each collection at least 2% of the events of some file have."""
    found = {
        collection: min(most, max(int(np.quantile(n, 1 - _RARE)) for n in draft.each(f"count({collection})")))
        for collection, (_, most) in _COLLECTIONS.items()
        if collection in among and draft.has(collection)
    }
    return {collection: count for collection, count in found.items() if count}


def has_missing_pt(draft: Draft) -> bool:
    return draft.has("met") and any(np.quantile(pt, 1 - _RARE) > 0.1 for pt in draft.each("met.pt"))


def members(collection: str, count: int) -> list[tuple[str, str]]:
    """The name and the expression of its leading objects."""
    return [(f"{_COLLECTIONS[collection][0]}{i + 1}", f"{collection}[{i}]") for i in range(count)]


def observe_laboratory(draft: Draft) -> dict[str, set[str]]:
    """Add the observables, and return for each the collections whose momenta it describes.

    In an event of many objects, a pair also has the mark `SPARE` if the other pairs fix its azimuths.
    """
    described: dict[str, set[str]] = {}

    def observe(name: str, text: str, *collections: str) -> None:
        described.update({own: set(collections) for own in draft.observe(name, text)})

    counts = multiplicities(draft)
    objects = [(*member, collection) for collection, n in counts.items() for member in members(collection, n)]
    for collection in counts:
        observe(f"n_{collection}", f"count({collection})")
    for name, item, collection in objects:
        observe(f"pt_{name}", f"{item}.pt", collection)
        observe(f"eta_{name}", f"{item}.eta", collection)
        if collection in CHARGED:
            observe(f"charge_{name}", f"sign({item}.charge)", collection)
        if collection == "leptons":
            observe(f"muon_{name}", f"abs({item}.pdg) == 13", collection)
    for (a, first, kind), (b, second, other) in combinations(objects[:_MOST_PAIRED], 2):
        needed = len(objects) <= _FEW or (a.endswith("1") and (kind == other or b.endswith("1")))
        marks = (kind, other) if needed else (kind, other, SPARE)
        observe(f"m_{a}_{b}", f"mass({first}, {second})", *marks)
        observe(f"deta_{a}_{b}", f"abs(delta_eta({first}, {second}))", *marks)
        observe(f"dphi_{a}_{b}", f"signed_delta_phi({first}, {second})", *marks)
        if kind == other and len(objects) > 3:
            observe(f"pt_{a}_{b}", f"({first} + {second}).pt", *marks)
    if len(objects) > 2:
        total = " + ".join(f"sum({collection})" for collection in counts)
        observe("m_all", f"({total}).mass", "all")
        observe("y_all", f"({total}).rapidity", "all")
    if has_missing_pt(draft):
        observe("met", "met.pt", "met")
        for name, item, collection in objects[:_MOST_PAIRED]:
            observe(f"dphi_{name}_met", f"delta_phi({item}, met)", collection, "met")
            if collection == "leptons":
                observe(f"mt_{name}", f"mt({item}, met)", collection, "met")
    return described
