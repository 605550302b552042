"""Helicity amplitudes of q q' -> Z W for massless bosons, and the exact ratio r(x; c).

With the production amplitudes M of eq. (61) and the decays of eq. (62), the amplitude at a latent point is linear in
the coefficients of the operators of eq. (58):

    A = sum_{h, h'} M_{h h'} exp(i h phi_Z) d_h(theta_Z) exp(i h' phi_W) d_h'(theta_W) = A_SM + G_phi A_phi + G_W A_W

|A|^2 is the cross section of eq. (59). The observed one, whose ratio to the SM is eq. (68), sums it over the two
chiralities of the Z decay and the two neutrino solutions of eq. (67).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.common.streaming import allocate
from eftlearn.problems.columns import blocks, required_columns

COEFFICIENTS = ("G_phi", "G_W")
N_TERMS = Basis(COEFFICIENTS).n_terms
OBSERVABLES = ("Q", "s", "Theta", "theta_W", "phi_W", "theta_Z", "phi_Z")

G = 0.648396  # the weak coupling
SIN2_W = 0.23369836056172633
COS_W = np.sqrt(1 - SIN2_W)
RIGHT_HANDED = SIN2_W**2 / (SIN2_W**2 + (0.5 - SIN2_W) ** 2)  # the fraction of Z decays
_PER_TEV_SQUARED = 1e-6  # in GeV^-2
_BLOCK = 16384  # events, whose arrays stay in the processor's cache


class SmAmplitudes(NamedTuple):
    """M_00, M_-+ and M_+- of eq. (61) in the SM, each (n,). The first helicity is the Z's."""

    m_00: np.ndarray
    m_mp: np.ndarray
    m_pm: np.ndarray


class _Production(NamedTuple):
    """The amplitudes of eq. (61): the SM's, what G_phi = 1 adds to M_00, and M_++ = M_-- for G_W = 1."""

    sm: SmAmplitudes
    of_g_phi: np.ndarray
    of_g_w: np.ndarray


class DecayFactors(NamedTuple):
    """The products d_h(theta_Z) d_h'(theta_W) for the helicities 00, -+, +-, ++ and --, each (n,)."""

    d_00: np.ndarray
    d_mp: np.ndarray
    d_pm: np.ndarray
    d_pp: np.ndarray
    d_mm: np.ndarray


def sm_amplitudes(charge: np.ndarray, cos_theta: np.ndarray) -> SmAmplitudes:
    sin_theta = np.sqrt(1 - cos_theta**2)
    tan_half_theta = sin_theta / (1 + cos_theta)
    transverse = G**2 * (charge * SIN2_W - 3 * COS_W**2 * cos_theta) / (3 * np.sqrt(2) * COS_W)
    return SmAmplitudes(
        m_00=-(G**2) * sin_theta / (2 * np.sqrt(2)),
        m_mp=-transverse / tan_half_theta,
        m_pm=transverse * tan_half_theta,
    )


def _production(charge: np.ndarray, s: np.ndarray, cos_theta: np.ndarray) -> _Production:
    s_sin_theta = s * _PER_TEV_SQUARED * np.sqrt(1 - cos_theta**2)
    return _Production(
        sm=sm_amplitudes(charge, cos_theta),
        of_g_phi=-np.sqrt(2) * s_sin_theta,
        of_g_w=3 * G * COS_W / np.sqrt(2) * s_sin_theta,
    )


def decay_factors(cos_z: np.ndarray, cos_w: np.ndarray) -> DecayFactors:
    """With d_+- = (1 +- cos theta) / 2, and d_0 = sin theta / sqrt(2) = sqrt(2 d_+ d_-)."""
    plus_z = (1 + cos_z) / 2
    minus_z = (1 - cos_z) / 2
    plus_w = (1 + cos_w) / 2
    minus_w = (1 - cos_w) / 2
    return DecayFactors(
        d_00=2 * np.sqrt(plus_z * minus_z * plus_w * minus_w),
        d_mp=minus_z * plus_w,
        d_pm=plus_z * minus_w,
        d_pp=plus_z * plus_w,
        d_mm=minus_z * minus_w,
    )


def phase(angle: np.ndarray) -> np.ndarray:
    """exp(i angle) by the tangent of half the angle, which takes a fraction of the time of the complex exponential."""
    tan_half = np.tan(angle / 2)
    one_plus_cos = 2 / (1 + tan_half * tan_half)
    return one_plus_cos - 1 + 1j * (tan_half * one_plus_cos)


def squared_amplitude(
    charge: np.ndarray,
    s: np.ndarray,
    cos_theta: np.ndarray,
    cos_z: np.ndarray,
    cos_w: np.ndarray,
    phase_z: np.ndarray,
    phase_w: np.ndarray,
) -> np.ndarray:
    """The terms of |A|^2, (n, 6), at latent points. `s` is in GeV^2 and a phase is exp(i phi)."""
    production = _production(charge, s, cos_theta)
    decay = decay_factors(cos_z, cos_w)
    return _squared(production, decay, difference_phase=phase_z * phase_w.conj(), sum_phase=phase_z * phase_w).T


def _squared(m: _Production, d: DecayFactors, difference_phase: np.ndarray, sum_phase: np.ndarray) -> np.ndarray:
    """The terms of |A_SM + G_phi A_phi + G_W A_W|^2, (6, n), given the phases of phi_Z - phi_W and phi_Z + phi_W.

    Real and imaginary parts are kept apart, which is faster than complex numbers. A_phi is real.
    """
    a_mp = m.sm.m_mp * d.d_mp
    a_pm = m.sm.m_pm * d.d_pm
    sm_real = m.sm.m_00 * d.d_00 + (a_pm + a_mp) * difference_phase.real
    sm_imag = (a_pm - a_mp) * difference_phase.imag
    a_phi = m.of_g_phi * d.d_00
    w_real = m.of_g_w * (d.d_pp + d.d_mm) * sum_phase.real
    w_imag = m.of_g_w * (d.d_pp - d.d_mm) * sum_phase.imag
    return np.stack(
        [
            sm_real**2 + sm_imag**2,  # 1
            2 * sm_real * a_phi,  # G_phi
            2 * (sm_real * w_real + sm_imag * w_imag),  # G_W
            a_phi**2,  # G_phi^2
            2 * a_phi * w_real,  # G_phi G_W
            w_real**2 + w_imag**2,  # G_W^2
        ]
    )


def _observed_rate(x: Mapping[str, np.ndarray]) -> np.ndarray:
    """The terms, (6, n), of |A|^2 summed over the four latent points that are seen at x.

    A right-handed decay is seen at (pi - theta_Z, phi_Z + pi), which changes the signs of cos theta_Z and both phases.
    The other neutrino solution is seen at pi - phi_W, which swaps the phases and changes their signs.
    """
    production = _production(x["Q"], x["s"], np.cos(x["Theta"]))
    cos_z = np.cos(x["theta_Z"])
    cos_w = np.cos(x["theta_W"])
    difference_phase = phase(x["phi_Z"] - x["phi_W"])
    sum_phase = phase(x["phi_Z"] + x["phi_W"])
    rate = np.zeros((N_TERMS, len(cos_z)))
    for share, sign in ((1 - RIGHT_HANDED, 1), (RIGHT_HANDED, -1)):
        decay = decay_factors(sign * cos_z, cos_w)
        rate += share * _squared(production, decay, sign * difference_phase, sign * sum_phase)
        rate += share * _squared(production, decay, -sign * sum_phase, -sign * difference_phase)
    return rate


def exact_terms(observables: Mapping[str, np.ndarray]) -> np.ndarray:
    """The terms of the true ratio, (n, 6), in the order of `Basis(COEFFICIENTS)`."""
    columns = required_columns(observables, OBSERVABLES, "The exact ZW ratio")
    terms = allocate(len(columns["s"]), N_TERMS)
    for rows in blocks(len(terms), _BLOCK):
        rate = _observed_rate({name: column[rows] for name, column in columns.items()})
        terms[rows] = (rate / rate[0]).T
    return terms


def exact_ratio(observables: Mapping[str, np.ndarray], point: Point) -> np.ndarray:
    """The true r(x; c) of eq. (68), (n,), with the coefficients in TeV^-2.

    >>> x = {"Q": 1, "s": 1e6, "Theta": 1.0, "theta_W": 1.9, "phi_W": 2.5, "theta_Z": 0.7, "phi_Z": 0.4}
    >>> exact_ratio(x, {"G_phi": 0.01}).round(6).tolist()
    [1.078839]
    """
    return Basis(COEFFICIENTS).evaluate(exact_terms(observables), point)
