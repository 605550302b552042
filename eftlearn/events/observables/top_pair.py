"""The two neutrinos of t tbar -> (b l+ nu) (bbar l- nubar), and the spins of the tops.

The masses of a W and of its top confine each neutrino to an ellipse, nu(t) = C + U cos t + V sin t. The missing pT asks

    nu_1(t_1) + nu_2(t_2) = met    in the transverse plane,

which is where two ellipses cross: at the roots of a quartic. Where they do not cross, their closest approach is taken.
This is the method of Betchart, Demina and Harel, "Analytic solutions for neutrino momenta in decay of top quarks".

Two pairings of the jets with the leptons give S = 8 candidates for each of n events, with the likelihoods

    -log L = POWER log m_tt + mismatch^2 / (2 RESOLUTION^2),

where the mismatch is what the missing pT and the tops' masses had to give, in quadrature.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from eftlearn.events.observables import pdg
from eftlearn.events.observables.kinematics import to_rest_frame
from eftlearn.events.observables.particles import Particle, Particles
from eftlearn.events.observables.vectors import (
    cross,
    direction,
    dot,
    four_vector,
    from_four_vector,
    length,
    list_of,
    mass_of,
)

_POWER = 6  # with which the LHC's spectrum of m_tt falls, roughly
RESOLUTION = 15.0  # GeV: that of the missing pT, and of a top's mass
_ABOVE_THRESHOLD = 1.001  # a neutrino has this much more than the least energy for a W, so its ellipse is no point
_NEWTON_STEPS = 12  # nearly all closest approaches have converged by then
_LONGEST_STEP = 0.5  # in radians, within which an ellipse is like a parabola
_TINY = 1e-9  # keeps a degenerate event finite
_AXES = "krn"


@dataclass(frozen=True)
class _Ellipse:
    """The neutrinos that make a W with a lepton and a top with it and a jet.

    Attributes:
        visible: The four-vector of the lepton and the jet, (4, 1, n).
        centre, u, v: The four-vectors C, U and V, (4, 1, n).
        excess: By how much the top must be too heavy for there to be any such neutrino, (n,).
    """

    visible: np.ndarray
    centre: np.ndarray
    u: np.ndarray
    v: np.ndarray
    excess: np.ndarray

    def offset(self, t: np.ndarray) -> np.ndarray:
        """nu(t) - C, (4, S, n), for the angles t, (S, n)."""
        return self.u * np.cos(t) + self.v * np.sin(t)

    def tangent(self, t: np.ndarray) -> np.ndarray:
        """d nu / dt, (4, S, n)."""
        return self.v * np.cos(t) - self.u * np.sin(t)

    def area(self) -> np.ndarray:
        """The determinant D of U and V in the transverse plane, (1, n)."""
        return _wedge(self.u, self.v)

    def coordinates(self, offset: np.ndarray) -> np.ndarray:
        """D (a, b), (2, S, n), such that the transverse `offset` is a U + b V. It is finite also where D = 0."""
        return np.array([_wedge(offset, self.v), _wedge(self.u, offset)])


class _Candidates(NamedTuple):
    """The `momenta` of the top, the antitop and their neutrinos, (4, 4, S, n), and the `mismatch` in GeV, (S, n)."""

    momenta: np.ndarray
    mismatch: np.ndarray

    def cost(self) -> np.ndarray:
        """-log L, (S, n)."""
        top, antitop, _, _ = self.momenta
        return _POWER * np.log(mass_of(top + antitop)) + (self.mismatch / RESOLUTION) ** 2 / 2


def top_pair(
    plus: Any, minus: Any, jet: Any, other_jet: Any, met: Any, m_top: Any = pdg.M_TOP, m_w: Any = pdg.M_W
) -> Particles:
    """The likeliest top, antitop, neutrino and antineutrino, or none in an event that lacks an argument.

    `plus` and `minus` are the leptons. The jets may be in either order. Each member has the field `mismatch`.
    """
    candidates = _of_both_pairings(plus, minus, (jet, other_jet), met, m_top, m_w)
    best = candidates.cost().argmin(axis=0)
    events = np.arange(len(best))
    return list_of(candidates.momenta[:, :, best, events], mismatch=candidates.mismatch[best, events])


def mean_spins(
    plus: Any, minus: Any, jet: Any, other_jet: Any, met: Any, m_top: Any = pdg.M_TOP, m_w: Any = pdg.M_W
) -> Particle:
    """The leptons' `spins`, averaged over the candidates of `top_pair` with the weights L.

    The cross section is a sum over the candidates too, so these follow it more closely than those of the likeliest.
    """
    candidates = _of_both_pairings(plus, minus, (jet, other_jet), met, m_top, m_w)
    top, antitop, _, _ = map(from_four_vector, candidates.momenta)
    weights = softmax(-candidates.cost(), axis=0)
    of_each = spins(plus, minus, top, antitop).fields
    return Particle({name: (weights * values).sum(axis=0) for name, values in of_each.items()})


def spins(a: Any, b: Any, top: Any, antitop: Any) -> Particle:
    """The directions of the daughters `a` and `b` in the rest frames of `top` and `antitop`, and their products.

    The basis is that of Bernreuther, Heisler and Si, "A set of top quark spin correlation and polarization observables
    for the LHC". In the pair's rest frame, k is the top's flight, r points from it to the nearer beam at right angles,
    and n = r x k. The fields `k1`, `r1` and `n1` are the cosines of `a` to these axes, and `k2`, `r2` and `n2` those of
    `b` to the opposite ones. `kr` is k1 r2, and so on.
    """
    system = four_vector(top + antitop)
    axes = _spin_axes(direction(to_rest_frame(four_vector(top), system)))
    first = _direction_in_parent(a, top, system)
    second = _direction_in_parent(b, antitop, system)
    fields = {}
    for name, axis in zip(_AXES, axes, strict=True):
        fields[f"{name}1"] = dot(first, axis)
        fields[f"{name}2"] = -dot(second, axis)
    products = {i + j: fields[f"{i}1"] * fields[f"{j}2"] for i in _AXES for j in _AXES}
    return Particle(fields | products)


def _spin_axes(k: np.ndarray) -> list[np.ndarray]:
    """k, r and n, each (3, n)."""
    x, y, z = k
    nearer_beam_cross_k = np.where(z < 0, -1, 1) * np.array([-y, x, 0 * z])
    n = nearer_beam_cross_k / length(nearer_beam_cross_k)
    return [k, cross(k, n), n]


def _direction_in_parent(daughter: Any, parent: Any, system: np.ndarray) -> np.ndarray:
    """(3, n), by way of the rest frame of `system`."""
    in_system = to_rest_frame(four_vector(daughter), system)
    return direction(to_rest_frame(in_system, to_rest_frame(four_vector(parent), system)))


def _of_both_pairings(plus: Any, minus: Any, jets: tuple[Any, Any], met: Any, m_top: Any, m_w: Any) -> _Candidates:
    pairings = []
    for b, b_bar in permutations(jets):
        of_top = _ellipse(four_vector(plus), four_vector(b), m_top, m_w)
        of_antitop = _ellipse(four_vector(minus), four_vector(b_bar), m_top, m_w)
        pairings.append(_candidates(of_top, of_antitop, four_vector(met)[:, None]))
    return _Candidates(
        momenta=np.concatenate([pairing.momenta for pairing in pairings], axis=2),
        mismatch=np.concatenate([pairing.mismatch for pairing in pairings]),
    )


def _ellipse(lepton: np.ndarray, jet: np.ndarray, m_top: Any, m_w: Any) -> _Ellipse:
    """From two four-vectors, (4, n).

    In their rest frame, of mass m, the neutrino has the energy E = (m_top^2 - m^2) / (2 m). It lies on a cone about
    the lepton, which counts as massless, with m_w^2 = 2 E E_lepton (1 - cos theta).
    """
    visible = lepton + jet
    mass = mass_of(visible)
    lepton_at_rest = to_rest_frame(lepton, visible)
    least_energy = m_w**2 / (4 * lepton_at_rest[3])
    energy = np.maximum((m_top**2 - mass**2) / (2 * mass), _ABOVE_THRESHOLD * least_energy)
    cos_theta = 1 - 2 * least_energy / energy
    radius = energy * np.sqrt(1 - cos_theta**2)

    axis = direction(lepton_at_rest)
    across = _at_right_angles(axis)
    return _Ellipse(
        visible=visible[:, None],
        centre=_out_of_frame(visible, energy * cos_theta * axis, energy),
        u=_out_of_frame(visible, radius * across, 0 * energy),
        v=_out_of_frame(visible, radius * cross(axis, across), 0 * energy),
        excess=np.sqrt(mass**2 + 2 * mass * energy) - m_top,
    )


def _at_right_angles(axis: np.ndarray) -> np.ndarray:
    """A unit vector, (3, n), in the transverse plane."""
    azimuth = np.arctan2(axis[1], axis[0])
    return np.array([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth])


def _out_of_frame(frame: np.ndarray, momentum: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """The four-vector in the laboratory, (4, 1, n), that has this `momentum`, (3, n), in the rest frame of `frame`."""
    laboratory = np.array([*-frame[:3], frame[3]])
    return to_rest_frame(np.array([*momentum, energy]), laboratory)[:, None]


def _candidates(first: _Ellipse, second: _Ellipse, met: np.ndarray) -> _Candidates:
    """The four of one pairing. `met` is (4, 1, n)."""
    gap = met - first.centre - second.centre
    t_1 = _crossings(first, second, gap)
    a, b = second.coordinates(gap - first.offset(t_1)) * np.sign(second.area())
    t_2 = np.arctan2(b, a)
    for _ in range(_NEWTON_STEPS):
        t_1, t_2 = _step_closer(first, second, gap, t_1, t_2)

    neutrino = first.centre + first.offset(t_1)
    antineutrino = second.centre + second.offset(t_2)
    miss = neutrino + antineutrino - met
    mismatch = np.sqrt(_transverse_dot(miss, miss) + first.excess**2 + second.excess**2)
    momenta = np.array([first.visible + neutrino, second.visible + antineutrino, neutrino, antineutrino])
    return _Candidates(momenta, mismatch)


def _crossings(first: _Ellipse, second: _Ellipse, gap: np.ndarray) -> np.ndarray:
    """The four t_1, (4, n), at which the ellipses cross. A complex root gives a place at which they nearly do.

    In the `coordinates` of the second, and with z = exp(i t_1), the second neutrino is at g - w z - conj(w) / z, where
    g stands for the `gap`, met - C_1 - C_2, and w for (U_1 - i V_1) / 2. Its squared length must be D^2.
    """
    g = second.coordinates(gap)
    w = second.coordinates((first.u - 1j * first.v) / 2)
    z4 = _transverse_dot(w, w)
    z3 = -2 * _transverse_dot(g, w)
    z2 = _transverse_dot(g, g) + 2 * _transverse_dot(w, w.conj()) - second.area() ** 2
    coefficients = np.concatenate([z4 + _TINY, z3, z2, z3.conj(), z4.conj()])
    return np.angle(_roots(coefficients))


def _roots(coefficients: np.ndarray) -> np.ndarray:
    """(4, n), of n quartics with the highest power first, (5, n): the eigenvalues of their companion matrices."""
    monic = (coefficients[1:] / coefficients[0]).T
    is_finite = np.isfinite(monic).all(axis=1)
    companions = np.tile(np.eye(4, k=-1, dtype=complex), (is_finite.sum(), 1, 1))
    companions[:, 0] = -monic[is_finite]
    roots = np.full(monic.shape, np.nan, complex)
    roots[is_finite] = np.linalg.eigvals(companions)
    return roots.T


def _step_closer(
    first: _Ellipse, second: _Ellipse, gap: np.ndarray, t_1: np.ndarray, t_2: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One step of Newton's method on the squared miss, with the curvatures taken as positive so that it descends."""
    miss = first.offset(t_1) + second.offset(t_2) - gap
    one = _derivatives(first, t_1, miss)
    other = _derivatives(second, t_2, miss)
    mixed = _transverse_dot(one.tangent, other.tangent)
    determinant = one.curvature * other.curvature - mixed**2 + _TINY
    step_1 = (mixed * other.slope - other.curvature * one.slope) / determinant
    step_2 = (mixed * one.slope - one.curvature * other.slope) / determinant
    shortening = np.maximum(1, np.hypot(step_1, step_2) / _LONGEST_STEP)
    return t_1 + step_1 / shortening, t_2 + step_2 / shortening


class _Derivatives(NamedTuple):
    """Along one ellipse: its `tangent`, (4, S, n), and the `slope` and `curvature` of half the squared miss, (S, n)."""

    tangent: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


def _derivatives(ellipse: _Ellipse, t: np.ndarray, miss: np.ndarray) -> _Derivatives:
    tangent = ellipse.tangent(t)
    bending = np.abs(_transverse_dot(miss, ellipse.offset(t)))
    return _Derivatives(tangent, _transverse_dot(miss, tangent), _transverse_dot(tangent, tangent) + bending)


def _transverse_dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[0] + a[1] * b[1]


def _wedge(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The z component of a x b."""
    return a[0] * b[1] - a[1] * b[0]
