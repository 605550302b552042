"""Helicity amplitudes of q q' -> Z W for massless bosons, and the exact ratio r(x; c).

With the production amplitudes M of eq. (61) and the decays of eq. (62), the amplitude at a latent point is linear in
the coefficients of the operators of eq. (58):

    A = sum_{h, h'} M_{h h'} exp(i h phi_Z) d_h(theta_Z) exp(i h' phi_W) d_h'(theta_W) = A_SM + G_phi A_phi + G_W A_W

|A|^2 is the cross section of eq. (59). The observed one, whose ratio to the SM is eq. (68), sums it over the two
chiralities of the Z decay and the two neutrino solutions of eq. (67).
"""

from collections.abc import Mapping

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError

COEFFICIENTS = ("G_phi", "G_W")
OBSERVABLES = ("Q", "s", "Theta", "theta_W", "phi_W", "theta_Z", "phi_Z")

G = 0.648396
SIN2_W = 0.23369836056172633
COS_W = np.sqrt(1 - SIN2_W)
RIGHT_HANDED = SIN2_W**2 / (SIN2_W**2 + (0.5 - SIN2_W) ** 2)  # the fraction of Z decays
_BLOCK = 16384


def sm_amplitudes(charge: np.ndarray, cos_theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """M_00, M_-+ and M_+- of eq. (61) in the SM; the first helicity is the Z's."""
    sin_theta = np.sqrt(1 - cos_theta**2)
    transverse = G**2 * (charge * SIN2_W - 3 * COS_W**2 * cos_theta) / (3 * np.sqrt(2) * COS_W)
    tan_half = sin_theta / (1 + cos_theta)
    return -(G**2) * sin_theta / (2 * np.sqrt(2)), -transverse / tan_half, transverse * tan_half


def decay_factors(cos_z: np.ndarray, cos_w: np.ndarray) -> tuple[np.ndarray, ...]:
    """The products d_h(theta_Z) d_h'(theta_W) for the helicities 00, -+, +-, ++ and --."""
    plus_z, minus_z, plus_w, minus_w = (1 + cos_z) / 2, (1 - cos_z) / 2, (1 + cos_w) / 2, (1 - cos_w) / 2
    longitudinal = 2 * np.sqrt(plus_z * minus_z * plus_w * minus_w)
    return longitudinal, minus_z * plus_w, plus_z * minus_w, plus_z * plus_w, minus_z * minus_w


def phase(angle: np.ndarray) -> np.ndarray:
    """exp(i angle) by the tangent of half the angle, which takes a fraction of the time of the complex exponential."""
    t = np.tan(angle / 2)
    twice_cos_squared = 2 / (1 + t * t)
    return twice_cos_squared - 1 + 1j * (t * twice_cos_squared)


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
    phases = phase_z * phase_w.conj(), phase_z * phase_w
    return _squared(_production(charge, s, cos_theta), decay_factors(cos_z, cos_w), *phases).T


def _production(charge: np.ndarray, s: np.ndarray, cos_theta: np.ndarray) -> tuple[np.ndarray, ...]:
    """The SM amplitudes, then M_00 for G_phi = 1 and M_++ = M_-- for G_W = 1."""
    growth = s * 1e-6 * np.sqrt(1 - cos_theta**2)
    return *sm_amplitudes(charge, cos_theta), -np.sqrt(2) * growth, 3 * G * COS_W / np.sqrt(2) * growth


def _squared(
    m: tuple[np.ndarray, ...], d: tuple[np.ndarray, ...], opposite: np.ndarray, same: np.ndarray
) -> np.ndarray:
    """The terms of |A|^2, (6, n). `opposite` and `same` are the phases of phi_Z - phi_W and phi_Z + phi_W."""
    (m_00, m_mp, m_pm, m_phi, m_w), (d_00, d_mp, d_pm, d_pp, d_mm) = m, d
    a_mp, a_pm, phi = m_mp * d_mp, m_pm * d_pm, m_phi * d_00
    sm_real, sm_imag = m_00 * d_00 + (a_pm + a_mp) * opposite.real, (a_pm - a_mp) * opposite.imag
    w_real, w_imag = m_w * (d_pp + d_mm) * same.real, m_w * (d_pp - d_mm) * same.imag
    rows = [
        sm_real**2 + sm_imag**2,
        2 * sm_real * phi,
        2 * (sm_real * w_real + sm_imag * w_imag),
        phi**2,
        2 * phi * w_real,
        w_real**2 + w_imag**2,
    ]
    return np.stack(rows)


def exact_terms(observables: Mapping[str, np.ndarray]) -> np.ndarray:
    """The terms of the true ratio, (n, 6), in the order of `Basis(COEFFICIENTS)`."""
    if missing := [name for name in OBSERVABLES if name not in observables]:
        raise EftlearnError(f"The exact ZW ratio lacks {', '.join(missing)}. Give all of {', '.join(OBSERVABLES)}.")
    columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(observables[name], float)) for name in OBSERVABLES))
    terms = allocate(len(columns[0]), 6)
    for start in range(0, len(terms), _BLOCK):
        charge, s, theta, theta_w, phi_w, theta_z, phi_z = (column[start : start + _BLOCK] for column in columns)
        m, cos_z, cos_w = _production(charge, s, np.cos(theta)), np.cos(theta_z), np.cos(theta_w)
        opposite, same = phase(phi_z - phi_w), phase(phi_z + phi_w)
        # A right-handed decay is seen at (pi - theta_Z, phi_Z + pi), and the other neutrino solution at pi - phi_W.
        total = np.zeros((6, len(s)))
        for share, sign in ((1 - RIGHT_HANDED, 1), (RIGHT_HANDED, -1)):
            d = decay_factors(sign * cos_z, cos_w)
            for phases in ((sign * opposite, sign * same), (-sign * same, -sign * opposite)):
                total += share * _squared(m, d, *phases)
        terms[start : start + _BLOCK] = (total / total[0]).T
    return terms


def exact_ratio(observables: Mapping[str, np.ndarray], point: Point) -> np.ndarray:
    """The true r(x; c) of eq. (68), (n,), with the coefficients in TeV^-2.

    >>> x = {"Q": 1, "s": 1e6, "Theta": 1.0, "theta_W": 1.9, "phi_W": 2.5, "theta_Z": 0.7, "phi_Z": 0.4}
    >>> exact_ratio(x, {"G_phi": 0.01}).round(6).tolist()
    [1.078839]
    """
    return Basis(COEFFICIENTS).evaluate(exact_terms(observables), point)
