"""Four-momenta for the ideal generator's events.

The amplitudes take the bosons to be massless, but leptons need a massive parent. The bosons are put on their mass
shells at the generated s, Theta and decay angles, which therefore stay exact. Their pT falls below
sqrt(s) / 2 * sin(Theta) by up to 4.2%. The generator integrates over the rapidity of the pair, so it is drawn here:
uniform over half of the allowed range, with the quark along the boost.

`eftlearn.zw.angles` defines the frames.
"""

import numpy as np

from eftlearn.problems.zw.generator import Latent

M_Z, M_W = 91.1876, 80.379
BEAM_ENERGY = 7000.0


def four_momenta(latent: Latent, rng: np.random.Generator, w_mass: float = M_W) -> dict[str, np.ndarray]:
    """(px, py, pz, E) in GeV, each (4, n), of the two partons, the two bosons and their decay products."""
    mass, zero = np.sqrt(latent.s), np.zeros(len(latent))
    azimuth, height = rng.uniform([0, -0.5], [2 * np.pi, 0.5], (len(latent), 2)).T
    rapidity = height * np.log(2 * BEAM_ENERGY / mass)
    beam = np.stack([zero, zero, np.where(height < 0, -1, 1)])
    outward = np.stack([np.cos(azimuth), np.sin(azimuth), zero])
    direction = latent.cos_theta * beam + np.sqrt(1 - latent.cos_theta**2) * outward
    normal = np.cross(beam, outward, axis=0)
    energy_z = (latent.s + M_Z**2 - w_mass**2) / (2 * mass)

    # The latent angles are those of the fermion with positive helicity: the l- of a right-handed Z decay.
    positive, negative = _decay(M_Z, energy_z, direction, normal, latent.cos_z, latent.phi_z)
    momenta = {
        "z_plus": np.where(latent.right_handed, negative, positive),
        "z_minus": np.where(latent.right_handed, positive, negative),
        "z": positive + negative,
    }
    positive, negative = _decay(w_mass, mass - energy_z, -direction, normal, latent.cos_w, latent.phi_w)
    momenta |= {
        "lepton": np.where(latent.charge > 0, positive, negative),
        "neutrino": np.where(latent.charge > 0, negative, positive),
        "w": positive + negative,
        "quark": mass / 2 * np.vstack([beam, zero + 1]),
        "antiquark": mass / 2 * np.vstack([-beam, zero + 1]),
    }
    cosh, sinh = np.cosh(rapidity), np.sinh(rapidity)
    return {name: np.stack([x, y, cosh * z + sinh * e, cosh * e + sinh * z]) for name, (x, y, z, e) in momenta.items()}


def _decay(
    mass: float, energy: np.ndarray, direction: np.ndarray, normal: np.ndarray, cos: np.ndarray, phi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The massless daughter at (theta, phi) and its partner, each (4, n). The unit vectors are (3, n)."""
    momentum = np.sqrt(energy**2 - mass**2)
    across = mass * np.sqrt(1 - cos**2) * (np.cos(phi) * np.cross(normal, direction, axis=0) + np.sin(phi) * normal)
    first = np.vstack([(momentum + energy * cos) * direction + across, energy + momentum * cos]) / 2
    return first, np.vstack([momentum * direction, energy]) - first
