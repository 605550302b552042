"""Dressed leptons and isolated photons. They are defined by final-state particles alone, not by ancestry.

Particles are known by their rows in the flat arrays of m visible particles. A "seed" is a bare lepton or a hard photon,
and the "owner" of a particle is the seed whose object it is part of.
"""

from typing import NamedTuple

import numpy as np

from eftlearn.events.clustering.settings import Clustering
from eftlearn.events.observables import pdg
from eftlearn.events.observables.jagged import first_rows
from eftlearn.events.observables.kinematics import wrapped
from eftlearn.events.observables.particles import Particles

_ROUNDING = 1e-6  # of a position on the axis that all events share


class _Neighbours(NamedTuple):
    """Pairs of a `seed` and a particle of its event, `other`, with their `distance` in eta and phi."""

    seed: np.ndarray
    other: np.ndarray
    distance: np.ndarray

    def where(self, keep: np.ndarray) -> "_Neighbours":
        return _Neighbours(self.seed[keep], self.other[keep], self.distance[keep])


def isolated_objects(visible: Particles, settings: Clustering) -> np.ndarray:
    """The owner of each particle that is part of an isolated lepton or photon, and otherwise -1; (m,)."""
    code = np.abs(visible.field("pdg").flat)
    pt = visible.field("pt").flat
    is_lepton = np.isin(code, pdg.LEPTONS)
    is_photon = code == pdg.PHOTON
    seeds = np.flatnonzero(is_lepton | (is_photon & (pt > settings.min_photon_pt)))
    pairs = _neighbours(visible, seeds, max(settings.dressing_radius, settings.isolation_radius))

    dresses = is_lepton[pairs.seed] & is_photon[pairs.other] & (pairs.distance < settings.dressing_radius)
    owner = _owners(pairs.where(dresses), pt)
    dressed_pt = _pt_by_owner(visible, owner)
    min_pt = np.select([is_lepton, is_photon], [settings.min_lepton_pt, settings.min_photon_pt], np.inf)
    activity = _activity(pairs.where(pairs.distance < settings.isolation_radius), pt, is_lepton, owner)
    is_object = (dressed_pt > min_pt) & (activity <= settings.max_isolation * dressed_pt)
    return np.where(is_object[owner], owner, -1)


def _owners(dressing: _Neighbours, pt: np.ndarray) -> np.ndarray:
    """A photon belongs to the hardest lepton that it could dress, and any other particle to itself; (m,)."""
    hardest_first = dressing.where(np.argsort(-pt[dressing.seed], kind="stable"))
    photons, first_pair = np.unique(hardest_first.other, return_index=True)
    owner = np.arange(len(pt))
    owner[photons] = hardest_first.seed[first_pair]
    return owner


def _pt_by_owner(particles: Particles, owner: np.ndarray) -> np.ndarray:
    px = np.bincount(owner, particles.field("px").flat, minlength=len(owner))
    py = np.bincount(owner, particles.field("py").flat, minlength=len(owner))
    return np.hypot(px, py)


def _activity(cones: _Neighbours, pt: np.ndarray, is_lepton: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The sum of the pT of the other particles in each seed's cone, (m,).

    The two leptons of a boosted Z, with their photons, do not spoil each other's isolation.
    """
    among_leptons = is_lepton[cones.seed] & is_lepton[owner[cones.other]]
    spoiling = cones.where((cones.other != cones.seed) & ~among_leptons)
    return np.bincount(spoiling.seed, pt[spoiling.other], minlength=len(pt))


def _neighbours(particles: Particles, seeds: np.ndarray, radius: float) -> _Neighbours:
    """Each seed with each particle of its event within `radius`, itself among them."""
    eta = particles.field("eta")
    phi = particles.field("phi").flat
    # On one axis along which events lie far apart, a seed's candidates are a short stretch.
    event_spacing = np.ptp(eta.flat) + 2 * radius + 1 if len(phi) else 0
    seed, other = _pairs_on_a_line(eta.flat + eta.event * event_spacing, seeds, radius + _ROUNDING)
    distance = np.hypot(eta.flat[other] - eta.flat[seed], wrapped(phi[other] - phi[seed]))
    return _Neighbours(seed, other, distance).where(distance < radius)


def _pairs_on_a_line(position: np.ndarray, seeds: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the seed and of the other particle, for all pairs whose `position`, (m,), is within `reach`."""
    order = np.argsort(position)
    starts = np.searchsorted(position[order], position[seeds] - reach)
    stops = np.searchsorted(position[order], position[seeds] + reach)
    sizes = stops - starts
    place_in_stretch = np.arange(sizes.sum()) - np.repeat(first_rows(sizes), sizes)
    return np.repeat(seeds, sizes), order[np.repeat(starts, sizes) + place_in_stretch]
