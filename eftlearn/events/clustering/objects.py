"""The collections of showered events, under the names that they have at parton level."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from eftlearn.common.config import parse
from eftlearn.errors import EftlearnError
from eftlearn.events.clustering.anti_kt import MAX_RADIUS, anti_kt, has_fastjet
from eftlearn.events.clustering.isolation import isolated_objects
from eftlearn.events.clustering.settings import Clustering
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import COMPONENTS, Jagged, Lazy, Particles

Makers = dict[str, Callable[[], Any]]

_OF_ALL_PARTICLES = ("visible", "met", "particles", "record")
# No hard process has as many particles as this, and hardly a shower has fewer.
_SHOWERED_MULTIPLICITY = 40
_MIN_B_HADRON_PT = 5.0
_GHOST = 1e-12
_UNCLUSTERED = "Showered events have no jets, and their leptons and photons are every bare one."


def looks_showered(counts: np.ndarray) -> bool:
    """Whether events with these numbers of particles, (n,), have been through a shower."""
    return bool(counts.sum() > _SHOWERED_MULTIPLICITY * len(counts))


def showered_collections(record: Callable[[], Particles], settings: Clustering | None = None) -> Makers:
    """`generator_collections` of a showered record. A jet has the `pdg` 5 if it holds a b hadron, and otherwise 21."""
    plain = Lazy(generator_collections(record))
    objects = cache(lambda: _objects(plain["visible"], plain["record"], settings or Clustering()))
    return generator_collections(objects) | {name: plain.makers[name] for name in _OF_ALL_PARTICLES}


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
    pdg, event = visible.field("pdg").flat, visible.field("pdg").event
    momenta = np.array([visible.field(name).flat for name in COMPONENTS])
    code = np.abs(pdg)
    owner = np.where(
        _is_hadron(code) | np.isin(code, (1, 2, 3, 4, 5, 11, 13, 21, 22)),
        isolated_objects(visible, settings),
        np.arange(len(code)),
    )
    seeds, members = np.unique(owner[owner >= 0], return_inverse=True)
    sums = [np.bincount(members, component[owner >= 0], len(seeds)) for component in momenta]
    rest = owner < 0
    jet_event, jet_pdg, jet_sums = _jets(event[rest], momenta[:, rest], code[rest] == 5, record, settings)

    event = np.concatenate([event[seeds], jet_event])
    columns = {"pdg": np.concatenate([pdg[seeds], jet_pdg]), "status": np.ones(len(event))}
    columns |= dict(zip(COMPONENTS, np.concatenate([sums, jet_sums], axis=1), strict=True))
    order = np.argsort(event, kind="stable")
    return Particles(
        np.bincount(event, minlength=len(visible.counts)), {name: values[order] for name, values in columns.items()}
    )


def _jets(
    event: np.ndarray, momenta: np.ndarray, is_b_quark: np.ndarray, record: Particles, settings: Clustering
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The event, `pdg` and momentum (4, jets) of the jets of particles with these `momenta`, (4, m).

    The b hadrons of the record join the clustering as ghosts, too soft to change it, and mark the jets they end in.
    """
    code = np.abs(record.field("pdg").flat).astype(int)
    has_b = _is_hadron(code) & ((code // 1000 % 10 == 5) | ((code // 100 % 10 == 5) & (code // 10 % 10 != 5)))
    physical = np.isin(record.field("status").flat, (1, 2))
    hadrons = record.where(Jagged(record.counts, has_b & physical & (record.field("pt").flat > _MIN_B_HADRON_PT)))
    ghosts = _GHOST * np.array([hadrons.field(name).flat for name in COMPONENTS])

    event = np.concatenate([event, hadrons.field("pdg").event])
    order = np.argsort(event, kind="stable")
    event, momenta = event[order], np.concatenate([momenta, ghosts], axis=1)[:, order]
    marks = np.concatenate([is_b_quark, np.ones(ghosts.shape[1], bool)])[order]
    counts = np.bincount(event, minlength=len(record.counts))
    jet = anti_kt(counts, list(momenta), settings.jet_radius, max(settings.min_jet_pt, 1e-3))
    rows = np.flatnonzero(jet >= 0)
    first = rows[np.unique(jet[rows], return_index=True)[1]]
    sums = np.array([np.bincount(jet[rows], component[rows]) for component in momenta])
    return event[first], np.where(np.bincount(jet[rows], marks[rows]) > 0, 5, 21), sums


def _is_hadron(code: np.ndarray) -> np.ndarray:
    """By the PDG's numbering, which gives a hadron two or three quark digits. Diquarks and nuclei count too."""
    exotic = (code >= 1_000_000) & (code < 9_000_000)
    return ((code % 10_000 > 100) & ~exotic) | (code >= 1_000_000_000)
