"""Particle masses, and the numbering scheme of the Particle Data Group."""

import numpy as np

# In GeV.
M_W = 80.379
M_Z = 91.1876
M_HIGGS = 125.0
M_TOP = 172.5

# An antiparticle has the negative code.
DOWN = 1
UP = 2
STRANGE = 3
CHARM = 4
BOTTOM = 5
TOP = 6
ELECTRON = 11
MUON = 13
TAU = 15
GLUON = 21
PHOTON = 22
Z = 23
W = 24
HIGGS = 25

LEPTONS = (ELECTRON, MUON)  # those that a detector sees as such
NEUTRINOS = (12, 14, 16)
JET_PARTONS = (DOWN, UP, STRANGE, CHARM, BOTTOM, GLUON)

_FIRST_EXOTIC = 1_000_000  # supersymmetric partners, excited fermions and so on
_END_OF_EXOTICS = 9_000_000
_FIRST_NUCLEUS = 1_000_000_000


def is_hadron(code: np.ndarray) -> np.ndarray:
    """For positive codes. A hadron has two or three quark digits before the last. Diquarks and nuclei count too."""
    has_quarks = code % 10_000 > 100
    is_exotic = (code >= _FIRST_EXOTIC) & (code < _END_OF_EXOTICS)
    return (has_quarks & ~is_exotic) | (code >= _FIRST_NUCLEUS)


def is_b_hadron(code: np.ndarray) -> np.ndarray:
    """For positive whole codes. The heaviest quark has the first digit; a b with its antiquark does not count."""
    is_b_baryon = code // 1000 % 10 == BOTTOM
    is_b_meson = (code // 100 % 10 == BOTTOM) & (code // 10 % 10 != BOTTOM)
    return is_hadron(code) & (is_b_baryon | is_b_meson)
