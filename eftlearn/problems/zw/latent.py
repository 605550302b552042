"""The latent variables of a ZW event, and how they are drawn at the SM."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eftlearn.problems.zw import amplitudes, production
from eftlearn.problems.zw.amplitudes import SmAmplitudes

_N_HELICITIES = 3  # in the SM: the square of their sum is at most this many times the sum of their squares
_Z_AND_W_HELICITY = np.array([[1.0], [-1.0]])  # over the Z's: those of transverse bosons are opposite


@dataclass(frozen=True)
class Latent:
    """The latent variables of eq. (63), less the rapidity, and which neutrino solution the reconstruction picks.

    Each is (n,). The decay angles are those of the fermion with positive helicity.
    """

    charge: np.ndarray
    s: np.ndarray
    cos_theta: np.ndarray
    cos_z: np.ndarray
    cos_w: np.ndarray
    phi_z: np.ndarray
    phi_w: np.ndarray
    right_handed: np.ndarray
    other_solution: np.ndarray

    def __len__(self) -> int:
        return len(self.s)

    def __getitem__(self, rows: slice | np.ndarray) -> "Latent":
        return Latent(**{name: column[rows] for name, column in vars(self).items()})

    def weight_ratios(self) -> np.ndarray:
        """The terms of w(c) / w(0) by eq. (65), (n, 6)."""
        phase_z = amplitudes.phase(self.phi_z)
        phase_w = amplitudes.phase(self.phi_w)
        terms = amplitudes.squared_amplitude(
            self.charge, self.s, self.cos_theta, self.cos_z, self.cos_w, phase_z, phase_w
        )
        return terms / terms[:, :1]

    def observables(self) -> dict[str, np.ndarray]:
        """The observables x of eq. (64), with azimuths in [0, 2 pi)."""
        return {
            "Q": self.charge,
            "s": self.s,
            "Theta": np.arccos(self.cos_theta),
            "theta_W": np.arccos(self.cos_w),
            "phi_W": np.where(self.other_solution, np.pi - self.phi_w, self.phi_w) % (2 * np.pi),
            "theta_Z": np.arccos(np.where(self.right_handed, -self.cos_z, self.cos_z)),
            "phi_Z": np.where(self.right_handed, self.phi_z + np.pi, self.phi_z) % (2 * np.pi),
        }


class _DecayAngles(NamedTuple):
    """cos theta_Z, cos theta_W and phi_Z - phi_W, each (n,). The SM rate depends on no others."""

    cos_z: np.ndarray
    cos_w: np.ndarray
    phi_difference: np.ndarray


def draw_latent(n: int, rng: np.random.Generator) -> Latent:
    """n unweighted SM events."""
    pair = production.draw(n, rng)
    angles = _draw_decays(amplitudes.sm_amplitudes(pair.charge, pair.cos_theta), rng)
    phi_w = 2 * np.pi * rng.random(n)
    return Latent(
        charge=pair.charge,
        s=pair.s,
        cos_theta=pair.cos_theta,
        cos_z=angles.cos_z,
        cos_w=angles.cos_w,
        phi_z=phi_w + angles.phi_difference,
        phi_w=phi_w,
        right_handed=rng.random(n) < amplitudes.RIGHT_HANDED,
        other_solution=rng.random(n) < 0.5,
    )


def _draw_decays(m: SmAmplitudes, rng: np.random.Generator) -> _DecayAngles:
    """By rejection: angles are proposed from the incoherent sum over helicities, and kept by the coherent one."""
    angles = _DecayAngles(*np.empty((3, len(m.m_00))))
    pending = np.arange(len(m.m_00))
    while len(pending):
        m_pending = SmAmplitudes(*(amplitude.take(pending) for amplitude in m))
        proposed = _propose(m_pending, rng)
        is_kept = _accept(m_pending, proposed, rng)
        for angle, values in zip(angles, proposed, strict=True):
            angle[pending] = values  # a later round replaces those that are not kept
        pending = pending.compress(~is_kept)
    return angles


def _propose(m: SmAmplitudes, rng: np.random.Generator) -> _DecayAngles:
    """Choose the helicities by |M|^2, and then the polar angles by d_h^2."""
    n = len(m.m_00)
    up_to_00 = m.m_00**2
    up_to_mp = up_to_00 + m.m_mp**2
    choice = rng.random(n) * (up_to_mp + m.m_pm**2)
    # The largest of three uniform numbers follows d_+^2, and the middle one d_0^2.
    middle, largest = _middle_and_largest(*rng.uniform(-1, 1, (3, 2, n)))
    # Products with 0 and 1 choose here, since np.where takes several times as long on a random condition.
    is_longitudinal = choice < up_to_00
    helicity_z = (1.0 - 2.0 * (choice < up_to_mp)) * ~is_longitudinal
    cos_z, cos_w = middle * is_longitudinal + largest * helicity_z * _Z_AND_W_HELICITY
    return _DecayAngles(cos_z, cos_w, phi_difference=2 * np.pi * rng.random(n))


def _middle_and_largest(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low = np.minimum(a, b)
    high = np.maximum(a, b)
    return np.minimum(np.maximum(c, low), high), np.maximum(high, c)


def _accept(m: SmAmplitudes, angles: _DecayAngles, rng: np.random.Generator) -> np.ndarray:
    """Whether to keep each, (n,), with the probability |sum A_h|^2 / (3 sum |A_h|^2)."""
    d = amplitudes.decay_factors(angles.cos_z, angles.cos_w)
    a_00 = m.m_00 * d.d_00
    a_mp = m.m_mp * d.d_mp
    a_pm = m.m_pm * d.d_pm
    cos_phi = 2 / (1 + np.tan(angles.phi_difference / 2) ** 2) - 1  # faster than np.cos
    coherent = (a_00 + (a_mp + a_pm) * cos_phi) ** 2 + (a_pm - a_mp) ** 2 * (1 - cos_phi**2)
    incoherent = a_00**2 + a_mp**2 + a_pm**2
    return _N_HELICITIES * rng.random(len(coherent)) * incoherent < coherent
