"""A ROOT TTree or RNTuple as chunks whose branches are read only when used."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.observables.particles import Jagged, Lazy, Particle, Particles, cartesian

_CHUNK_EVENTS = 100_000


class Tree:
    def __init__(self, tree: Any) -> None:
        self.tree, self.awkward = tree, import_extra("awkward", "root")
        # Descending into an RNTuple's fields takes uproot a time that grows as the square of their number.
        types = tree.typenames(recursive="RNTuple" not in type(tree).__name__)
        self.types = {name.rpartition("/")[2]: kind for name, kind in types.items() if not name.startswith("_")}

    def __contains__(self, name: str) -> bool:
        return name in self.types

    def title(self, name: str) -> str:
        branch = self.tree[name]
        return str(getattr(branch, "title", None) or getattr(branch, "description", ""))

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Any:
        values = self.tree[name].array(entry_start=start, entry_stop=stop)
        if values.ndim > 2 or values.fields:
            raise EftlearnError(
                f"the branch {name} holds neither a number nor a list of numbers for each event. Leave it out."
            )
        flat = self.awkward.to_numpy(self.awkward.ravel(values)).astype(float)
        return flat if values.ndim == 1 else Jagged(self.awkward.to_numpy(self.awkward.num(values)), flat)

    def chunks(self) -> Iterator[tuple[int, Lazy]]:
        for start in range(0, self.tree.num_entries, _CHUNK_EVENTS):
            stop = min(start + _CHUNK_EVENTS, self.tree.num_entries)
            yield stop - start, Lazy({name: partial(self.read, name, start, stop) for name in self.types})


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


def charged(leptons: Particles, flavour: str) -> Particles:
    """An `Electron` or `Muon` collection with the field `pdg`, from its charge."""
    makers: dict[str, Callable[[], Any]] = {name: partial(leptons.fields.__getitem__, name) for name in leptons.fields}
    makers.setdefault("pdg", lambda: -(11 if flavour == "Electron" else 13) * leptons.field("charge").flat)
    return Particles(leptons.counts, Lazy(makers))


def _particles(branches: Lazy, names: Mapping[str, str]) -> Particle | Particles:
    def flat(field: str) -> np.ndarray:
        values = branches[names[field]]
        return values.flat if isinstance(values, Jagged) else values

    makers: dict[str, Callable[[], Any]] = {field: partial(flat, field) for field in names}
    stored = Lazy(makers)
    if "px" not in stored:
        pt = stored["pt"] if "pt" in stored else stored["met"]
        eta = stored["eta"] if "eta" in stored and "met" not in stored else 0.0
        momentum = cartesian(pt, eta, stored["phi"], stored.get("mass", 0.0))
        makers = {
            **{name: make for name, make in makers.items() if "met" not in stored or name.lower() != "eta"},
            **{name: partial(momentum.__getitem__, name) for name in momentum},
        }
    for field in names:
        if field.lower() in ("pdgid", "pid"):
            makers["pdg"] = makers[field]
    example = branches[next(name for field, name in names.items() if field.lower() in ("phi", "px"))]
    return Particles(example.counts, Lazy(makers)) if isinstance(example, Jagged) else Particle(Lazy(makers))
