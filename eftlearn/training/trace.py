"""What a model remembers of its training, so that an evaluation can check its test events without the run."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnWarning
from eftlearn.events.fingerprints import fingerprints as of_observables
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel
from eftlearn.training.sketch import Sketch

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
        sketch: Recognises the generated events behind any detector. Models of release 0.2 have none.
        starts: The traces of the models that this one was fine-tuned from, the last one first.
    """

    luminosity: float
    cross_section: float
    n_events: int
    observables: list[str]
    hashes: list[int]
    coincidence: float
    sketch: Sketch | None = None
    starts: list["Trace"] = field(default_factory=list)

    @classmethod
    def of_events(cls, sample: EventSample, names: Sequence[str], luminosity: float, n_seen: int = 0) -> "Trace":
        """`sample` is a random part of the `n_seen` events, or else all of them."""
        found = fingerprints(sample.select(slice(0, None, 1 + len(sample) // _SEARCHED)), names)
        counts = np.unique(found, return_counts=True)[1].astype(float)
        equal_pairs = counts @ (counts - 1)
        coincidence = float(equal_pairs + 1) / len(found) ** 2
        hashes = found[:: 1 + len(found) // _KEPT].tolist()
        sketch = Sketch.of_events(sample, n_seen or len(sample))
        return cls(luminosity, sample.cross_section(), len(sample), list(names), hashes, coincidence, sketch)

    @classmethod
    def of_model(cls, model: RatioModel) -> "Trace | None":
        """None for a model of release 0.1."""
        return cls._from_data(model.metadata["trace"]) if "trace" in model.metadata else None

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> "Trace":
        sketch = Sketch(**data["sketch"]) if data.get("sketch") else None
        starts = [cls._from_data(start) for start in data.get("starts", ())]
        return cls(**{**data, "sketch": sketch, "starts": starts})

    def after(self, start: "Trace | None") -> "Trace":
        """Of a model that was fine-tuned from one with the trace `start`."""
        unknown = replace(self, sketch=None)  # it recognises no further events, and says so
        return replace(self, starts=(start or unknown).lineage())

    def lineage(self) -> list["Trace"]:
        """One trace for each training that the model has had."""
        return [replace(self, starts=[]), *self.starts]

    def store_in(self, model: RatioModel) -> None:
        model.metadata["trace"] = asdict(self)

    def found_in(self, sample: EventSample) -> bool:
        """Whether the sample holds events that trained the model, or any that it started from."""
        return self._recognises(sample) or any(start.generated_events_found_in(sample) for start in self.starts)

    def generated_events_found_in(self, sample: EventSample) -> bool:
        """Whether it holds these events behind any detector. Warns if that cannot be told."""
        overlap = self.sketch.overlap_with(sample) if self.sketch else "unknown"
        if overlap == "found" or self._recognises(sample):
            return True
        if overlap == "unknown":
            warn_of_possible_overlap(sample)
        return False

    def _recognises(self, sample: EventSample) -> bool:
        """Whether the sample has more of the remembered fingerprints than chance explains."""
        if not set(self.observables) <= sample.observables.keys():  # another fold of a start may have had more
            return False
        shared = np.isin(np.array(self.hashes, np.uint64), fingerprints(sample, self.observables)).sum()
        by_chance = len(self.hashes) * self.coincidence * len(sample)
        return bool(shared > 2 + 3 * by_chance)  # well above the Poisson scatter of that number


def warn_of_possible_overlap(sample: EventSample) -> None:
    text = (
        f"{sample.metadata.get('source', 'The sample')}: it cannot be told whether some of its events have trained the "
        "model of model.start_from with another detector. If they have, the limits are too tight. Make sure that the "
        "two samples, and their backgrounds, come from different runs of the generator."
    )
    warnings.warn(text, EftlearnWarning, stacklevel=2)
