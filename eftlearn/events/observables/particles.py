"""Lists of particles in NumPy, so that reading LHE needs no awkward. An object that an event lacks is all NaN."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from eftlearn.errors import EftlearnError, import_extra

COMPONENTS = ("px", "py", "pz", "e")
_LARGEST_ETA = 20.0  # along the beam
# NanoAOD's, newest first. Above 0.5 the first that a file has counts as the flag `btag` of the other formats.
B_TAG_SCORES = ("btagUParTAK4B", "btagPNetB", "btagDeepFlavB", "btagDeepB", "btagCSVV2")

_DERIVED: dict[str, Callable[[Callable[[str], np.ndarray]], np.ndarray]] = {
    "pt": lambda p: np.hypot(p("px"), p("py")),
    "phi": lambda p: np.arctan2(p("py"), p("px")),
    "eta": lambda p: np.arcsinh(p("pz") / (p("pt") + 1e-30)).clip(-_LARGEST_ETA, _LARGEST_ETA),
    "p": lambda p: np.hypot(p("pt"), p("pz")),
    "mass": lambda p: np.sqrt(np.maximum(p("e") ** 2 - p("p") ** 2, 0)),
    "rapidity": lambda p: np.arctanh((p("pz") / (p("e") + 1e-30)).clip(-1 + 1e-16, 1 - 1e-16)),
}
_ALIASES = {"m": "mass", "energy": "e", "y": "rapidity", "id": "pdg", "pdgid": "pdg", "pid": "pdg"}


class Lazy(Mapping[str, Any]):
    """Values that are computed when first asked for. A name that is not there as spelt may differ in letter case."""

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self.makers, self.made = dict(makers), {}  # type: ignore[var-annotated]

    def __getitem__(self, name: str) -> Any:
        key = self._key(name)
        if key is None:
            raise KeyError(name)
        if key not in self.made:
            self.made[key] = self.makers[key]()
        return self.made[key]

    def __contains__(self, name: object) -> bool:
        return self._key(str(name)) is not None

    def __iter__(self) -> Any:
        return iter(self.makers)

    def __len__(self) -> int:
        return len(self.makers)

    def _key(self, name: str) -> str | None:
        return name if name in self.makers else next((key for key in self.makers if key.lower() == name.lower()), None)


def _field(fields: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    for key in (name, _ALIASES.get(name.lower(), name.lower())):
        if key in fields:
            return fields[key]
    if key in _DERIVED:
        return _DERIVED[key](lambda other: _field(fields, other))
    if key == "btag" and (score := next((own for own in B_TAG_SCORES if own in fields), None)):
        return 1.0 * (fields[score] > 0.5)
    raise EftlearnError(
        f"These particles have no {name!r}. Use one of: {', '.join(dict.fromkeys([*_DERIVED, *fields]))}."
    )


def cartesian(pt: np.ndarray, eta: Any, phi: np.ndarray, mass: Any) -> dict[str, np.ndarray]:
    pz = pt * np.sinh(np.clip(eta, -_LARGEST_ETA, _LARGEST_ETA))
    return {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": pz, "e": np.sqrt(pt**2 + pz**2 + mass**2)}


class Particle:
    """One four-momentum, with any other fields, for each of n events."""

    def __init__(self, fields: Mapping[str, np.ndarray]) -> None:
        self.fields = fields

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


class Jagged(NDArrayOperatorsMixin):
    """A list of numbers for each event. Arithmetic acts on each number."""

    def __init__(self, counts: np.ndarray, flat: np.ndarray) -> None:
        self.counts, self.flat = counts, flat

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "Jagged":
        def flat(value: Any) -> Any:
            if isinstance(value, Jagged) and not np.array_equal(value.counts, self.counts):
                raise TypeError("two lists differ in length")
            return (
                value.flat if isinstance(value, Jagged) else np.repeat(value, self.counts) if np.ndim(value) else value
            )

        return Jagged(self.counts, ufunc(*map(flat, inputs)))

    @cached_property
    def event(self) -> np.ndarray:
        """The event of each number."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def at(self, index: int) -> np.ndarray:
        """Each list's entry `index`, which counts from the end if negative; NaN where there is none."""
        position = self.counts + index if index < 0 else np.full(len(self.counts), index)
        present = (position >= 0) & (position < self.counts)
        values = np.full(len(self.counts), np.nan)
        values[present] = self.flat[(np.cumsum(self.counts) - self.counts + position)[present]]
        return values

    def where(self, keep: "Jagged") -> "Jagged":
        chosen = (keep + 0 * self.ones()).flat > 0
        return Jagged(np.bincount(self.event[chosen], minlength=len(self.counts)), self.flat[chosen])

    def ones(self) -> "Jagged":
        return Jagged(self.counts, np.ones(len(self.flat)))

    def sum(self) -> np.ndarray:
        return np.bincount(self.event, self.flat, len(self.counts)).astype(float)

    def reduce(self, ufunc: Any) -> np.ndarray:
        values = np.full(len(self.counts), np.nan)
        ufunc.at(values, self.event, self.flat)
        return values


class Particles:
    """A list of particles for each event: `counts`, (n,), and each field as one flat array."""

    def __init__(self, counts: np.ndarray, fields: Mapping[str, np.ndarray]) -> None:
        self.counts, self.fields = counts, fields

    def field(self, name: str) -> Jagged:
        return Jagged(self.counts, _field(self.fields, name))

    def at(self, index: int) -> Particle:
        return Particle(self._each(lambda flat: Jagged(self.counts, flat).at(index)))

    def where(self, keep: Jagged) -> "Particles":
        rows = Jagged(self.counts, np.arange(self.counts.sum())).where(keep)
        return self.take(rows.counts, rows.flat)

    def take(self, counts: np.ndarray, rows: np.ndarray) -> "Particles":
        """The particles at `rows` of the flat arrays, of which each event gets `counts`."""
        return Particles(counts, self._each(lambda flat: flat[rows]))

    def with_fields(self, makers: Mapping[str, Callable[[], np.ndarray]]) -> "Particles":
        return Particles(self.counts, Lazy({**self._each(lambda flat: flat).makers, **makers}))

    def sum(self) -> Particle:
        return Particle({name: self.field(name).sum() for name in COMPONENTS})

    def by_pt(self) -> "Particles":
        """Hardest first. A balanced pair is ordered by azimuth, since the record's order can betray flavours."""
        pt = self.field("pt")
        order = np.lexsort((self.field("phi").flat, -np.round(np.log(pt.flat + 1e-30), 5), pt.event))
        return self.take(self.counts, order)

    @staticmethod
    def merged(lists: Sequence["Particles"]) -> "Particles":
        """Several lists as one, with the fields that all have, hardest first."""
        order = np.argsort(np.concatenate([part.field("px").event for part in lists]), kind="stable")
        names = [name for name in lists[0].fields if all(name in part.fields for part in lists)]
        makers = {
            name: lambda name=name: np.concatenate([part.fields[name] for part in lists])[order] for name in names
        }
        return Particles(np.sum([part.counts for part in lists], axis=0), Lazy(makers)).by_pt()

    def to_awkward(self, names: Sequence[str] = ("pdg", "px", "py", "pz", "E")) -> Any:
        awkward = import_extra("awkward", "root")
        return awkward.unflatten(awkward.zip({name: _field(self.fields, name) for name in names}), self.counts)

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> Lazy:
        return Lazy({name: lambda name=name: change(self.fields[name]) for name in self.fields})  # type: ignore[misc]
