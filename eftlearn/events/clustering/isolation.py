"""Dressed leptons and isolated photons. They are defined by final-state particles alone, not by ancestry."""

import numpy as np

from eftlearn.events.clustering.settings import Clustering
from eftlearn.events.observables.particles import COMPONENTS, Particles


def isolated_objects(visible: Particles, settings: Clustering) -> np.ndarray:
    """For each of m particles, the row of the bare lepton or photon whose object it is part of, or -1; (m,)."""
    code, pt = np.abs(visible.field("pdg").flat), visible.field("pt").flat
    is_lepton, is_photon = np.isin(code, (11, 13)), code == 22
    seeds = np.flatnonzero(is_lepton | (is_photon & (pt > settings.min_photon_pt)))
    seed, other, distance = _neighbours(visible, seeds, max(settings.dressing_radius, settings.isolation_radius))

    owner = np.arange(len(code))
    dresses = np.flatnonzero(is_lepton[seed] & is_photon[other] & (distance < settings.dressing_radius))
    hardest_first = dresses[np.argsort(-pt[seed[dresses]], kind="stable")]
    photons, first = np.unique(other[hardest_first], return_index=True)
    owner[photons] = seed[hardest_first[first]]
    dressed_pt = np.hypot(*(np.bincount(owner, visible.field(name).flat, len(code)) for name in COMPONENTS[:2]))

    # The two leptons of a boosted Z, with their photons, do not spoil each other's isolation.
    spoils = (distance < settings.isolation_radius) & (other != seed) & ~(is_lepton[seed] & is_lepton[owner[other]])
    activity = np.bincount(seed[spoils], pt[other[spoils]], len(code))
    hard = (is_lepton & (dressed_pt > settings.min_lepton_pt)) | (is_photon & (dressed_pt > settings.min_photon_pt))
    return np.where((hard & (activity <= settings.max_isolation * dressed_pt))[owner], owner, -1)


def _neighbours(particles: Particles, seeds: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of each seed and each particle of its event within `radius`, and their distance in eta and phi."""
    eta, phi = particles.field("eta"), particles.field("phi").flat
    # On one axis along which events lie far apart, a seed's candidates are a short stretch.
    position = eta.flat + eta.event * (np.ptp(eta.flat) + 2 * radius + 1 if len(phi) else 0)
    order = np.argsort(position)
    start, stop = (np.searchsorted(position[order], position[seeds] + side * (radius + 1e-6)) for side in (-1, 1))
    sizes = stop - start
    seed = np.repeat(seeds, sizes)
    other = order[np.arange(sizes.sum()) + np.repeat(start - np.cumsum(sizes) + sizes, sizes)]
    distance = np.hypot(eta.flat[other] - eta.flat[seed], (phi[other] - phi[seed] + np.pi) % (2 * np.pi) - np.pi)
    near = distance < radius
    return seed[near], other[near], distance[near]
