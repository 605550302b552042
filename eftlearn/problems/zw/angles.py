"""The neutrino and the kinematic observables of eq. (57), from `vector` momenta with one entry for each event.

In the rest frame of the pair, let r be the direction in which the pair moves in the laboratory. Theta is the angle
from r to the Z, and y = r x Z is the normal of the scattering plane. Each boson is boosted from there to rest, with
the z axis along its flight and that same y axis. The decay angles are those of the antiparticle: the l+ of the Z,
the l+ of a W+ and the antineutrino of a W-. It has positive helicity whenever the coupling is left-handed.
"""

from typing import Any

import numpy as np

from eftlearn.errors import import_extra
from eftlearn.problems.zw.momenta import M_W

vector = import_extra("vector", "root")


def neutrino(lepton: Any, missing: Any, upper: np.ndarray, w_mass: float = M_W) -> Any:
    """The massless momentum with the `missing` pT that puts the W on its mass shell.

    The solutions lie on both sides of the lepton, at cosh(eta - eta_l) = 1 + (m_W^2 - m_T^2) / (2 pT_l pT), and
    `upper`, (n,), picks the one of larger eta. For m_T > m_W there is none, and the neutrino takes the lepton's eta.
    """
    gap = np.maximum(w_mass**2 - transverse_mass(lepton, missing) ** 2, 0) / (2 * lepton.pt * missing.pt)
    eta = lepton.eta + np.where(upper, 2, -2) * np.arcsinh(np.sqrt(gap / 2))
    return vector.array(
        {"px": missing.px, "py": missing.py, "pz": missing.pt * np.sinh(eta), "E": missing.pt * np.cosh(eta)}
    )


def transverse_mass(lepton: Any, missing: Any) -> np.ndarray:
    return 2 * np.sqrt(lepton.pt * missing.pt) * np.abs(np.sin((lepton.phi - missing.phi) / 2))


def observables(z_plus: Any, z_minus: Any, lepton: Any, neutrino: Any, charge: np.ndarray) -> dict[str, np.ndarray]:
    """s, Theta, the four decay angles with azimuths in [0, 2 pi), and pT_ZW. `charge`, (n,), is the W's."""
    pair = z_plus + z_minus + lepton + neutrino
    z_plus, z_minus, lepton, neutrino = (p.boostCM_of_p4(pair) for p in (z_plus, z_minus, lepton, neutrino))
    z, w = z_plus + z_minus, lepton + neutrino
    # A pair at rest has no direction of its own, and takes the beam's.
    axis = vector.array({"x": pair.px, "y": pair.py, "z": np.where(pair.p > 0, pair.pz, 1)})
    normal = axis.cross(z.to_Vector3D()).unit()
    theta_z, phi_z = _decay_angles(z_plus, z, normal, 1)
    theta_w, phi_w = _decay_angles(lepton, w, normal, charge)
    return {
        "s": pair.mass2,
        "Theta": axis.deltaangle(z.to_Vector3D()),
        "theta_W": theta_w,
        "phi_W": phi_w,
        "theta_Z": theta_z,
        "phi_Z": phi_z,
        "pT_ZW": pair.pt,
    }


def _decay_angles(daughter: Any, boson: Any, normal: Any, sign: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """theta and phi of the daughter, or of its partner where `sign` is -1."""
    flight, at_rest = boson.to_Vector3D().unit(), daughter.boostCM_of_p4(boson).to_Vector3D()
    x, y, z = (sign * at_rest.dot(axis) for axis in (normal.cross(flight), normal, flight))
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)
