"""The objects that a detector could see among a generator's particles."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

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

        return chosen.with_fields({"charge": charge, "btag": lambda: 1.0 * (np.abs(chosen.fields["pdg"]) == 5)}).by_pt()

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
