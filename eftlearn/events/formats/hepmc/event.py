"""One event of a HepMC file, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eftlearn.events.observables.particles import COMPONENTS, Lazy, Particles

FIELDS_IN_GEV = ("generated_mass", *COMPONENTS)
FIELDS = ("pdg", "status", *FIELDS_IN_GEV)
_BEAM_STATUS = 4
_SAME_ENERGY = 1e-3  # relative; allows for rounding, and for the spread of a beam


@dataclass(frozen=True)
class Event:
    """One event of the file.

    Attributes:
        names: Of the weights, which are numbered from 0 if they have none.
        particles: An array, (particles,), for each of `FIELDS`.
        unit: GEV or MEV, if the file states one. The particles are in GeV either way.
        cross_section, trials: The generator's estimate in pb, and the events that it tried, so far; else 0.
    """

    names: Sequence[str]
    weights: np.ndarray
    particles: dict[str, np.ndarray]
    unit: str | None
    cross_section: float
    trials: float
    number: int

    @property
    def n_particles(self) -> int:
        return len(self.particles["pdg"])

    def identical_beams(self) -> bool | None:
        """Whether the two beams are one particle at one energy; None if the event does not show them."""
        beams = np.flatnonzero(self.particles["status"] == _BEAM_STATUS)
        if len(beams) != 2:
            return None
        first_pdg, second_pdg = self.particles["pdg"][beams]
        first_energy, second_energy = self.particles["e"][beams]
        return bool(first_pdg == second_pdg and np.isclose(first_energy, second_energy, rtol=_SAME_ENERGY))


def record_of(events: Sequence[Event]) -> Particles:
    """All the particles of the events."""

    def column(name: str) -> np.ndarray:
        return np.concatenate([event.particles[name] for event in events])

    counts = np.array([event.n_particles for event in events])
    return Particles(counts, Lazy({name: partial(column, name) for name in FIELDS}))
