"""Four-momenta for the ideal generator's events.

The amplitudes take the bosons to be massless, but leptons need a massive parent. The bosons are put on their mass
shells at the generated s, Theta and decay angles, which therefore stay exact. Their pT falls below
sqrt(s) / 2 * sin(Theta) by up to 4.2%. The generator integrates over the rapidity of the pair, so it is drawn here:
uniform over half of the allowed range, with the quark along the boost.

`eftlearn.zw.angles` defines the frames.
"""

from typing import NamedTuple

import numpy as np

from eftlearn.events.observables.pdg import M_W, M_Z
from eftlearn.events.observables.vectors import cross
from eftlearn.problems.zw.latent import Latent

BEAM_ENERGY = 7000.0  # GeV


class _Axes(NamedTuple):
    """Unit vectors in the pair's rest frame, each (3, n): along the quark, along the Z, and normal to both."""

    quark: np.ndarray
    z_flight: np.ndarray
    normal: np.ndarray


class _Daughters(NamedTuple):
    """The momenta, each (4, n), of a boson's daughters with `positive` and `negative` helicity."""

    positive: np.ndarray
    negative: np.ndarray


def four_momenta(latent: Latent, rng: np.random.Generator, w_mass: float = M_W) -> dict[str, np.ndarray]:
    """(px, py, pz, E) in GeV, each (4, n), of the two partons, the two bosons and their decay products."""
    azimuth, share_of_largest_rapidity = rng.uniform([0, -0.5], [2 * np.pi, 0.5], (len(latent), 2)).T
    rapidity = share_of_largest_rapidity * np.log(2 * BEAM_ENERGY / np.sqrt(latent.s))
    axes = _axes(latent.cos_theta, azimuth, quark_sign=np.where(share_of_largest_rapidity < 0, -1, 1))
    momenta = _in_rest_frame(latent, axes, w_mass)
    return {name: _boosted_along_beam(momentum, rapidity) for name, momentum in momenta.items()}


def _axes(cos_theta: np.ndarray, azimuth: np.ndarray, quark_sign: np.ndarray) -> _Axes:
    zero = np.zeros(len(azimuth))
    quark = np.stack([zero, zero, quark_sign])
    outward = np.stack([np.cos(azimuth), np.sin(azimuth), zero])
    z_flight = cos_theta * quark + np.sqrt(1 - cos_theta**2) * outward
    return _Axes(quark, z_flight, normal=cross(quark, outward))


def _in_rest_frame(latent: Latent, axes: _Axes, w_mass: float) -> dict[str, np.ndarray]:
    mass = np.sqrt(latent.s)
    z_energy = (latent.s + M_Z**2 - w_mass**2) / (2 * mass)
    z = _decay(M_Z, z_energy, axes.z_flight, axes.normal, latent.cos_z, latent.phi_z)
    w = _decay(w_mass, mass - z_energy, -axes.z_flight, axes.normal, latent.cos_w, latent.phi_w)
    # Positive helicity is that of the antiparticle, but of the l- in a right-handed Z decay.
    return {
        "z_plus": np.where(latent.right_handed, z.negative, z.positive),
        "z_minus": np.where(latent.right_handed, z.positive, z.negative),
        "z": z.positive + z.negative,
        "lepton": np.where(latent.charge > 0, w.positive, w.negative),
        "neutrino": np.where(latent.charge > 0, w.negative, w.positive),
        "w": w.positive + w.negative,
        "quark": mass / 2 * np.vstack([axes.quark, np.ones(len(mass))]),
        "antiquark": mass / 2 * np.vstack([-axes.quark, np.ones(len(mass))]),
    }


def _decay(
    mass: float, energy: np.ndarray, flight: np.ndarray, normal: np.ndarray, cos_theta: np.ndarray, phi: np.ndarray
) -> _Daughters:
    """To massless daughters, with that of positive helicity at (theta, phi). The unit vectors are (3, n)."""
    momentum = np.sqrt(energy**2 - mass**2)
    along = (momentum + energy * cos_theta) * flight
    across = mass * np.sqrt(1 - cos_theta**2) * (np.cos(phi) * cross(normal, flight) + np.sin(phi) * normal)
    daughter = np.vstack([along + across, energy + momentum * cos_theta]) / 2
    boson = np.vstack([momentum * flight, energy])
    return _Daughters(positive=daughter, negative=boson - daughter)


def _boosted_along_beam(momentum: np.ndarray, rapidity: np.ndarray) -> np.ndarray:
    px, py, pz, energy = momentum
    cosh = np.cosh(rapidity)
    sinh = np.sinh(rapidity)
    return np.stack([px, py, cosh * pz + sinh * energy, cosh * energy + sinh * pz])
