"""Other test events must be new to the model, and should be of the process that it was trained on."""

import warnings
from collections.abc import Sequence

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel
from eftlearn.training.trace import Trace, fingerprints


def require_unseen(test: EventSample, folds: Sequence[tuple[EventSample, EventSample]], model: RatioModel) -> None:
    """Compare with the training and validation events of `folds`, and with the trace that the model keeps."""
    source, trace = test.metadata.get("source", "The test sample"), Trace.of_model(model)
    shared = max([_shared(test, *fold) for fold in folds], default=0)
    if shared or (trace and trace.found_in(test)):
        raise EftlearnError(
            f"{source}: {shared or 'some'} of its events were used in training, which would make the limits too tight. "
            "Give other events (EventSample.split sets some aside), or leave out `test` to use a run's own."
        )
    if folds:
        _compare_cross_sections(test, source, folds[0][0].cross_section(), len(folds[0][0]))
    elif trace:
        _compare_cross_sections(test, source, trace.cross_section, trace.n_events)


def _shared(test: EventSample, train: EventSample, validation: EventSample) -> int:
    """How many test events are training or validation events; 0 if no more than chance explains."""
    names = [name for name in train.observables if name in test.observables]
    seen = [fingerprints(sample, names) for sample in (train, validation)]
    # Where observables take few values, independent events coincide too.
    by_chance = np.isin(seen[1], seen[0]).mean()
    shared = np.isin(fingerprints(test, names), np.concatenate(seen))
    return int(shared.sum()) if shared.sum() > 2 and shared.mean() > 3 * by_chance + 1e-3 else 0


def _compare_cross_sections(test: EventSample, source: str, trained: float, n_trained: int) -> None:
    sm = test.weights()
    ratio, error = sm.sum() / trained, np.sqrt(sm @ sm) / sm.sum()
    if abs(ratio - 1) > 0.02 + 4 * np.hypot(error, n_trained**-0.5):
        text = (
            f"{source}: its SM cross section is {ratio:.3g} times that of the training events. "
            "Check how it is normalised."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)
