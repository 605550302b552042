"""Which particles belong together: pairs near a resonance, the neutrino of a W, the b jet of a top."""

from itertools import combinations
from typing import Any

import numpy as np

from eftlearn.events.observables.kinematics import four_vector, from_four_vector, mass_of, quantity, transverse_mass
from eftlearn.events.observables.particles import COMPONENTS, Jagged, Particle, Particles, cartesian

M_W, M_Z, M_HIGGS, M_TOP = 80.379, 91.1876, 125.0, 172.5
_MOST_TRIED = 8  # of a list, so that there are at most 28 pairs
_MISMATCH = 1e9  # GeV: a wrong charge or flavour counts for more than any distance in mass


def by_charge(particles: Any) -> Particles:
    """Positive ones first, and otherwise in the same order."""
    charge = _listed(particles).field("charge")
    return particles.take(particles.counts, np.lexsort((-np.sign(charge.flat), charge.event)))


def pair(particles: Any, mass: Any) -> Particles:
    """The two whose mass is nearest to `mass`, or none.

    Of electrons and muons, opposite charges are preferred and then the same flavour, and the positive one is first.
    """
    momenta = _momenta(particles, least=2)
    first, second = np.array(list(combinations(range(len(momenta)), 2))).T
    distance = np.array([np.abs(mass_of(momenta[i] + momenta[j]) - mass) for i, j in zip(first, second, strict=True)])
    codes = np.zeros((len(momenta), len(particles.counts)))
    if "pdg" in particles.fields:
        pdg = np.array([particles.field("pdg").at(i) for i in range(len(momenta))])
        codes = np.where(np.isin(np.abs(pdg), (11, 13)), pdg, 0)  # no detector sees the flavour of a quark
    distance += _MISMATCH * ((codes[first] * codes[second] >= 0) * 1.0 + (codes[first] != -codes[second]))
    best, events = _least(distance), np.arange(len(particles.counts))
    one, other = first[best], second[best]
    swap = (codes[one, events] > 0) & (codes[other, events] < 0)
    return _at_places(particles, np.where(swap, [other, one], [one, other]))


def partner(particles: Any, other: Any, mass: Any) -> Particle:
    """The one whose mass together with `other` is nearest to `mass`."""
    distance = np.array([np.abs(mass_of(own + four_vector(other)) - mass) for own in _momenta(particles, least=1)])
    places = np.where(np.isnan(distance).all(axis=0), particles.counts, _least(distance))
    return _at_places(particles, places[None]).at(0)


def without(particles: Any, taken: Any) -> Particles:
    """The list less a particle, or less the members of another list."""
    keep = np.ones(_listed(particles).counts.sum(), bool)
    members = [taken.at(i) for i in range(taken.counts.max(initial=0))] if isinstance(taken, Particles) else [taken]
    for member in members:
        own = zip(COMPONENTS, four_vector(member), strict=True)
        keep &= np.any([(particles.field(name) != values).flat for name, values in own], axis=0)
    return particles.where(Jagged(particles.counts, keep))


def neutrino(lepton: Any, met: Any, side: Any, mass: Any = M_W) -> Particle:
    """The massless momentum with the pT of `met` that gives the pair this mass, for a massless lepton.

    The solutions are at cosh(eta - eta_l) = 1 + (m^2 - m_T^2) / (2 pT_l pT). `side` is +1 for the one of larger eta
    and -1 for the other. With 0, or if m_T exceeds the mass, the neutrino has the lepton's eta.
    """
    pt = quantity(met, "pt")
    gap = np.maximum(mass**2 - transverse_mass(lepton, met) ** 2, 0) / (2 * quantity(lepton, "pt") * pt)
    eta = quantity(lepton, "eta") + 2 * np.sign(side) * np.arcsinh(np.sqrt(gap / 2))
    missing = 0 * eta  # NaN without a lepton
    return Particle(cartesian(pt + missing, eta, quantity(met, "phi"), 0.0))


def total(*parts: Any) -> Particle:
    """The sum of those particles and lists that an event has."""
    momenta = [four_vector(part.sum() if isinstance(part, Particles) else part) for part in parts]
    if not momenta:
        raise TypeError("total needs particles")
    return from_four_vector(np.nansum(momenta, axis=0))


def where(condition: Any, yes: Any, no: Any) -> Any:
    """Of numbers, lists of numbers or particles. A condition on a missing object gives NaN."""
    if isinstance(yes, Particle):
        return from_four_vector(where(condition, four_vector(yes), four_vector(no)))
    if any(isinstance(value, Particle | Particles) for value in (condition, yes, no)):
        raise TypeError("where chooses between two numbers or two particles")
    if lists := [value for value in (condition, yes, no) if isinstance(value, Jagged)]:
        ones = lists[0].ones()
        return Jagged(ones.counts, where(*((ones * value).flat for value in (condition, yes, no))))
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


def _listed(particles: Any) -> Particles:
    if not isinstance(particles, Particles):
        raise TypeError("a list of particles is needed, such as leptons")
    return particles


def _momenta(particles: Any, least: int) -> list[np.ndarray]:
    tried = np.clip(_listed(particles).counts.max(initial=0), least, _MOST_TRIED)
    return [four_vector(particles.at(i)) for i in range(tried)]


def _least(distance: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(distance), np.inf, distance).argmin(axis=0)


def _at_places(particles: Particles, places: np.ndarray) -> Particles:
    """The members at `places`, (k, n), of each event that has them all."""
    complete = places.max(axis=0) < particles.counts
    rows = np.cumsum(particles.counts) - particles.counts + places
    return particles.take(len(places) * complete, rows.T[complete].ravel())
