"""Angles between particles, in the laboratory and in rest frames.

Every angle in a rest frame refers to a direction along the beam, `beam`, which is +1 or -1. By default it is the
direction in which the frame moves: with two proton beams that is the likelier direction of the quark, and the angles
do not change when the event is turned end for end.

The decay angles are those of the appendix of Chen, Glioti, Panico and Wulzer, "Boosting likelihood learning with event
reweighting", for any pair in any frame.

Users' expressions call these functions, so an argument may be anything, and a wrong one is a TypeError.
"""

from typing import Any, NamedTuple

import numpy as np

from eftlearn.events.observables.particles import Particle, Particles
from eftlearn.events.observables.vectors import AT_REST, cross, direction, dot, four_vector, from_four_vector, length

_SPATIAL = ("px", "py", "pz")


def quantity(value: Any, name: str) -> Any:
    """A field of a particle, or of each particle of a list."""
    if not isinstance(value, Particle | Particles):
        raise TypeError(f"only particles have a {name}")
    return value.field(name)


def wrapped(azimuth: Any) -> Any:
    """Into [-pi, pi)."""
    return (azimuth + np.pi) % (2 * np.pi) - np.pi


def delta_phi(a: Any, b: Any) -> Any:
    return wrapped(quantity(a, "phi") - quantity(b, "phi"))


def delta_eta(a: Any, b: Any) -> Any:
    return quantity(a, "eta") - quantity(b, "eta")


def delta_r(a: Any, b: Any) -> Any:
    return np.hypot(delta_eta(a, b), delta_phi(a, b))


def signed_delta_phi(a: Any, b: Any) -> Any:
    """The azimuth of the more forward one less that of the other."""
    difference = delta_phi(a, b)
    sign = 2 * (delta_eta(a, b) >= 0) - 1  # arithmetic, unlike np.where, also works on lists
    return difference * sign


def invariant_mass(first: Any, *rest: Any) -> Any:
    return quantity(sum(rest, first), "mass")


def transverse_mass(a: Any, b: Any) -> Any:
    return np.sqrt(2 * quantity(a, "pt") * quantity(b, "pt") * (1 - np.cos(delta_phi(a, b))))


def angle(a: Any, b: Any) -> Any:
    cosine = _momentum_product(a, b) / (quantity(a, "p") * quantity(b, "p"))
    return np.arccos(np.minimum(np.maximum(cosine, -1), 1))


def boost(a: Any, frame: Any) -> Particle:
    """`a` = (e, p) in the rest frame of `frame` = (E, P) of mass M, by one pure boost.

    e' = (E e - P . p) / M  and  p' = p + P (P . p / (E + M) - e) / M
    """
    frame_mass = quantity(frame, "mass")
    frame_energy = quantity(frame, "e")
    product = _momentum_product(a, frame)
    energy = quantity(a, "e")
    shift = (product / (frame_energy + frame_mass) - energy) / frame_mass
    momentum = {name: quantity(a, name) + shift * quantity(frame, name) for name in _SPATIAL}
    return Particle({**momentum, "e": (frame_energy * energy - product) / frame_mass})


def triple_product(a: Any, b: Any, c: Any) -> np.ndarray:
    """a . (b x c) of three directions, which changes sign under parity."""
    first, second, third = (direction(four_vector(particle)) for particle in (a, b, c))
    return dot(first, cross(second, third))


def beam_sign(system: Any) -> np.ndarray:
    """-1 where `system` moves towards negative z, and otherwise +1."""
    _, _, pz, energy = four_vector(system)
    return np.where(pz < -AT_REST * energy, -1.0, 1.0)


def cos_theta_cs(a: Any, b: Any, beam: Any = None) -> np.ndarray:
    """The cosine of the polar angle of `a` in the Collins-Soper frame of a + b."""
    pair = a + b
    _, _, z = direction(_to_collins_soper(four_vector(a), four_vector(pair)))
    return z * _beam(pair, beam)


def phi_cs(a: Any, b: Any, beam: Any = None) -> np.ndarray:
    """The azimuth of `a` in that frame, from the pT of a + b. There is none without that pT, or with `a` at rest."""
    pair = a + b
    frame = four_vector(pair)
    pair_px, pair_py, _, _ = frame
    x, y, _ = direction(_to_collins_soper(four_vector(a), frame))
    along_pt = pair_px * x + pair_py * y
    across_pt = (pair_px * y - pair_py * x) * _beam(pair, beam)
    has_pt = pair.field("pt") > AT_REST * pair.field("mass")
    return np.where(has_pt, np.arctan2(across_pt, along_pt), np.nan)


class Decay(NamedTuple):
    """Two unit vectors, each (3, n): along a `daughter` in its parent's rest frame, and along the parent's `flight`.

    The flight is the z axis of the decay angles.
    """

    daughter: np.ndarray
    flight: np.ndarray

    def cos_theta(self) -> np.ndarray:
        return dot(self.daughter, self.flight)

    def theta(self) -> np.ndarray:
        """Precise also near 0 and pi, where the arc cosine is not."""
        return np.arctan2(length(cross(self.daughter, self.flight)), self.cos_theta())

    def phi(self, y_axis: np.ndarray) -> np.ndarray:
        """In [-pi, pi]. `y_axis`, (3, n), is at right angles to the flight, and may have any length."""
        x_axis = cross(y_axis, self.flight)
        return np.arctan2(dot(self.daughter, y_axis), dot(self.daughter, x_axis))


def decay_cos_theta(a: Any, b: Any, system: Any) -> np.ndarray:
    """The cosine of the angle of `a`, in the rest frame of a + b, to the flight of a + b in that of `system`."""
    return _decay_in(system, a, b).cos_theta()


def decay_phi(a: Any, b: Any, system: Any, beam: Any = None) -> np.ndarray:
    """The azimuth of `a` about that flight z, with the y axis along beam x z."""
    decay = _decay_in(system, a, b)
    x, y, z = decay.flight
    beam_cross_flight = np.array([-y, x, 0 * z]) * _beam(system, beam)
    return decay.phi(y_axis=beam_cross_flight)


def plane_angle(a: Any, b: Any, c: Any, d: Any) -> np.ndarray:
    """The azimuth of `a` less that of `c` about the flight of a + b, in the rest frame of all four."""
    system = a + b + c + d
    return wrapped(decay_phi(a, b, system) + decay_phi(c, d, system))  # c + d flies the other way


def _decay_in(system: Any, a: Any, b: Any) -> Decay:
    """Of a + b to `a`, seen from the Collins-Soper frame of `system`."""
    frame = four_vector(system)
    daughter, parent = (_to_collins_soper(four_vector(particle), frame) for particle in (a, a + b))
    return Decay(daughter=direction(to_rest_frame(daughter, parent)), flight=direction(parent))


def _to_collins_soper(momentum: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """A boost along the beam and then one across it leave the z axis halfway between the two beams."""
    px, py, pz, energy = frame
    zero = 0 * energy
    transverse_energy = np.sqrt(energy**2 - pz**2)
    without_pz = to_rest_frame(momentum, np.array([zero, zero, pz, energy]))
    return to_rest_frame(without_pz, np.array([px, py, zero, transverse_energy]))


def to_rest_frame(momentum: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """`boost` for four-vectors, (4, n)."""
    return four_vector(boost(from_four_vector(momentum), from_four_vector(frame)))


def _momentum_product(a: Any, b: Any) -> Any:
    return sum(quantity(a, name) * quantity(b, name) for name in _SPATIAL)


def _beam(system: Any, beam: Any) -> Any:
    return beam_sign(system) if beam is None else np.sign(beam)
