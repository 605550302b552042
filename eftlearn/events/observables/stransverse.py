"""The stransverse mass of two massless particles and the missing pT, and the neutrinos' pT at which it is reached.

    m_T2 = the least, over all q_1 + q_2 = met, of max(m_T(p_1, q_1), m_T(p_2, q_2))

(Lester and Summers, "Measuring masses of semi-invisibly decaying particle pairs produced at hadron colliders"). The q
with m_T(p, q) <= m fill a parabola that opens along p. For a unit vector u with u . p > 0 they have
u . q >= -m^2 / (4 u . p), so met is the sum of two such q only if m^2 is at least

    bound(u) = -4 (u . met) (u . p_1) (u . p_2) / (u . p_1 + u . p_2).

m_T2^2 is the largest bound, or 0 if none is positive. Transverse vectors are complex numbers here, px + i py.
"""

from typing import Any, NamedTuple

import numpy as np

from eftlearn.events.observables.particles import Particle, Particles
from eftlearn.events.observables.vectors import four_vector, list_of

_HALVINGS = 45  # of the range of u's azimuth, down to the rounding of a double


class _Transverse(NamedTuple):
    """p_1, p_2 and met, each (n,)."""

    p_1: np.ndarray
    p_2: np.ndarray
    met: np.ndarray

    @classmethod
    def of(cls, *particles: Any) -> "_Transverse":
        return cls(*(px + 1j * py for px, py, _, _ in map(four_vector, particles)))

    def bound(self, u: np.ndarray) -> np.ndarray:
        return -4 * _dot(u, self.met) / (1 / _dot(u, self.p_1) + 1 / _dot(u, self.p_2))

    def log_slope(self, u: np.ndarray) -> np.ndarray:
        """The derivative of log bound(u) by the azimuth of u."""
        factors = sum(_dot(1j * u, vector) / _dot(u, vector) for vector in self)
        both = self.p_1 + self.p_2
        return factors - _dot(1j * u, both) / _dot(u, both)


def mt2(a: Any, b: Any, met: Any) -> np.ndarray:
    event = _Transverse.of(a, b, met)
    nan_if_missing = 0 * np.abs(sum(event))
    return np.sqrt(np.fmax(event.bound(_best_direction(event)), 0)) + nan_if_missing


def split_met(a: Any, b: Any, met: Any) -> Particles:
    """The q_1 and q_2 of m_T2, as massless momenta without pz. Where m_T2 is 0, they lie along `a` and `b`."""
    event = _Transverse.of(a, b, met)
    u = _best_direction(event)
    along = _dot(u, event.p_1)
    mirrored = event.p_1 - 2 * along * u  # the direction in which the parabola touches its bound
    touching = event.bound(u) / (4 * along**2) * mirrored
    collinear = event.p_1 * _dot(1j * event.p_2, event.met) / _dot(1j * event.p_2, event.p_1)
    q_1 = np.where(np.isnan(u), collinear, touching)
    shares = [Particle.transverse(q.real, q.imag) for q in (q_1, event.met - q_1)]
    return list_of(np.array([four_vector(share) for share in shares]))


def _best_direction(event: _Transverse) -> np.ndarray:
    """The u of the largest bound, (n,), by bisection. NaN where no bound is positive.

    The bound is positive within a right angle of each of p_1, p_2 and -met, and has one maximum there.
    """
    bisector = event.p_1 / np.abs(event.p_1) + event.p_2 / np.abs(event.p_2)
    azimuths = np.angle(np.array([event.p_1, event.p_2, -event.met]) / bisector)
    low = azimuths.max(axis=0) - np.pi / 2
    high = azimuths.min(axis=0) + np.pi / 2
    origin = np.where(low < high, bisector / np.abs(bisector), np.nan)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        rises = event.log_slope(origin * np.exp(1j * middle)) > 0
        low = np.where(rises, middle, low)
        high = np.where(rises, high, middle)
    return origin * np.exp(1j * (low + high) / 2)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.real + a.imag * b.imag
