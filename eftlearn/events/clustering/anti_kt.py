"""Anti-kT clustering (Cacciari, Salam and Soyez), by fastjet."""

import warnings
from collections.abc import Sequence

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning, import_extra

MAX_RADIUS = 1000.0  # fastjet's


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
    fastjet, ak = import_extra("fastjet", "hepmc"), import_extra("awkward", "hepmc")
    jet = np.full(counts.sum(), -1)
    if not len(jet):
        return jet
    fastjet._swig.ClusterSequence.set_fastjet_banner_stream(None)  # it would go to standard output
    columns = {name: np.ascontiguousarray(p, float) for name, p in zip(("px", "py", "pz", "E"), momenta, strict=True)}
    definition = fastjet.JetDefinition(fastjet.antikt_algorithm, float(radius))
    members = fastjet.ClusterSequence(ak.unflatten(ak.zip(columns), counts), definition).constituent_index(min_pt)
    sizes = ak.to_numpy(ak.num(ak.flatten(members)))
    first_of_event = np.repeat(np.cumsum(counts) - counts, ak.to_numpy(ak.num(members)))
    rows = ak.to_numpy(ak.flatten(members, axis=None)).astype(int) + np.repeat(first_of_event, sizes)
    jet[rows] = np.repeat(np.arange(len(sizes)), sizes)
    return jet
