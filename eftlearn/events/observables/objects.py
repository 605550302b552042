"""The objects that a detector could see, and the observables built from them when the user names none."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from eftlearn.events.observables.language import column
from eftlearn.events.observables.particles import Jagged, Lazy, Particle, Particles

# Neutrinos, and the usual codes of dark matter, the lightest neutralino, the gravitino and the graviton.
_INVISIBLE = (12, 14, 16, 18, 39, 51, 52, 53, 1000022, 1000039, 5000039)
_CODES = {
    "leptons": (11, 13),
    "taus": (15,),
    "photons": (22,),
    "higgs": (25,),
    "z": (23,),
    "w": (24,),
    "tops": (6,),
    "jets": (1, 2, 3, 4, 5, 21),
}
_SUBSETS = {"electrons": (11,), "muons": (13,), "bjets": (5,)}
_CHARGES = {11: -1, 13: -1, 15: -1, 24: 1, 6: 2 / 3}
# The prefix of each collection in default observables, and the most that are taken of it.
_DEFAULTS = {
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
_MOST_PAIRED = 6
_RARE = 0.02


def generator_collections(record: Callable[[], Particles]) -> dict[str, Callable[[], Any]]:
    """Makers of the collections of a generator's `record`, whose particles have `pdg` and `status`."""

    def final(codes: Sequence[int] = (), invert: bool = True) -> Particles:
        every = shared["record"]
        pdg, status = every.field("pdg").flat, every.field("status").flat
        # Status 0 is not in the standard, but GiBUU gives it to its final state.
        keep = np.isin(status, (0, 1)) & np.isin(np.abs(pdg), codes, invert=invert)
        chosen = every.where(Jagged(every.counts, keep))

        def charge() -> np.ndarray:
            pdg = chosen.fields["pdg"]
            return np.sign(pdg) * np.select([np.abs(pdg) == code for code in _CHARGES], list(_CHARGES.values()), np.nan)

        fields = Lazy({**{name: lambda name=name: chosen.fields[name] for name in chosen.fields}, "charge": charge})  # type: ignore[misc]
        return Particles(chosen.counts, fields).by_pt()

    def met() -> Particle:
        total = final(_INVISIBLE).sum()
        pt = total.field("pt")
        return Particle({"px": -total.field("px"), "py": -total.field("py"), "pz": 0 * pt, "e": pt})

    shared = Lazy({"record": record})
    named = {name: lambda codes=codes: final(codes, invert=False) for name, codes in {**_CODES, **_SUBSETS}.items()}
    known = [*_INVISIBLE, *(code for codes in _CODES.values() for code in codes)]
    return {
        **named,
        "others": lambda: final(known),
        "visible": lambda: final(_INVISIBLE),
        "met": met,
        "particles": final,
        "record": lambda: shared["record"],
    }


def default_observables(chunks: Sequence[tuple[Mapping[str, Any], int]]) -> dict[str, str]:
    """Expressions for the objects that at least 2% of the first events of some file have. A missing one gives 0."""
    found: dict[str, str] = {}
    objects: list[tuple[str, str, str]] = []
    for collection, (prefix, most) in _DEFAULTS.items():
        counts = [names[collection].counts for names, _ in chunks if collection in names]
        if len(counts) < len(chunks):
            continue
        taken = min(most, max(int(np.quantile(count, 1 - _RARE)) for count in counts))
        if taken:
            found[f"n_{collection}"] = f"count({collection})"
        objects += [(f"{prefix}{i + 1}", f"{collection}[{i}]", collection) for i in range(taken)]
    for name, item, collection in objects:
        found |= {f"pt_{name}": f"{item}.pt", f"eta_{name}": f"{item}.eta"}
        if collection in ("leptons", "taus", "w", "tops"):
            found[f"charge_{name}"] = f"sign({item}.charge)"
        if collection == "leptons":
            found[f"muon_{name}"] = f"abs({item}.pdg) == 13"
    for (a, first, kind), (b, second, other) in combinations(objects[:_MOST_PAIRED], 2):
        found[f"m_{a}_{b}"] = f"mass({first}, {second})"
        found[f"deta_{a}_{b}"] = f"abs(delta_eta({first}, {second}))"
        found[f"dphi_{a}_{b}"] = f"signed_delta_phi({first}, {second})"
        if kind == other and len(objects) > 3:
            found[f"pt_{a}_{b}"] = f"({first} + {second}).pt"
    if len(objects) > 2:
        total = " + ".join(f"sum({collection})" for collection in dict.fromkeys(kind for *_, kind in objects))
        found |= {"m_all": f"({total}).mass", "y_all": f"({total}).rapidity"}
    if any("met" in names and np.quantile(names["met"].field("pt"), 1 - _RARE) > 0.1 for names, _ in chunks):
        found["met"] = "met.pt"
        for name, item, collection in objects[:_MOST_PAIRED]:
            found[f"dphi_{name}_met"] = f"delta_phi({item}, met)"
            if collection == "leptons":
                found[f"mt_{name}"] = f"mt({item}, met)"
    found = {name: f"default({text}, 0)" for name, text in found.items()}
    return {name: text for name, text in found.items() if _varies(text, chunks)}


def _varies(text: str, chunks: Sequence[tuple[Mapping[str, Any], int]]) -> bool:
    values = np.concatenate([column(text, names, n) for names, n in chunks])
    if "delta_phi" in text:
        values = np.cos(values)
    return len(values) < 2 or bool(np.ptp(values) > 1e-5 * max(1, np.abs(values).max()))
