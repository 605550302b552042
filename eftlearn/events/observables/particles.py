"""One particle, or a list of them, for each event. An object that an event lacks is all NaN."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.observables.jagged import Jagged
from eftlearn.events.observables.lazy import Lazy, makers_of

COMPONENTS = ("px", "py", "pz", "e")
# NanoAOD's, newest first. The first that a file has stands in for the flag `btag` of the other formats.
B_TAG_SCORES = ("btagUParTAK4B", "btagPNetB", "btagDeepFlavB", "btagDeepB", "btagCSVV2")
_TAGGED_ABOVE = 0.5
# These three keep a particle along the beam finite.
_LARGEST_ETA = 20.0
_LARGEST_VELOCITY = 1 - 1e-16
_TINY = 1e-30
_LOG_PT_DECIMALS = 5  # two pT that agree so far are equal but for the rounding of the file

# Each formula gets a function that looks up the other fields.
_DERIVED: dict[str, Callable[[Callable[[str], np.ndarray]], np.ndarray]] = {
    "pt": lambda field: np.hypot(field("px"), field("py")),
    "phi": lambda field: np.arctan2(field("py"), field("px")),
    "eta": lambda field: np.arcsinh(field("pz") / (field("pt") + _TINY)).clip(-_LARGEST_ETA, _LARGEST_ETA),
    "p": lambda field: np.hypot(field("pt"), field("pz")),
    "mass": lambda field: np.sqrt(np.maximum(field("e") ** 2 - field("p") ** 2, 0)),
    "rapidity": lambda field: _rapidity(field("pz"), field("e")),
}
_ALIASES = {"m": "mass", "energy": "e", "y": "rapidity", "id": "pdg", "pdgid": "pdg", "pid": "pdg"}


def _rapidity(pz: np.ndarray, energy: np.ndarray) -> np.ndarray:
    velocity = pz / (energy + _TINY)
    return np.arctanh(velocity.clip(-_LARGEST_VELOCITY, _LARGEST_VELOCITY))


def _field(fields: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    """What is stored under this name or its usual one, or else what follows from the stored fields."""
    if name in fields:
        return fields[name]
    usual_name = _ALIASES.get(name.lower(), name.lower())
    if usual_name in fields:
        return fields[usual_name]
    if usual_name in _DERIVED:
        return _DERIVED[usual_name](partial(_field, fields))
    if usual_name == "btag":
        for score in B_TAG_SCORES:
            if score in fields:
                return (fields[score] > _TAGGED_ABOVE).astype(float)
    available = dict.fromkeys([*_DERIVED, *fields])
    raise EftlearnError(f"These particles have no {name!r}. Use one of: {', '.join(available)}.")


def cartesian(pt: np.ndarray, eta: Any, phi: np.ndarray, mass: Any) -> dict[str, np.ndarray]:
    """The `COMPONENTS` of these momenta."""
    pz = pt * np.sinh(np.clip(eta, -_LARGEST_ETA, _LARGEST_ETA))
    return {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": pz, "e": np.sqrt(pt**2 + pz**2 + mass**2)}


class Particle:
    """One four-momentum, with any other fields, for each of n events."""

    def __init__(self, fields: Mapping[str, np.ndarray]) -> None:
        self.fields = fields

    @classmethod
    def transverse(cls, px: np.ndarray, py: np.ndarray) -> "Particle":
        """The massless momentum with this pT and no pz, as for the missing pT."""
        return cls({"px": px, "py": py, "pz": np.zeros_like(px), "e": np.hypot(px, py)})

    def field(self, name: str) -> np.ndarray:
        return _field(self.fields, name)

    def __add__(self, other: "Particle") -> "Particle":
        if not isinstance(other, Particle):
            return NotImplemented
        return Particle({name: self.field(name) + other.field(name) for name in COMPONENTS})

    def __neg__(self) -> "Particle":
        return Particle({name: -self.field(name) for name in COMPONENTS})

    def __sub__(self, other: "Particle") -> "Particle":
        return self + -other


class Particles:
    """A list of particles for each event: `counts`, (n,), and each field as one flat array."""

    def __init__(self, counts: np.ndarray, fields: Mapping[str, np.ndarray]) -> None:
        self.counts = counts
        self.fields = fields

    @classmethod
    def from_rows(cls, event: np.ndarray, fields: Mapping[str, np.ndarray], n_events: int) -> "Particles":
        """From m particles in any order of their events: the `event` of each, and its `fields`, each (m,)."""
        order = np.argsort(event, kind="stable")
        return cls(np.bincount(event, minlength=n_events), {name: values[order] for name, values in fields.items()})

    def field(self, name: str) -> Jagged:
        return Jagged(self.counts, _field(self.fields, name))

    def at(self, index: int) -> Particle:
        return Particle(self._map_fields(lambda flat: Jagged(self.counts, flat).at(index)))

    def where(self, keep: Jagged) -> "Particles":
        rows = Jagged(self.counts, np.arange(self.counts.sum())).where(keep)
        return self.take(rows.counts, rows.flat)

    def take(self, counts: np.ndarray, rows: np.ndarray) -> "Particles":
        """The particles at `rows` of the flat arrays, of which each event gets `counts`."""
        return Particles(counts, self._map_fields(lambda flat: flat[rows]))

    def with_fields(self, makers: Mapping[str, Callable[[], np.ndarray]]) -> "Particles":
        return Particles(self.counts, Lazy({**makers_of(self.fields), **makers}))

    def sum(self) -> Particle:
        return Particle({name: self.field(name).sum() for name in COMPONENTS})

    def by_pt(self) -> "Particles":
        """Hardest first. A balanced pair is ordered by azimuth, since the record's order can betray flavours."""
        pt = self.field("pt")
        hardness = np.round(np.log(pt.flat + _TINY), _LOG_PT_DECIMALS)
        order = np.lexsort((self.field("phi").flat, -hardness, pt.event))  # the last key counts first
        return self.take(self.counts, order)

    @staticmethod
    def merged(lists: Sequence["Particles"]) -> "Particles":
        """Several lists as one, with the fields that all have, hardest first."""
        event = np.concatenate([part.field("px").event for part in lists])
        order = np.argsort(event, kind="stable")

        def joined(name: str) -> np.ndarray:
            return np.concatenate([part.fields[name] for part in lists])[order]

        shared = [name for name in lists[0].fields if all(name in part.fields for part in lists)]
        counts = np.sum([part.counts for part in lists], axis=0)
        return Particles(counts, Lazy({name: partial(joined, name) for name in shared})).by_pt()

    def to_awkward(self, names: Sequence[str] = ("pdg", "px", "py", "pz", "E")) -> Any:
        awkward = import_extra("awkward", "root")
        return awkward.unflatten(awkward.zip({name: _field(self.fields, name) for name in names}), self.counts)

    def _map_fields(self, change: Callable[[np.ndarray], np.ndarray]) -> Lazy:
        """The fields with `change` applied to each, once it is asked for."""

        def changed(name: str) -> np.ndarray:
            return change(self.fields[name])

        return Lazy({name: partial(changed, name) for name in self.fields})
