"""What a model remembers of its training, so that an evaluation can check its test events without the run."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from eftlearn.events.fingerprints import fingerprints as of_observables
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel

_KEPT = 256  # fingerprints
_SEARCHED = 100_000  # events, among which equal fingerprints are counted


def fingerprints(sample: EventSample, names: Sequence[str]) -> np.ndarray:
    """A 64-bit hash of these observables for each event, (n,)."""
    return of_observables(sample.observables, names)


@dataclass(frozen=True)
class Trace:
    """A summary of events that the training has seen.

    Attributes:
        luminosity: That of the training, in fb^-1.
        hashes: The fingerprints, over `observables`, of a few events spread over the sample.
        coincidence: An upper estimate of the chance that two independent events have the same fingerprint.
    """

    luminosity: float
    cross_section: float
    n_events: int
    observables: list[str]
    hashes: list[int]
    coincidence: float

    @classmethod
    def of_events(cls, sample: EventSample, names: Sequence[str], luminosity: float) -> "Trace":
        found = fingerprints(sample.select(slice(0, None, 1 + len(sample) // _SEARCHED)), names)
        counts = np.unique(found, return_counts=True)[1].astype(float)
        equal_pairs = counts @ (counts - 1)
        coincidence = float(equal_pairs + 1) / len(found) ** 2
        hashes = found[:: 1 + len(found) // _KEPT].tolist()
        return cls(luminosity, sample.cross_section(), len(sample), list(names), hashes, coincidence)

    @classmethod
    def of_model(cls, model: RatioModel) -> "Trace | None":
        """None for a model of release 0.1."""
        return cls(**model.metadata["trace"]) if "trace" in model.metadata else None

    def store_in(self, model: RatioModel) -> None:
        model.metadata["trace"] = asdict(self)

    def found_in(self, sample: EventSample) -> bool:
        """Whether the sample holds more of the remembered events than chance explains."""
        shared = np.isin(np.array(self.hashes, np.uint64), fingerprints(sample, self.observables)).sum()
        by_chance = len(self.hashes) * self.coincidence * len(sample)
        return bool(shared > 2 + 3 * by_chance)  # well above the Poisson scatter of that number
