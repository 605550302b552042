"""The kinematic observables of eq. (57), from the momenta of the four leptons.

In the rest frame of the pair, let r be the direction in which the pair moves in the laboratory. Theta is the angle
from r to the Z, and y = r x Z is the normal of the scattering plane. Each boson is boosted from there to rest, with
the z axis along its flight and that same y axis. The decay angles are those of the antiparticle: the l+ of the Z,
the l+ of a W+ and the antineutrino of a W-. It has positive helicity whenever the coupling is left-handed.
"""

import numpy as np

from eftlearn.events.observables.kinematics import Decay, angle, boost
from eftlearn.events.observables.particles import Particle
from eftlearn.events.observables.vectors import cross, four_vector, length


def observables(
    z_plus: Particle, z_minus: Particle, lepton: Particle, neutrino: Particle, charge: np.ndarray
) -> dict[str, np.ndarray]:
    """s, Theta, the four decay angles with azimuths in [0, 2 pi), and pT_ZW. `charge`, (n,), is the W's."""
    pair = z_plus + z_minus + lepton + neutrino
    z = boost(z_plus + z_minus, pair)
    w = boost(lepton + neutrino, pair)
    r = _direction_of_motion(pair)
    normal = cross(four_vector(r), four_vector(z))
    z_decay = _decay(z, boost(z_plus, pair))
    w_decay = _decay(w, boost(lepton, pair), sign=charge)
    return {
        "s": pair.field("mass") ** 2,
        "Theta": angle(r, z),
        "theta_W": w_decay.theta(),
        "phi_W": w_decay.phi(y_axis=normal) % (2 * np.pi),
        "theta_Z": z_decay.theta(),
        "phi_Z": z_decay.phi(y_axis=normal) % (2 * np.pi),
        "pT_ZW": pair.field("pt"),
    }


def _direction_of_motion(pair: Particle) -> Particle:
    """A momentum along r. A pair at rest has no direction of its own, and takes the beam's."""
    return Particle({**pair.fields, "pz": np.where(pair.field("p") > 0, pair.field("pz"), 1)})


def _decay(boson: Particle, daughter: Particle, sign: np.ndarray | int = 1) -> Decay:
    """To the daughter, or to its partner where `sign` is -1. Both are given in the rest frame of the pair."""
    return Decay(daughter=sign * _unit_vector(boost(daughter, boson)), flight=_unit_vector(boson))


def _unit_vector(particle: Particle) -> np.ndarray:
    momentum = four_vector(particle)[:3]
    return momentum / length(momentum)
