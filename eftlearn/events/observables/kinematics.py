"""Angles between particles, in the laboratory and in rest frames.

Every angle in a rest frame refers to a direction along the beam, `beam`, which is +1 or -1. By default it is the
direction in which the frame moves: with two proton beams that is the likelier direction of the quark, and the angles
do not change when the event is turned end for end.

The decay angles are those of the appendix of Chen, Glioti, Panico and Wulzer, "Boosting likelihood learning with event
reweighting", for any pair in any frame.
"""

from typing import Any

import numpy as np

from eftlearn.events.observables.particles import COMPONENTS, Particle, Particles

# A momentum below this fraction of the mass is the rounding of the file, and has no direction.
_AT_REST = 1e-4


def quantity(value: Any, name: str) -> Any:
    if not isinstance(value, Particle | Particles):
        raise TypeError(f"only particles have a {name}")
    return value.field(name)


def four_vector(particle: Any) -> np.ndarray:
    """(px, py, pz, E), (4, n)."""
    if not isinstance(particle, Particle):
        raise TypeError("one particle is needed, such as leptons[0]")
    return np.array([particle.field(name) for name in COMPONENTS])


def from_four_vector(momentum: np.ndarray) -> Particle:
    return Particle(dict(zip(COMPONENTS, momentum, strict=True)))


def mass_of(momentum: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(momentum[3] ** 2 - _dot(momentum, momentum), 0))


def delta_phi(a: Any, b: Any) -> Any:
    return _wrapped(quantity(a, "phi") - quantity(b, "phi"))


def delta_eta(a: Any, b: Any) -> Any:
    return quantity(a, "eta") - quantity(b, "eta")


def transverse_mass(a: Any, b: Any) -> Any:
    return np.sqrt(2 * quantity(a, "pt") * quantity(b, "pt") * (1 - np.cos(delta_phi(a, b))))


def angle(a: Any, b: Any) -> Any:
    dot = sum(quantity(a, name) * quantity(b, name) for name in COMPONENTS[:3]) / (quantity(a, "p") * quantity(b, "p"))
    return np.arccos(np.minimum(np.maximum(dot, -1), 1))


def boost(a: Any, frame: Any) -> Particle:
    """`a` in the rest frame of `frame`, by one pure boost."""
    mass, energy = quantity(frame, "mass"), quantity(frame, "e")
    dot = sum(quantity(a, name) * quantity(frame, name) for name in COMPONENTS[:3])
    factor = (dot / (energy + mass) - quantity(a, "e")) / mass
    moved = {name: quantity(a, name) + factor * quantity(frame, name) for name in COMPONENTS[:3]}
    return Particle({**moved, "e": (energy * quantity(a, "e") - dot) / mass})


def triple_product(a: Any, b: Any, c: Any) -> np.ndarray:
    """a . (b x c) of three directions, which changes sign under parity."""
    first, second, third = (_unit(four_vector(particle)) for particle in (a, b, c))
    return _dot(first, np.cross(second, third, axis=0))


def beam_sign(system: Any) -> np.ndarray:
    """-1 where `system` moves towards negative z, and otherwise +1."""
    momentum = four_vector(system)
    return np.where(momentum[2] < -_AT_REST * momentum[3], -1.0, 1.0)


def cos_theta_cs(a: Any, b: Any, beam: Any = None) -> np.ndarray:
    """The cosine of the polar angle of `a` in the Collins-Soper frame of a + b."""
    pair = a + b
    return _unit(_collins_soper(four_vector(a), four_vector(pair)))[2] * _beam(pair, beam)


def phi_cs(a: Any, b: Any, beam: Any = None) -> np.ndarray:
    """The azimuth of `a` in that frame, from the pT of a + b. There is none without that pT, or with `a` at rest."""
    pair = a + b
    frame = four_vector(pair)
    x, y = _unit(_collins_soper(four_vector(a), frame))[:2]
    azimuth = np.arctan2((frame[0] * y - frame[1] * x) * _beam(pair, beam), frame[0] * x + frame[1] * y)
    return np.where(pair.field("pt") > _AT_REST * pair.field("mass"), azimuth, np.nan)


def decay_cos_theta(a: Any, b: Any, system: Any) -> np.ndarray:
    """The cosine of the angle of `a`, in the rest frame of a + b, to the flight of a + b in that of `system`."""
    return _dot(*_decay(a, b, system))


def decay_phi(a: Any, b: Any, system: Any, beam: Any = None) -> np.ndarray:
    """The azimuth of `a` about that flight z, with the y axis along beam x z."""
    daughter, flight = _decay(a, b, system)
    normal = np.array([-flight[1], flight[0], 0 * flight[2]]) * _beam(system, beam)
    return np.arctan2(_dot(daughter, normal), _dot(daughter, np.cross(normal, flight, axis=0)))


def plane_angle(a: Any, b: Any, c: Any, d: Any) -> np.ndarray:
    """The azimuth of `a` less that of `c` about the flight of a + b, in the rest frame of all four."""
    system = a + b + c + d
    return _wrapped(decay_phi(a, b, system) + decay_phi(c, d, system))


def _decay(a: Any, b: Any, system: Any) -> tuple[np.ndarray, np.ndarray]:
    """The direction of `a` in the rest frame of a + b, and that of a + b in the rest frame of `system`."""
    frame = four_vector(system)
    daughter, parent = (_collins_soper(four_vector(particle), frame) for particle in (a, a + b))
    return _unit(_at_rest(daughter, parent)), _unit(parent)


def _collins_soper(momentum: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """A boost along the beam and then one across it leave the z axis halfway between the two beams."""
    zero, transverse = 0 * frame[3], np.sqrt(frame[3] ** 2 - frame[2] ** 2)
    along = _at_rest(momentum, np.array([zero, zero, frame[2], frame[3]]))
    return _at_rest(along, np.array([frame[0], frame[1], zero, transverse]))


def _at_rest(momentum: np.ndarray, frame: np.ndarray) -> np.ndarray:
    return four_vector(boost(from_four_vector(momentum), from_four_vector(frame)))


def _beam(system: Any, beam: Any) -> Any:
    return beam_sign(system) if beam is None else np.sign(beam)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _unit(momentum: np.ndarray) -> np.ndarray:
    size = np.sqrt(_dot(momentum, momentum))
    return momentum[:3] / np.where(size > _AT_REST * momentum[3], size, np.nan)


def _wrapped(azimuth: Any) -> Any:
    return (azimuth + np.pi) % (2 * np.pi) - np.pi
