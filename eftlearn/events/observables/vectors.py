"""Momenta as plain arrays: four-vectors (px, py, pz, E), (4, n), and three-vectors, (3, n)."""

from typing import Any

import numpy as np

from eftlearn.events.observables.particles import COMPONENTS, Particle, Particles

# A momentum below this fraction of the mass is the rounding of the file, and has no direction.
AT_REST = 1e-4


def four_vector(particle: Any) -> np.ndarray:
    if not isinstance(particle, Particle):
        raise TypeError("one particle is needed, such as leptons[0]")
    return np.array([particle.field(name) for name in COMPONENTS])


def from_four_vector(momentum: np.ndarray) -> Particle:
    return Particle(dict(zip(COMPONENTS, momentum, strict=True)))


def list_of(momenta: np.ndarray, **shared: np.ndarray) -> Particles:
    """k four-vectors for each event, (k, 4, n), as a list. It is empty in an event where any is not finite.

    Args:
        shared: Further fields, each (n,), which all members of an event's list have alike.
    """
    n_members = len(momenta)
    is_complete = np.isfinite(momenta).all(axis=(0, 1))
    fields = {name: momenta[:, i, is_complete].T.ravel() for i, name in enumerate(COMPONENTS)}
    fields |= {name: np.repeat(values[is_complete], n_members) for name, values in shared.items()}
    return Particles(np.where(is_complete, n_members, 0), fields)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of the spatial parts, (n,)."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cross product of the spatial parts, (3, n)."""
    return np.cross(a[:3], b[:3], axis=0)


def length(vector: np.ndarray) -> np.ndarray:
    """Of the spatial part, (n,)."""
    return np.sqrt(dot(vector, vector))


def mass_of(momentum: np.ndarray) -> np.ndarray:
    energy = momentum[3]
    return np.sqrt(np.maximum(energy**2 - dot(momentum, momentum), 0))


def direction(momentum: np.ndarray) -> np.ndarray:
    """The unit vector along a four-vector, (3, n), or NaN if that is at rest."""
    size = length(momentum)
    energy = momentum[3]
    return momentum[:3] / np.where(size > AT_REST * energy, size, np.nan)
