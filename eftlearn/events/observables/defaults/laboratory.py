"""Default observables in the laboratory: the leading objects, their pairs, and the missing pT."""

from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from eftlearn.events.observables import pdg
from eftlearn.events.observables.defaults.draft import Draft


class _Naming(NamedTuple):
    """The `prefix` of a collection's objects in the names, and the `most` that are taken of it."""

    prefix: str
    most: int


_COLLECTIONS = {
    "leptons": _Naming("l", most=4),
    "taus": _Naming("tau", most=2),
    "photons": _Naming("a", most=2),
    "higgs": _Naming("h", most=2),
    "z": _Naming("z", most=2),
    "w": _Naming("w", most=2),
    "tops": _Naming("t", most=4),
    "jets": _Naming("j", most=4),
    "others": _Naming("x", most=2),
}
CHARGED = ("leptons", "taus", "w", "tops")

# What an observable may describe besides collections.
ALL_VISIBLE = "all"
MET = "met"
REDUNDANT_PAIR = "redundant pair"  # in an event of many objects, one whose azimuths the other pairs fix

_MOST_PAIRED = 6  # objects, which have 15 pairs
_FEW_OBJECTS = 4  # up to this many, no pair counts as redundant
_RARE = 0.02  # of the events; what fewer have is not worth an input
_LEAST_MISSING_PT = 0.1  # GeV; less is the rounding of the file


class Member(NamedTuple):
    """The object of a `collection` at a `rank` in pT, from 0."""

    collection: str
    rank: int

    @property
    def name(self) -> str:
        return f"{_COLLECTIONS[self.collection].prefix}{self.rank + 1}"

    @property
    def expression(self) -> str:
        return f"{self.collection}[{self.rank}]"


class _Proposal(NamedTuple):
    """An observable, and the collections whose momenta it `describes`."""

    name: str
    expression: str
    describes: set[str]


def multiplicities(draft: Draft, among: Container[str] = _COLLECTIONS) -> dict[str, int]:
    """How many of each collection at least 2% of the events of some file have, where that is any."""
    counts = {}
    for collection, naming in _COLLECTIONS.items():
        if collection in among and draft.has(collection):
            count = int(_reached_by_some(draft, f"count({collection})"))
            if count:
                counts[collection] = min(count, naming.most)
    return counts


def has_missing_pt(draft: Draft) -> bool:
    if not draft.has("met"):
        return False
    return any(np.quantile(pt, 1 - _RARE) > _LEAST_MISSING_PT for pt in draft.values_by_file("met.pt"))


def _reached_by_some(draft: Draft, text: str) -> float:
    """The value that 2% of the events reach, in the file where that is largest."""
    return max(np.quantile(values, 1 - _RARE) for values in draft.values_by_file(text))


def members(collection: str, count: int) -> list[Member]:
    """Its leading objects."""
    return [Member(collection, rank) for rank in range(count)]


def observe_laboratory(draft: Draft) -> dict[str, set[str]]:
    """Add the observables, and return for each the collections whose momenta it describes."""
    described = {}
    for proposal in _proposals(multiplicities(draft), has_missing_pt(draft)):
        for name in draft.observe(proposal.name, proposal.expression):
            described[name] = proposal.describes
    return described


def _proposals(counts: Mapping[str, int], with_missing_pt: bool) -> Iterator[_Proposal]:
    objects = [member for collection, count in counts.items() for member in members(collection, count)]
    for collection in counts:
        yield _Proposal(f"n_{collection}", f"count({collection})", set())
    for member in objects:
        yield from _of_object(member)
    for first, second in combinations(objects[:_MOST_PAIRED], 2):
        yield from _of_pair(first, second, len(objects))
    if len(objects) > 2:
        total = " + ".join(f"sum({collection})" for collection in counts)
        yield _Proposal("m_all", f"({total}).mass", {ALL_VISIBLE})
        yield _Proposal("y_all", f"({total}).rapidity", {ALL_VISIBLE})
    if with_missing_pt:
        yield from _of_missing_pt(objects[:_MOST_PAIRED])


def _of_object(member: Member) -> Iterator[_Proposal]:
    describes = {member.collection}
    yield _Proposal(f"pt_{member.name}", f"{member.expression}.pt", describes)
    yield _Proposal(f"eta_{member.name}", f"{member.expression}.eta", describes)
    if member.collection in CHARGED:
        yield _Proposal(f"charge_{member.name}", f"sign({member.expression}.charge)", describes)
    if member.collection == "leptons":
        yield _Proposal(f"muon_{member.name}", is_muon(member.expression), describes)


def is_muon(lepton: str) -> str:
    """The expression for whether the expression `lepton` is one."""
    return f"abs({lepton}.pdg) == {pdg.MUON}"


def _of_pair(first: Member, second: Member, n_objects: int) -> Iterator[_Proposal]:
    same_collection = first.collection == second.collection
    describes = {first.collection, second.collection}
    # The pairs of the leading objects with each other and with the rest of their own collections fix all azimuths.
    is_needed = first.rank == 0 and (same_collection or second.rank == 0)
    if n_objects > _FEW_OBJECTS and not is_needed:
        describes.add(REDUNDANT_PAIR)
    name = f"{first.name}_{second.name}"
    both = f"{first.expression}, {second.expression}"
    yield _Proposal(f"m_{name}", f"mass({both})", describes)
    yield _Proposal(f"deta_{name}", f"abs(delta_eta({both}))", describes)
    yield _Proposal(f"dphi_{name}", f"signed_delta_phi({both})", describes)
    if same_collection and n_objects > 3:  # with three, the pair recoils against the third
        yield _Proposal(f"pt_{name}", f"({first.expression} + {second.expression}).pt", describes)


def _of_missing_pt(objects: Sequence[Member]) -> Iterator[_Proposal]:
    yield _Proposal("met", "met.pt", {MET})
    for member in objects:
        describes = {member.collection, MET}
        yield _Proposal(f"dphi_{member.name}_met", f"delta_phi({member.expression}, met)", describes)
        if member.collection == "leptons":
            yield _Proposal(f"mt_{member.name}", f"mt({member.expression}, met)", describes)
