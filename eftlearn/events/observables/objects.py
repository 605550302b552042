"""The objects that a detector could see among a generator's particles."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import chain

import numpy as np

from eftlearn.events.observables import pdg
from eftlearn.events.observables.jagged import Jagged
from eftlearn.events.observables.lazy import Makers
from eftlearn.events.observables.particles import Particle, Particles

# Neutrinos, with a fourth; and the usual codes of the graviton, dark matter, the lightest neutralino and the gravitino.
_INVISIBLE = (*pdg.NEUTRINOS, 18, 39, 5000039, 51, 52, 53, 1000022, 1000039)
_COLLECTIONS = {
    "leptons": pdg.LEPTONS,
    "taus": (pdg.TAU,),
    "photons": (pdg.PHOTON,),
    "higgs": (pdg.HIGGS,),
    "z": (pdg.Z,),
    "w": (pdg.W,),
    "tops": (pdg.TOP,),
    "jets": pdg.JET_PARTONS,
    "electrons": (pdg.ELECTRON,),
    "muons": (pdg.MUON,),
    "bjets": (pdg.BOTTOM,),
}
_KNOWN = (*_INVISIBLE, *chain.from_iterable(_COLLECTIONS.values()))
# Those that a detector could measure.
_CHARGES = {pdg.ELECTRON: -1, pdg.MUON: -1, pdg.TAU: -1, pdg.W: 1, pdg.TOP: 2 / 3}
_FINAL_STATUS = (0, 1)  # 0 is not in the standard, but GiBUU gives it to its final state


def generator_collections(record: Callable[[], Particles]) -> Makers:
    """Makers of the collections of a generator's `record`, whose particles have `pdg` and `status`."""
    record = cache(record)

    def of_kinds(codes: Sequence[int]) -> Particles:
        return _final_state(record(), codes)

    def all_but(codes: Sequence[int]) -> Particles:
        return _final_state(record(), codes, invert=True)

    def met() -> Particle:
        visible = all_but(_INVISIBLE).sum()
        return Particle.transverse(-visible.field("px"), -visible.field("py"))

    return {
        **{name: partial(of_kinds, codes) for name, codes in _COLLECTIONS.items()},
        "others": partial(all_but, _KNOWN),
        "visible": partial(all_but, _INVISIBLE),
        "met": met,
        "particles": partial(all_but, ()),
        "record": record,
    }


def _final_state(record: Particles, codes: Sequence[int], invert: bool = False) -> Particles:
    """The final particles with these codes, or with `invert` the others, hardest first and with `charge` and `btag`."""
    has_code = np.isin(np.abs(record.field("pdg").flat), codes, invert=invert)
    is_final = np.isin(record.field("status").flat, _FINAL_STATUS)
    chosen = record.where(Jagged(record.counts, is_final & has_code))
    return chosen.with_fields({"charge": partial(_charge, chosen), "btag": partial(_b_tag, chosen)}).by_pt()


def _charge(particles: Particles) -> np.ndarray:
    """NaN where it cannot be measured."""
    codes = particles.fields["pdg"]
    kinds = [np.abs(codes) == code for code in _CHARGES]
    return np.sign(codes) * np.select(kinds, list(_CHARGES.values()), np.nan)


def _b_tag(particles: Particles) -> np.ndarray:
    return (np.abs(particles.fields["pdg"]) == pdg.BOTTOM).astype(float)
