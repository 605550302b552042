"""Dressed leptons and the jets near them, from stable particles: partons of an LHE file, or hadrons after a shower.

The paper clusters with anti-kT at R = 0.1, and calls a cluster a lepton if leptons and photons carry over 90% of
it. Here a cluster is the cone of that radius round the hardest particle left, which is what anti-kT gives for a
hard particle among soft ones.
"""

from typing import Any

import numpy as np

from eftlearn.errors import import_extra

ak = import_extra("awkward", "root")
import_extra("vector", "root").register_awkward()


def dress(particles: Any, radius: float, purity: float, reach: float) -> tuple[Any, Any]:
    """Leptons, with the `pdg` code of their most energetic bare lepton, and the jets within `reach` of one.

    Args:
        particles: The visible particles of each event: `vector` momenta with a field `pdg`.
        radius: The size of a cone in eta and phi.
        purity: The share of a lepton's energy that leptons and photons must exceed.
    """
    particles = particles[particles.pt > 0]
    bare = particles[_is_lepton(particles.pdg)]
    one, other = ak.unzip(ak.cartesian([particles, bare], nested=True))
    particles = particles[ak.any(one.deltaR(other) <= reach + 2 * radius, axis=2)]
    particles = particles[ak.argsort(particles.pt, ascending=False)]
    event = np.repeat(np.arange(len(particles)), ak.to_numpy(ak.num(particles)))
    flat = ak.flatten(particles)
    seed = _cone_seeds(event, ak.to_numpy(flat.eta), ak.to_numpy(flat.phi), radius)

    seeds, cluster = np.unique(seed, return_inverse=True)
    pdg, energy = ak.to_numpy(flat.pdg), ak.to_numpy(flat.E)
    sums = {name: np.bincount(cluster, ak.to_numpy(getattr(flat, name))) for name in ("px", "py", "pz", "E")}
    electromagnetic = np.bincount(cluster, energy * (_is_lepton(pdg) | (pdg == 22)))
    leading = np.zeros(len(seeds))
    np.maximum.at(leading, cluster, energy * _is_lepton(pdg))
    leads = _is_lepton(pdg) & (energy == leading[cluster]) & (electromagnetic > purity * sums["E"])[cluster]
    flavour = np.zeros(len(seeds), int)
    flavour[cluster[leads]] = pdg[leads]

    counts = np.bincount(event[seeds], minlength=len(particles))
    clusters = ak.unflatten(ak.zip({**sums, "pdg": flavour}, with_name="Momentum4D"), counts)
    return clusters[clusters.pdg != 0], clusters[clusters.pdg == 0]


def _is_lepton(pdg: Any) -> Any:
    return (abs(pdg) == 11) | (abs(pdg) == 13)


def _cone_seeds(event: np.ndarray, eta: np.ndarray, phi: np.ndarray, radius: float) -> np.ndarray:
    """The position of the seed of each particle's cone. The arrays are (m,), ordered by event and falling pT."""
    seed, left = np.arange(len(event)), np.arange(len(event))
    while len(left):
        hardest = left[np.searchsorted(event[left], event[left])]
        turn = (phi[left] - phi[hardest] + np.pi) % (2 * np.pi) - np.pi
        inside = (np.hypot(eta[left] - eta[hardest], turn) < radius) | (left == hardest)
        seed[left[inside]] = hardest[inside]
        left = left[~inside]
    return seed
