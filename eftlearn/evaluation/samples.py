"""The events of an evaluation: those that the limits are set on, those that trained the model, and observed data."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eftlearn.common.config import defaults, parse
from eftlearn.errors import EftlearnError
from eftlearn.evaluation import independence
from eftlearn.evaluation.options import OtherEvents
from eftlearn.events.formats.native import Native
from eftlearn.events.observables.new_events import read_observables, trusted_selection
from eftlearn.events.paths import expand
from eftlearn.events.reading import is_event_file, read_events
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel, as_columns
from eftlearn.runs.directory import Run
from eftlearn.runs.settings import reading_options
from eftlearn.runs.sources import fresh_test_events
from eftlearn.training.dataset import hold_out, part_sizes, shuffled

_OF_THOSE_FILES = ("paths", "add", "sum_of_weights")
_OF_THE_FORMAT = ("tree", "delimiter", "decimal", "encoding")


@dataclass(frozen=True, eq=False)
class Samples:
    """The events of one evaluation.

    Attributes:
        folds: The training events, validation events and test rows of each cross-fitted model. There is one entry for
            any other model or other test events, and none if the training events are not known.
        observed: The observables of the data, (n,) each.
    """

    test: EventSample
    folds: Sequence[tuple[EventSample, EventSample, slice]]
    observed: dict[str, np.ndarray] | None


@dataclass(frozen=True, eq=False)
class Trained:
    """A model, its run if it has one, and whether the user's code that it names may be imported."""

    model: RatioModel
    run: Run | None
    trust_function: bool

    @property
    def data_config(self) -> dict[str, Any]:
        """The run's group `data`. A model alone knows only the order of its weights."""
        return self.run.config()["data"] if self.run else {"order": self.events_metadata.get("order")}

    @property
    def events_metadata(self) -> dict[str, Any]:
        return self.model.metadata.get("events", {})

    def selection(self) -> dict[str, Any]:
        return trusted_selection(self.events_metadata, self.trust_function)


def samples_of(
    trained: Trained, test: Any, observed: Any, train: EventSample | None, validation: EventSample | None
) -> Samples:
    """The arguments are those of `evaluate`."""
    dataset = trained.run.dataset() if trained.run else None
    own = [(fold.train(), fold.validation(), fold.test_rows) for fold in dataset.folds] if dataset else []
    given = _given_fold(trained.model, train, validation)
    if given and own:
        raise EftlearnError("A run directory holds its own training and validation events. Leave out `train`.")
    sample, folds = _other_test_events(trained, test), own
    if sample is not None:
        # The first two folds of a cross-fit have trained on every event between them.
        independence.require_unseen(sample, [fold[:2] for fold in (given or own)[:2]], trained.model)
        folds = [(_with_columns_of(one, sample), other, slice(None)) for one, other, _ in (given or own)[:1]]
    elif dataset:
        sample = dataset.test()
    else:
        raise EftlearnError("A model alone has no test events. Give `test`, or the run directory in its place.")
    needed = trained.model.observables or tuple(sample.observables)[:1]
    return Samples(sample, folds, read_columns(observed, needed, trained.data_config, trained.selection))


def _given_fold(
    model: RatioModel, train: EventSample | None, validation: EventSample | None
) -> list[tuple[EventSample, EventSample, slice]]:
    if train is None:
        if validation is not None:
            raise EftlearnError("`validation` is given without `train`. Give both, or neither.")
        return []
    train = shuffled(_for_model(train, model, "train"), 0)
    if validation is not None:
        return [(train, _for_model(validation, model, "validation"), slice(None))]
    fold = hold_out(train, *part_sizes(len(train), None, None, 0)).folds[0]
    return [(fold.train(), fold.validation(), slice(None))]


def _other_test_events(trained: Trained, test: Any) -> EventSample | None:
    """None stands for the run's own."""
    if isinstance(test, EventSample):
        return shuffled(_for_model(test, trained.model, "test"), 0)
    options = dict(test) if isinstance(test, Mapping) else {"paths": test}
    other = parse(OtherEvents, {key: options.pop(key) for key in defaults(OtherEvents) if key in options}, "test")
    generated, config = (other.n_events, other.seed) != (None, None), trained.data_config
    if generated and (other.paths is not None or config.get("source", "files") == "files"):
        raise EftlearnError(
            "test.n_events and test.seed are for a run on a built-in generator. For files, give test.paths."
        )
    if other.paths is not None:
        return shuffled(_for_model(_read(trained, other.paths, options), trained.model, str(other.paths)), 0)
    if options:
        raise EftlearnError(f"test.{next(iter(options))} is an option for files. Give test.paths too.")
    return fresh_test_events(config, other.n_events, other.seed) if generated else None


def _read(trained: Trained, paths: Any, given: dict[str, Any]) -> EventSample:
    """With the run's options, and with the observables and cuts that the model has stored."""
    options: dict[str, Any] = {}
    config, records = trained.data_config, trained.events_metadata.get("files", ())
    # An event file is a finished sample, unless the run too cut or rescaled event files.
    if any(record["format"] == Native.format for record in records) or not all(map(is_event_file, expand(paths, []))):
        options = {key: value for key, value in reading_options(config).items() if key not in _OF_THOSE_FILES}
        options |= trained.selection()
        for key in _OF_THOSE_FILES[1:]:
            if config.get(key) and key not in given:
                raise EftlearnError(f"{paths}: the run was made with data.{key}. Give +test.{key}=... too, or null.")
    return read_events(paths, **{**options, **given, "coefficients": list(trained.model.coefficients)})


def _for_model(sample: EventSample, model: RatioModel, name: str) -> EventSample:
    """The sample with the model's coefficients, in the model's order and spelling."""
    if not isinstance(sample, EventSample):
        raise EftlearnError(f"{name} is a {type(sample).__name__}. Give an EventSample, as read_events makes.")
    if missing := [column for column in model.observables if column not in sample.observables]:
        raise EftlearnError(f"{name}: lacks the observables {', '.join(missing)}. Give events like those of the model.")
    try:
        return sample.restrict(model.coefficients).unchecked(coefficients=model.coefficients)
    except EftlearnError as error:
        raise EftlearnError(f"{name}: {error}") from None


def _with_columns_of(train: EventSample, test: EventSample) -> EventSample:
    """A baseline can use only the observables that the test events have too."""
    return train.unchecked(observables={name: x for name, x in train.observables.items() if name in test.observables})


def read_columns(
    observed: Any, needed: Sequence[str], config: Mapping[str, Any], selection: Callable[[], dict[str, Any]]
) -> dict[str, np.ndarray] | None:
    """The observed events, read as the simulated ones were with this `config` and `selection`."""
    if observed is None or isinstance(observed, str | os.PathLike | list | tuple):
        observed = {"paths": observed}
    if not (isinstance(observed, Mapping) and ("paths" in observed or not observed)):
        columns = observed.observables if isinstance(observed, EventSample) else observed
        return {name: x.numpy() for name, x in as_columns(columns, needed).items()}
    options = {key: config.get(key) for key in _OF_THE_FORMAT} | dict(observed)
    if (paths := options.pop("paths", None)) is None:
        return None
    chosen = selection()
    chunks = [columns for path in expand(paths) for _, columns in read_observables(path, chosen, needed, **options)]
    return {name: np.concatenate([np.empty(0), *(chunk[name] for chunk in chunks)]) for name in needed}
