"""Helicity amplitudes of q q' -> Z W for massless bosons, and the exact ratio r(x; c).

With the production amplitudes M of eq. (61) and the decays of eq. (62), the amplitude at a latent point is linear in
the coefficients of the operators of eq. (58):

    A = sum_{h, h'} M_{h h'} exp(i h phi_Z) d_h(theta_Z) exp(i h' phi_W) d_h'(theta_W) = A_SM + G_phi A_phi + G_W A_W

|A|^2 is the cross section of eq. (59). The observed one, whose ratio to the SM is eq. (68), sums it over the two
chiralities of the Z decay and the two neutrino solutions of eq. (67).
"""

from collections.abc import Mapping

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.polynomial import Basis, Point
from eftlearn.streaming import allocate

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
    m_00, m_mp, m_pm = sm_amplitudes(charge, cos_theta)
    d_00, d_mp, d_pm, d_pp, d_mm = decay_factors(cos_z, cos_w)
    growth = s * 1e-6 * np.sqrt(1 - cos_theta**2)
    opposite, same = phase_z * phase_w.conj(), phase_z * phase_w
    sm = m_00 * d_00 + m_mp * d_mp * opposite.conj() + m_pm * d_pm * opposite
    phi = -np.sqrt(2) * growth * d_00
    w = 3 * G * COS_W / np.sqrt(2) * growth * (d_pp * same + d_mm * same.conj())
    columns = [
        sm.real**2 + sm.imag**2,
        2 * sm.real * phi,
        2 * (sm.real * w.real + sm.imag * w.imag),
        phi**2,
        2 * phi * w.real,
        w.real**2 + w.imag**2,
    ]
    return np.stack(columns, axis=-1)


def exact_terms(observables: Mapping[str, np.ndarray]) -> np.ndarray:
    """The terms of the true ratio, (n, 6), in the order of `Basis(COEFFICIENTS)`."""
    if missing := [name for name in OBSERVABLES if name not in observables]:
        raise EftlearnError(f"The exact ZW ratio lacks {', '.join(missing)}. Give all of {', '.join(OBSERVABLES)}.")
    columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(observables[name], float)) for name in OBSERVABLES))
    terms = allocate(len(columns[0]), 6)
    for start in range(0, len(terms), _BLOCK):
        charge, s, theta, theta_w, phi_w, theta_z, phi_z = (column[start : start + _BLOCK] for column in columns)
        cos_theta, cos_z, cos_w = np.cos(theta), np.cos(theta_z), np.cos(theta_w)
        phase_z, phase_w = np.exp(1j * phi_z), np.exp(1j * phi_w)
        # A right-handed decay is seen at (pi - theta_Z, phi_Z + pi), and the other neutrino solution at pi - phi_W.
        total = np.zeros((len(s), 6))
        for share, sign in ((1 - RIGHT_HANDED, 1), (RIGHT_HANDED, -1)):
            for solution in (phase_w, -phase_w.conj()):
                total += share * squared_amplitude(charge, s, cos_theta, sign * cos_z, cos_w, sign * phase_z, solution)
        terms[start : start + _BLOCK] = total / total[:, :1]
    return terms


def exact_ratio(observables: Mapping[str, np.ndarray], point: Point) -> np.ndarray:
    """The true r(x; c) of eq. (68), (n,), with the coefficients in TeV^-2.

    >>> x = {"Q": 1, "s": 1e6, "Theta": 1.0, "theta_W": 1.9, "phi_W": 2.5, "theta_Z": 0.7, "phi_Z": 0.4}
    >>> exact_ratio(x, {"G_phi": 0.01}).round(6).tolist()
    [1.078839]
    """
    return Basis(COEFFICIENTS).evaluate(exact_terms(observables), point)
