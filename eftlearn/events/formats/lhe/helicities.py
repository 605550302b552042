"""The helicities of an event as two integers, by which events of one helicity configuration are grouped."""

import numpy as np

from eftlearn.events.observables.particles import Particles

_UNKNOWN_SPIN = 9  # in the standard
_TOP = 6
_LIGHTEST_LEPTON = 11
_LAST_LEPTON = 16
# Each code packs several small sums as the digits of one number. The bases exceed what those sums reach.
_FERMION_BASE = 16.0
_OTHERS_BASE = 32


def helicities(record: Particles) -> np.ndarray | None:
    """The codes of `Chunk.helicities`, (n, 2); None if the events have no helicities, as at NLO."""
    pdg = record.field("pdg").flat
    status = record.field("status").flat  # -1 incoming, +1 outgoing
    spin = record.field("spin")
    is_external = np.abs(status) == 1
    if (spin.flat[is_external] == _UNKNOWN_SPIN).any():
        return None
    helicity = np.where(is_external, spin.flat, 0)

    is_light_fermion = (np.abs(pdg) <= _LAST_LEPTON) & (np.abs(pdg) != _TOP)
    of_light_fermions = np.where(is_light_fermion, _fermion_codes(pdg, status, helicity), 0)
    of_others = np.where(is_light_fermion, 0, _other_codes(status, helicity))
    sums = [np.bincount(spin.event, codes, len(record.counts)) for codes in (of_light_fermions, of_others)]
    return np.column_stack(sums).round().astype(int)


def _fermion_codes(pdg: np.ndarray, status: np.ndarray, helicity: np.ndarray) -> np.ndarray:
    """The chirality, in a digit of its own for incoming quarks, outgoing quarks, and the same for leptons."""
    chirality = helicity * np.sign(pdg)
    first_digit = np.where(np.abs(pdg) >= _LIGHTEST_LEPTON, 2, 0)
    digit = np.where(status > 0, first_digit + 1, first_digit)
    return chirality * _FERMION_BASE**digit


def _other_codes(status: np.ndarray, helicity: np.ndarray) -> np.ndarray:
    """One digit counts the particles that are not longitudinal, and one sums the helicities as if all were outgoing."""
    return _OTHERS_BASE * np.abs(helicity) + helicity * status
