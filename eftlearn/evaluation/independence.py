"""Other test events must be new to the model, and should be of the process that it was trained on."""

import warnings
from collections.abc import Sequence

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.fingerprints import fingerprints
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel
from eftlearn.runs.scoring import FoldEvents
from eftlearn.training.trace import Trace

# Where observables take few values, independent events coincide too. An overlap is real if it is well above that.
_MOST_COINCIDENCES = 2
_TIMES_CHANCE = 3
_LEAST_OVERLAP = 1e-3
# Two samples of one process may differ in their cross section by their integration errors, and by their noise.
_INTEGRATION_ERROR = 0.02
_NOISE_ERRORS = 4


def require_unseen(test: EventSample, folds: Sequence[FoldEvents], model: RatioModel) -> None:
    """Compare with the training and validation events of `folds`, and with the trace that the model keeps."""
    source = test.metadata.get("source", "The test sample")
    trace = Trace.of_model(model)
    shared = max((_count_shared(test, fold.train, fold.validation) for fold in folds), default=0)
    if shared or (trace and trace.found_in(test)):
        raise EftlearnError(
            f"{source}: {shared or 'some'} of its events were used in training, which would make the limits too tight. "
            "Give other events (EventSample.split sets some aside), or leave out `test` to use a run's own."
        )
    if folds:
        train = folds[0].train
        _compare_cross_sections(test, source, train.cross_section(), len(train))
    elif trace:
        _compare_cross_sections(test, source, trace.cross_section, trace.n_events)


def _count_shared(test: EventSample, train: EventSample, validation: EventSample) -> int:
    """How many test events are training or validation events; 0 if no more than chance explains."""
    names = [name for name in train.observables if name in test.observables]
    of_train = fingerprints(train.observables, names)
    of_validation = fingerprints(validation.observables, names)
    by_chance = np.isin(of_validation, of_train).mean()
    shared = np.isin(fingerprints(test.observables, names), np.concatenate([of_train, of_validation]))
    if shared.sum() > _MOST_COINCIDENCES and shared.mean() > _TIMES_CHANCE * by_chance + _LEAST_OVERLAP:
        return int(shared.sum())
    return 0


def _compare_cross_sections(test: EventSample, source: str, in_training: float, n_train: int) -> None:
    ratio = test.cross_section() / in_training
    noise = np.sqrt(1 / test.effective_size() + 1 / n_train)
    if abs(ratio - 1) > _INTEGRATION_ERROR + _NOISE_ERRORS * noise:
        text = (
            f"{source}: its SM cross section is {ratio:.3g} times that of the training events. "
            "Check how it is normalised."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)
