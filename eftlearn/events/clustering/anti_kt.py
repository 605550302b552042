"""Anti-kT clustering (Cacciari, Salam and Soyez), by fastjet."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning, import_extra
from eftlearn.events.observables.jagged import first_rows

MAX_RADIUS = 1000.0  # the largest that fastjet takes


def has_fastjet(otherwise: str | None) -> bool:
    """Whether it is installed. If not, warn of what happens `otherwise`, with the command that installs it."""
    try:
        import_extra("fastjet", "hepmc")
    except EftlearnError as error:
        if otherwise:
            warnings.warn(f"{otherwise} To cluster with anti-kT: {error}", EftlearnWarning, stacklevel=2)
        return False
    return True


def anti_kt(counts: np.ndarray, momenta: Sequence[np.ndarray], radius: float, min_pt: float = 0.0) -> np.ndarray:
    """The jet of each of m particles, (m,), or -1 if it is softer than `min_pt`. Jets are numbered through all events.

    Args:
        counts: How many particles each event has, (n,).
        momenta: px, py, pz and E, each (m,).
    """
    fastjet = import_extra("fastjet", "hepmc")
    ak = import_extra("awkward", "hepmc")
    if not counts.sum():
        return np.empty(0, int)
    fastjet._swig.ClusterSequence.set_fastjet_banner_stream(None)  # it would go to standard output
    columns = {name: np.ascontiguousarray(p, float) for name, p in zip(("px", "py", "pz", "E"), momenta, strict=True)}
    events = ak.unflatten(ak.zip(columns), counts)
    clustering = fastjet.ClusterSequence(events, fastjet.JetDefinition(fastjet.antikt_algorithm, float(radius)))
    return _jet_of_each_particle(clustering.constituent_index(min_pt), counts)


def _jet_of_each_particle(members: Any, counts: np.ndarray) -> np.ndarray:
    """From an awkward array that has, by event and jet, the positions of the jet's `members` in their event."""
    ak = import_extra("awkward", "hepmc")
    event_start_of_jet = np.repeat(first_rows(counts), ak.to_numpy(ak.num(members)))
    jet_sizes = ak.to_numpy(ak.num(ak.flatten(members)))
    rows = np.repeat(event_start_of_jet, jet_sizes) + ak.to_numpy(ak.flatten(members, axis=None)).astype(int)
    jet_of_particle = np.full(counts.sum(), -1)
    jet_of_particle[rows] = np.repeat(np.arange(len(jet_sizes)), jet_sizes)
    return jet_of_particle
