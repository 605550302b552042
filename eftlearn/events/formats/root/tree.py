"""A ROOT TTree or RNTuple as chunks whose branches are read only when used."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.formats.lists import usual_width
from eftlearn.events.observables.particles import Jagged, Lazy, Particle, Particles, cartesian
from eftlearn.events.raw import chunk_size

_CHUNK_EVENTS = 100_000


class Tree:
    def __init__(self, tree: Any) -> None:
        self.tree, self.awkward = tree, import_extra("awkward", "root")
        if "RNTuple" in type(tree).__name__:
            # Descending into its fields takes uproot a time that grows as the square of their number.
            types = tree.typenames(recursive=False)
        else:
            types = {name: _type(branch) for name, branch in tree.iteritems(recursive=True)}
        self.types = {name.rpartition("/")[2]: kind for name, kind in types.items() if not name.startswith("_")}

    def __contains__(self, name: str) -> bool:
        return name in self.types

    def title(self, name: str) -> str:
        branch = self.tree[name]
        return str(getattr(branch, "title", None) or getattr(branch, "description", ""))

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Any:
        values = self.tree[name].array(entry_start=start, entry_stop=stop) if self.types[name] else None
        if values is None or values.ndim > 2 or values.fields or "string" in str(values.type):
            raise EftlearnError(
                f"the branch {name} holds neither a number nor a list of numbers for each event. Leave it out."
            )
        flat = self.awkward.to_numpy(self.awkward.ravel(values)).astype(float)
        return flat if values.ndim == 1 else Jagged(self.awkward.to_numpy(self.awkward.num(values)), flat)

    def width(self, name: str) -> int:
        """The usual length of the lists in a branch, without the empty ones; 0 if it has none."""
        start, size = 0, 100
        while name in self and start < self.tree.num_entries:
            if not isinstance(values := self.read(name, start, start + size), Jagged):
                return 1
            if width := usual_width(values):
                return width
            start, size = start + size, min(10 * size, _CHUNK_EVENTS)
        return 0

    def chunks(self, width: int = 0) -> Iterator[tuple[int, Lazy]]:
        """`width` is about how many numbers of each event will be read."""
        size = chunk_size(width, _CHUNK_EVENTS)
        for start in range(0, self.tree.num_entries, size):
            stop = min(start + size, self.tree.num_entries)
            yield stop - start, Lazy({name: partial(self.read, name, start, stop) for name in self.types})


def _type(branch: Any) -> str:
    """Empty for a class that uproot cannot interpret, which does not keep the other branches from being read."""
    try:
        return str(branch.typename)
    except Exception:
        return ""


def common_names(stored: Lazy, own: Mapping[str, str]) -> dict[str, Callable[[], Any]]:
    """Makers of the collections that have the same names in every format, from what they are called here."""
    present = {name: collection for name, collection in own.items() if collection in stored}
    makers: dict[str, Callable[[], Any]] = {
        name: partial(lambda collection: stored[collection].by_pt(), collection) for name, collection in present.items()
    }
    if flavours := {code: present[name] for name, code in (("electrons", 11), ("muons", 13)) if name in present}:
        makers["leptons"] = lambda: Particles.merged([_charged(stored[name], code) for code, name in flavours.items()])
    return makers


def with_fields(particles: Particles, **more: Callable[[], np.ndarray]) -> Particles:
    """The same particles with further fields, unless they have them."""
    own = {name: partial(particles.fields.__getitem__, name) for name in particles.fields}
    return Particles(particles.counts, Lazy({**more, **own}))


def collections(branches: Lazy, separator: str) -> dict[str, Callable[[], Any]]:
    """Makers of the particles `Jet` from the branches `Jet_pt`, `Jet_phi` ..., or `Jet.PT`, `Jet.Phi` ..."""
    groups: dict[str, dict[str, str]] = {}
    for name in branches:
        prefix, _, field = name.partition(separator)
        groups.setdefault(prefix, {})[field] = name
    return {
        prefix: partial(_particles, branches, fields)
        for prefix, fields in groups.items()
        if (lower := set(map(str.lower, fields))) >= {"px", "py", "pz", "e"}
        or ("phi" in lower and lower & {"pt", "met"})
    }


def _charged(leptons: Particles, code: int) -> Particles:
    return with_fields(leptons, pdg=lambda: -code * leptons.field("charge").flat)


def _particles(branches: Lazy, names: Mapping[str, str]) -> Particle | Particles:
    def flat(field: str) -> np.ndarray:
        values = branches[names[field]]
        return values.flat if isinstance(values, Jagged) else values

    makers: dict[str, Callable[[], Any]] = {field: partial(flat, field) for field in names}
    stored = Lazy(makers)
    if "px" not in stored:
        pt = stored["pt"] if "pt" in stored else stored["met"]
        eta = stored["eta"] if "eta" in stored and "met" not in stored else 0.0
        momentum = cartesian(
            pt, eta, stored["phi"], next((stored[name] for name in ("mass", "m") if name in stored), 0)
        )
        if "mass" not in stored and "m" not in stored and "met" not in stored:
            momentum["e"] = next((stored[name] for name in ("e", "energy") if name in stored), momentum["e"])
        makers = {
            **{name: make for name, make in makers.items() if "met" not in stored or name.lower() != "eta"},
            **{name: partial(momentum.__getitem__, name) for name in momentum},
        }
    for field in names:
        if field.lower() in ("pdgid", "pid"):
            makers["pdg"] = makers[field]
    example = branches[next(name for field, name in names.items() if field.lower() in ("phi", "px"))]
    return Particles(example.counts, Lazy(makers)) if isinstance(example, Jagged) else Particle(Lazy(makers))
