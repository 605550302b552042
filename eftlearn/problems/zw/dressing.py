"""Dressed leptons and jets from stable particles: the partons of an LHE file, or hadrons after a shower.

As in the paper's section A.2, particles are clustered with anti-kT at R = 0.1, and a cluster is a lepton if leptons and
photons carry over 90% of it. Without fastjet, a cluster is the cone of that radius round the hardest particle left,
which is what anti-kT gives for a few partons or for a hard particle among soft ones.
"""

from typing import Any

import numpy as np

from eftlearn.errors import import_extra
from eftlearn.events.clustering.anti_kt import anti_kt, has_fastjet
from eftlearn.events.clustering.objects import looks_showered

ak = import_extra("awkward", "root")
import_extra("vector", "root").register_awkward()

_CONES = "Showered leptons are dressed in cones, unlike in the paper."


def dress(particles: Any, radius: float, purity: float, reach: float) -> tuple[Any, Any]:
    """Leptons, with the `pdg` code of their most energetic bare lepton, and jets: the other clusters.

    Args:
        particles: The visible particles of each event: `vector` momenta with a field `pdg`.
        radius: Of the clustering.
        purity: The share of a lepton's energy that leptons and photons must exceed.
        reach: Jets further than this from every lepton may be left out.
    """
    particles = particles[particles.pt > 0]
    counts = ak.to_numpy(ak.num(particles))
    if radius > 0 and has_fastjet(_CONES if looks_showered(counts) else None):
        label = anti_kt(counts, list(_momenta(particles).values()), radius)
    else:
        particles, label = _cones(particles, radius, reach)

    _, member, cluster = np.unique(label, return_index=True, return_inverse=True)
    pdg, momenta = ak.to_numpy(ak.flatten(particles.pdg)), _momenta(particles)
    sums, energy = {name: np.bincount(cluster, values) for name, values in momenta.items()}, momenta["E"]
    electromagnetic = np.bincount(cluster, energy * (_is_lepton(pdg) | (pdg == 22)))
    leading = np.zeros(len(member))
    np.maximum.at(leading, cluster, energy * _is_lepton(pdg))
    leads = _is_lepton(pdg) & (energy == leading[cluster]) & (electromagnetic > purity * sums["E"])[cluster]
    flavour = np.zeros(len(member), int)
    flavour[cluster[leads]] = pdg[leads]

    counts = np.bincount(_events(particles)[member], minlength=len(particles))
    clusters = ak.unflatten(ak.zip({**sums, "pdg": flavour}, with_name="Momentum4D"), counts)
    clusters = clusters[ak.argsort(clusters.pt, ascending=False)]
    return clusters[clusters.pdg != 0], clusters[clusters.pdg == 0]


def _is_lepton(pdg: Any) -> Any:
    return (abs(pdg) == 11) | (abs(pdg) == 13)


def _momenta(particles: Any) -> dict[str, np.ndarray]:
    flat = ak.flatten(particles)
    return {name: ak.to_numpy(getattr(flat, name)) for name in ("px", "py", "pz", "E")}


def _events(particles: Any) -> np.ndarray:
    return np.repeat(np.arange(len(particles)), ak.to_numpy(ak.num(particles)))


def _cones(particles: Any, radius: float, reach: float) -> tuple[Any, np.ndarray]:
    """The m particles near a lepton, and the position among them of the seed of each one's cone, (m,)."""
    one, other = ak.unzip(ak.cartesian([particles, particles[_is_lepton(particles.pdg)]], nested=True))
    particles = particles[ak.any(one.deltaR(other) <= reach + 2 * radius, axis=2)]
    particles = particles[ak.argsort(particles.pt, ascending=False)]
    event, flat = _events(particles), ak.flatten(particles)
    eta, phi = ak.to_numpy(flat.eta), ak.to_numpy(flat.phi)
    seed, left = np.arange(len(event)), np.arange(len(event))
    while len(left):
        hardest = left[np.searchsorted(event[left], event[left])]
        turn = (phi[left] - phi[hardest] + np.pi) % (2 * np.pi) - np.pi
        inside = (np.hypot(eta[left] - eta[hardest], turn) < radius) | (left == hardest)
        seed[left[inside]] = hardest[inside]
        left = left[~inside]
    return particles, seed
