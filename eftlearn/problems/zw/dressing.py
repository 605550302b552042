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
from eftlearn.events.observables import pdg
from eftlearn.events.observables.kinematics import wrapped

ak = import_extra("awkward", "root")
import_extra("vector", "root").register_awkward()

MOMENTUM = ("px", "py", "pz", "E")  # as `vector` spells it
_JET = 0  # the code of a cluster that is no lepton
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
        labels = anti_kt(counts, list(flat_momenta(particles).values()), radius)
    else:
        particles = _near_leptons(particles, reach + 2 * radius)
        labels = _cones(particles, radius)
    clusters = _hardest_first(_clusters(particles, labels, purity))
    return clusters[clusters.pdg != _JET], clusters[clusters.pdg == _JET]


def flat_momenta(particles: Any) -> dict[str, np.ndarray]:
    """The components, each (m,), of the particles of all events."""
    flat = ak.flatten(particles)
    return {name: ak.to_numpy(getattr(flat, name)) for name in MOMENTUM}


def _clusters(particles: Any, labels: np.ndarray, purity: float) -> Any:
    """For each event, the sums of the m particles that share one of the `labels`, (m,), with their `pdg`."""
    _, first_member, cluster = np.unique(labels, return_index=True, return_inverse=True)
    momenta = flat_momenta(particles)
    sums = {name: np.bincount(cluster, component) for name, component in momenta.items()}
    codes = _cluster_codes(cluster, ak.to_numpy(ak.flatten(particles.pdg)), momenta["E"], purity)
    counts = np.bincount(_event_of_each(particles)[first_member], minlength=len(particles))
    return ak.unflatten(ak.zip({**sums, "pdg": codes}, with_name="Momentum4D"), counts)


def _cluster_codes(cluster: np.ndarray, code: np.ndarray, energy: np.ndarray, purity: float) -> np.ndarray:
    """The code of each cluster's most energetic lepton if it is pure enough. The arrays are by particle, (m,)."""
    is_lepton = _is_lepton(code)
    electromagnetic_energy = np.bincount(cluster, np.where(is_lepton | (code == pdg.PHOTON), energy, 0))
    is_pure = electromagnetic_energy > purity * np.bincount(cluster, energy)
    leading_energy = np.zeros(len(is_pure))
    np.maximum.at(leading_energy, cluster[is_lepton], energy[is_lepton])
    names_its_cluster = is_lepton & (energy == leading_energy[cluster]) & is_pure[cluster]
    codes = np.full(len(is_pure), _JET)
    codes[cluster[names_its_cluster]] = code[names_its_cluster]
    return codes


def _near_leptons(particles: Any, distance: float) -> Any:
    """Those within `distance` of a lepton, hardest first."""
    leptons = particles[_is_lepton(particles.pdg)]
    particle, lepton = ak.unzip(ak.cartesian([particles, leptons], nested=True))
    return _hardest_first(particles[ak.any(particle.deltaR(lepton) <= distance, axis=2)])


def _cones(particles: Any, radius: float) -> np.ndarray:
    """For m particles that are ordered by pT in each event, the position of the seed of each one's cone, (m,)."""
    event = _event_of_each(particles)
    flat = ak.flatten(particles)
    eta = ak.to_numpy(flat.eta)
    phi = ak.to_numpy(flat.phi)
    seed = np.arange(len(event))
    left = np.arange(len(event))
    while len(left):  # each round makes one cone in every event
        hardest = left[np.searchsorted(event[left], event[left])]
        distance = np.hypot(eta[left] - eta[hardest], wrapped(phi[left] - phi[hardest]))
        is_inside = (distance < radius) | (left == hardest)
        seed[left[is_inside]] = hardest[is_inside]
        left = left[~is_inside]
    return seed


def _is_lepton(code: Any) -> Any:
    return (abs(code) == pdg.ELECTRON) | (abs(code) == pdg.MUON)


def _hardest_first(particles: Any) -> Any:
    return particles[ak.argsort(particles.pt, ascending=False)]


def _event_of_each(particles: Any) -> np.ndarray:
    return np.repeat(np.arange(len(particles)), ak.to_numpy(ak.num(particles)))
