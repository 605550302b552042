"""The collections of showered events, under the names that they have at parton level."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eftlearn.common.config import parse
from eftlearn.errors import EftlearnError
from eftlearn.events.clustering.anti_kt import MAX_RADIUS, anti_kt, has_fastjet
from eftlearn.events.clustering.isolation import isolated_objects
from eftlearn.events.clustering.settings import Clustering
from eftlearn.events.observables import pdg
from eftlearn.events.observables.jagged import Jagged
from eftlearn.events.observables.lazy import Lazy, Makers
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import COMPONENTS, Particles

_OF_ALL_PARTICLES = ("visible", "met", "particles", "record")  # the collections that clustering leaves alone
_SHOWERED_MULTIPLICITY = 40  # no hard process has as many particles as this, and hardly a shower has fewer
_CLUSTERED_KINDS = (*pdg.JET_PARTONS, *pdg.LEPTONS, pdg.PHOTON)  # and hadrons; the rest were left undecayed
_PHYSICAL_STATUS = (1, 2)  # stable and decayed particles, unlike the generator's own entries
_MIN_B_HADRON_PT = 5.0  # GeV, as is usual for a jet's true flavour
_GHOST = 1e-12  # the factor on a momentum that makes it too soft to change a jet
_LEAST_JET_PT = 1e-3  # GeV, so that a ghost alone is no jet
_UNCLUSTERED = "Showered events have no jets, and their leptons and photons are every bare one."


class _Rows(NamedTuple):
    """m particles or jets of any events: the `event` and the PDG `code` of each, (m,), and the `momenta`, (4, m)."""

    event: np.ndarray
    code: np.ndarray
    momenta: np.ndarray

    @classmethod
    def of(cls, particles: Particles) -> "_Rows":
        code = particles.field("pdg")
        return cls(code.event, code.flat, np.array([particles.field(name).flat for name in COMPONENTS]))

    def take(self, rows: np.ndarray) -> "_Rows":
        return _Rows(self.event[rows], self.code[rows], self.momenta[:, rows])

    def joined(self, other: "_Rows") -> "_Rows":
        """Both, in the order of their events."""
        event = np.concatenate([self.event, other.event])
        code = np.concatenate([self.code, other.code])
        momenta = np.concatenate([self.momenta, other.momenta], axis=1)
        return _Rows(event, code, momenta).take(np.argsort(event, kind="stable"))

    def momenta_by(self, group: np.ndarray) -> np.ndarray:
        """The sums, (4, groups), over the rows with the same number `group`, (m,)."""
        return np.array([np.bincount(group, component) for component in self.momenta])


def looks_showered(counts: np.ndarray) -> bool:
    """Whether events with these numbers of particles, (n,), have been through a shower."""
    return bool(counts.sum() > _SHOWERED_MULTIPLICITY * len(counts))


def showered_collections(record: Callable[[], Particles], settings: Clustering | None = None) -> Makers:
    """`generator_collections` of a showered record. A jet has the `pdg` 5 if it holds a b hadron, and otherwise 21."""
    bare = Lazy(generator_collections(record))
    makers = generator_collections(lambda: _objects(bare["visible"], bare["record"], settings or Clustering()))
    return makers | {name: bare.makers[name] for name in _OF_ALL_PARTICLES}


def clustered(names: Mapping[str, Any], clustering: Mapping[str, float] | None) -> Mapping[str, Any]:
    """A chunk's `names`, with objects built from its stable particles if they are showered or the option is given."""
    settings = parse(Clustering, clustering or {}, "clustering")
    if settings.jet_radius > MAX_RADIUS:
        raise EftlearnError(f"clustering.jet_radius is {settings.jet_radius:g}. Give a radius such as 0.4 or 1.")
    if not isinstance(names, Lazy) or "visible" not in names or "record" not in names:
        return names  # a table, or the objects of a detector
    if clustering is None and not (looks_showered(names["record"].counts) and has_fastjet(_UNCLUSTERED)):
        return names
    return Lazy(names.makers | showered_collections(lambda: names["record"], settings))


def _objects(visible: Particles, record: Particles, settings: Clustering) -> Particles:
    """A record of leptons, photons and jets, and of the heavy particles that were left undecayed."""
    visible = visible.where(visible.field("pt") > 0)
    particles = _Rows.of(visible)
    kind = np.abs(particles.code)
    is_clustered = pdg.is_hadron(kind) | np.isin(kind, _CLUSTERED_KINDS)
    owner = np.where(is_clustered, isolated_objects(visible, settings), np.arange(len(kind)))

    seeds, seed_of_member = np.unique(owner[owner >= 0], return_inverse=True)
    isolated = particles.take(seeds)._replace(momenta=particles.take(owner >= 0).momenta_by(seed_of_member))
    objects = isolated.joined(_jets(particles.take(owner < 0), record, settings))
    fields = {"pdg": objects.code, "status": np.ones(len(objects.event))}
    fields.update(zip(COMPONENTS, objects.momenta, strict=True))
    return Particles(np.bincount(objects.event, minlength=len(visible.counts)), fields)


def _jets(particles: _Rows, record: Particles, settings: Clustering) -> _Rows:
    """The jets of `particles`. One is a b jet if it holds a b quark, or the ghost of a b hadron of the `record`."""
    particles = particles.joined(_b_hadron_ghosts(record))
    counts = np.bincount(particles.event, minlength=len(record.counts))
    jet = anti_kt(counts, list(particles.momenta), settings.jet_radius, max(settings.min_jet_pt, _LEAST_JET_PT))
    members = particles.take(jet >= 0)
    jet_of_member = jet[jet >= 0]
    _, first_member = np.unique(jet_of_member, return_index=True)
    has_b = np.bincount(jet_of_member, np.abs(members.code) == pdg.BOTTOM) > 0
    codes = np.where(has_b, pdg.BOTTOM, pdg.GLUON)
    return _Rows(members.event[first_member], codes, members.momenta_by(jet_of_member))


def _b_hadron_ghosts(record: Particles) -> _Rows:
    """A b quark of next to no momentum along each b hadron, which marks the jet that it ends in."""
    is_b_hadron = pdg.is_b_hadron(np.abs(record.field("pdg").flat).astype(int))
    is_physical = np.isin(record.field("status").flat, _PHYSICAL_STATUS)
    is_hard = record.field("pt").flat > _MIN_B_HADRON_PT
    hadrons = _Rows.of(record.where(Jagged(record.counts, is_b_hadron & is_physical & is_hard)))
    return _Rows(hadrons.event, np.full(len(hadrons.event), pdg.BOTTOM), _GHOST * hadrons.momenta)
