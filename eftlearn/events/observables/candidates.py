"""Which particles belong together: pairs near a resonance, the neutrino of a W, the b jet of a top."""

from itertools import combinations
from typing import Any

import numpy as np

from eftlearn.events.observables import pdg
from eftlearn.events.observables.jagged import Jagged, first_rows
from eftlearn.events.observables.kinematics import quantity, transverse_mass
from eftlearn.events.observables.particles import COMPONENTS, Particle, Particles, cartesian
from eftlearn.events.observables.vectors import four_vector, from_four_vector, mass_of

_MOST_TRIED = 8  # of a list, so that there are at most 28 pairs
_MISMATCH = 1e9  # GeV: a wrong charge or flavour counts for more than any distance in mass


def by_charge(particles: Any) -> Particles:
    """Positive ones first, and otherwise in the same order."""
    charge = _require_list(particles).field("charge")
    return particles.take(particles.counts, np.lexsort((-np.sign(charge.flat), charge.event)))


def by_btag(particles: Any) -> Particles:
    """Tagged ones first, and otherwise in the same order."""
    tag = _require_list(particles).field("btag")
    return particles.take(particles.counts, np.lexsort((tag.flat <= 0, tag.event)))


def pair(particles: Any, mass: Any) -> Particles:
    """The two whose mass is nearest to `mass`, or none.

    Of electrons and muons, opposite charges are preferred and then the same flavour, and the positive one is first.
    """
    momenta = _leading_momenta(particles, at_least=2)
    codes = _lepton_codes(particles, len(momenta))
    pairs = list(combinations(range(len(momenta)), 2))
    distances = [np.abs(mass_of(momenta[i] + momenta[j]) - mass) + _mismatch(codes[i], codes[j]) for i, j in pairs]
    first, second = np.array(pairs)[_nearest(np.array(distances))].T
    events = np.arange(len(particles.counts))
    # A negative lepton has the positive code.
    negative_is_first = (codes[first, events] > 0) & (codes[second, events] < 0)
    return _at_places(particles, np.where(negative_is_first, [second, first], [first, second]))


def _lepton_codes(particles: Particles, n_leading: int) -> np.ndarray:
    """The codes, (n_leading, n), of electrons and muons, and otherwise 0: no detector sees the flavour of a quark."""
    if "pdg" not in particles.fields:
        return np.zeros((n_leading, len(particles.counts)))
    codes = np.array([particles.field("pdg").at(i) for i in range(n_leading)])
    return np.where(np.isin(np.abs(codes), pdg.LEPTONS), codes, 0)


def _mismatch(code: np.ndarray, other_code: np.ndarray) -> np.ndarray:
    """A penalty in GeV if two are no particle and its antiparticle, and another without opposite charges."""
    for_charge = np.where(code * other_code < 0, 0, _MISMATCH)
    for_flavour = np.where(code == -other_code, 0, _MISMATCH)
    return for_charge + for_flavour


def partner(particles: Any, other: Any, mass: Any) -> Particle:
    """The one whose mass together with `other` is nearest to `mass`."""
    momenta = _leading_momenta(particles, at_least=1)
    other_momentum = four_vector(other)
    distances = np.array([np.abs(mass_of(momentum + other_momentum) - mass) for momentum in momenta])
    beyond_the_list = particles.counts
    places = np.where(np.isnan(distances).all(axis=0), beyond_the_list, _nearest(distances))
    return _at_places(particles, places[None]).at(0)


def without(particles: Any, taken: Any) -> Particles:
    """The list less a particle, or less the members of another list. Particles are known by their momenta."""
    keep = np.ones(_require_list(particles).counts.sum(), bool)
    members = [taken.at(i) for i in range(taken.counts.max(initial=0))] if isinstance(taken, Particles) else [taken]
    for member in members:
        components = zip(COMPONENTS, four_vector(member), strict=True)
        differences = [(particles.field(name) != values).flat for name, values in components]
        keep &= np.any(differences, axis=0)
    return particles.where(Jagged(particles.counts, keep))


def neutrino(lepton: Any, met: Any, side: Any, mass: Any = pdg.M_W) -> Particle:
    """The massless momentum with the pT of `met` and with `neutrino_eta`."""
    eta = neutrino_eta(lepton, met, side, mass)
    nan_without_lepton = 0 * eta
    return Particle(cartesian(quantity(met, "pt") + nan_without_lepton, eta, quantity(met, "phi"), 0.0))


def neutrino_eta(lepton: Any, met: Any, side: Any, mass: Any) -> np.ndarray:
    """That at which a neutrino with the pT of `met` and a massless lepton have this mass together.

    The solutions are at cosh(eta - eta_l) = 1 + (m^2 - m_T^2) / (2 pT_l pT). `side` is +1 for the one of larger eta
    and -1 for the other. With 0, or if m_T exceeds the mass, the neutrino has the lepton's eta.
    """
    excess = np.maximum(mass**2 - transverse_mass(lepton, met) ** 2, 0)
    cosh_minus_one = excess / (2 * quantity(lepton, "pt") * quantity(met, "pt"))
    distance = 2 * np.arcsinh(np.sqrt(cosh_minus_one / 2))  # precise also where it is small
    return quantity(lepton, "eta") + np.sign(side) * distance


def total(*parts: Any) -> Particle:
    """The sum of those particles and lists that an event has."""
    momenta = [four_vector(part.sum() if isinstance(part, Particles) else part) for part in parts]
    if not momenta:
        raise TypeError("total needs particles")
    return from_four_vector(np.nansum(momenta, axis=0))


def _require_list(particles: Any) -> Particles:
    if not isinstance(particles, Particles):
        raise TypeError("a list of particles is needed, such as leptons")
    return particles


def _leading_momenta(particles: Any, at_least: int) -> list[np.ndarray]:
    """The four-vectors of the first of each list, the second and so on, as far as any event has them."""
    longest = _require_list(particles).counts.max(initial=0)
    return [four_vector(particles.at(i)) for i in range(np.clip(longest, at_least, _MOST_TRIED))]


def _nearest(distances: np.ndarray) -> np.ndarray:
    """The row of each event's least distance, (k, n), that is not NaN."""
    return np.where(np.isnan(distances), np.inf, distances).argmin(axis=0)


def _at_places(particles: Particles, places: np.ndarray) -> Particles:
    """The members at `places`, (k, n), of each event that has them all."""
    has_all = places.max(axis=0) < particles.counts
    rows = first_rows(particles.counts) + places
    return particles.take(np.where(has_all, len(places), 0), rows.T[has_all].ravel())
