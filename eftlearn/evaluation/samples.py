"""The events of an evaluation: those that the limits are set on, and those that trained the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from eftlearn.common.config import defaults, parse
from eftlearn.errors import EftlearnError
from eftlearn.evaluation import eras, independence
from eftlearn.evaluation.options import OtherEvents
from eftlearn.events.formats.native import Native
from eftlearn.events.observables.new_events import trusted_selection
from eftlearn.events.paths import expand
from eftlearn.events.reading import is_event_file, read_events
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel
from eftlearn.runs.directory import Run
from eftlearn.runs.scoring import ALL_ROWS, FoldEvents, folds_of
from eftlearn.runs.settings import reading_options
from eftlearn.runs.sources import fresh_test_events
from eftlearn.training.dataset import hold_out, part_sizes, shuffled

# The options of a run that describe its own files. The user must say what holds for others.
_OF_THOSE_FILES = ("add", "sum_of_weights")
SampleOrReading = EventSample | dict[str, Any]
_SEED = 0  # of the order into which given events are shuffled


@dataclass(frozen=True, eq=False)
class Samples:
    """The simulated events of one model.

    Attributes:
        folds: Those of each cross-fitted model. There is one for any other model or other test events, and none if the
            training events are not known.
        held_out: Whether the test events are a part of a run's events, whose other parts only trained the model.
        test_origin, train_origin: What shifts read again: the arguments of `read_events`, or a sample in its first
            order. They are one object if the test and the training events are parts of one sample.
    """

    test: EventSample
    folds: Sequence[FoldEvents]
    test_origin: SampleOrReading
    train_origin: SampleOrReading | None
    held_out: bool = False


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
        """The options for observables and cuts with which the training events were read."""
        return trusted_selection(self.events_metadata, self.trust_function)


def samples_of(trained: Trained, test: Any, train: EventSample | None, validation: EventSample | None) -> Samples:
    """The arguments are those of `evaluate`."""
    dataset = trained.run.dataset() if trained.run else None
    folds = _given_folds(trained.model, train, validation)
    if dataset:
        if folds:
            raise EftlearnError("A run directory holds its own training and validation events. Leave out `train`.")
        folds = folds_of(dataset)
    train_origin = _origin_of_run(trained, folds) if dataset else train
    test_origin = _origin_of_other_events(trained, test)
    if test_origin is not None:
        other = _other_test_events(test_origin, trained.model)
        if dataset and eras.reads_part_of(test_origin, train_origin):
            part, own_folds = eras.held_out_part(other, dataset.test(), folds)
            return Samples(part, own_folds, test_origin, test_origin, held_out=len(folds) == 1)
        # The first two folds of a cross-fit have trained on every event between them.
        independence.require_unseen(other, folds[:2], trained.model)
        return Samples(other, [_serving(folds[0], other)] if folds else [], test_origin, train_origin)
    if not dataset:
        raise EftlearnError("A model alone has no test events. Give `test`, or the run directory in its place.")
    own = dataset.test()
    if isinstance(train_origin, dict):
        return Samples(own, folds, train_origin, train_origin, held_out=len(folds) == 1)
    return Samples(own, folds, own, train_origin if len(folds) == 1 else own, held_out=len(folds) == 1)


def _origin_of_run(trained: Trained, folds: Sequence[FoldEvents]) -> SampleOrReading:
    config = trained.data_config
    if config["source"] != "files":
        return folds[0].train
    return reading_options(config) | {"coefficients": list(trained.model.coefficients)}


def _given_folds(model: RatioModel, train: EventSample | None, validation: EventSample | None) -> list[FoldEvents]:
    """One, or none without `train`."""
    if train is None:
        if validation is not None:
            raise EftlearnError("`validation` is given without `train`. Give both, or neither.")
        return []
    train = shuffled(_for_model(train, model, "train"), _SEED)
    if validation is not None:
        return [FoldEvents(train, _for_model(validation, model, "validation"), ALL_ROWS)]
    return folds_of(hold_out(train, *part_sizes(len(train), None, None, 0)))


def _serving(fold: FoldEvents, test: EventSample) -> FoldEvents:
    """The fold for all of some other test events. A baseline can use only the observables that those have too."""
    shared = {name: x for name, x in fold.train.observables.items() if name in test.observables}
    return FoldEvents(fold.train.unchecked(observables=shared), fold.validation, ALL_ROWS)


def _other_test_events(origin: SampleOrReading, model: RatioModel) -> EventSample:
    if isinstance(origin, EventSample):
        return shuffled(_for_model(origin, model, "test"), _SEED)
    return shuffled(_for_model(read_events(**origin), model, str(origin["paths"])), _SEED)


def _origin_of_other_events(trained: Trained, test: Any) -> SampleOrReading | None:
    """None stands for the run's own."""
    if isinstance(test, EventSample):
        return test
    options = dict(test) if isinstance(test, Mapping) else {"paths": test}
    other = parse(OtherEvents, {key: options.pop(key) for key in defaults(OtherEvents) if key in options}, "test")
    config = trained.data_config
    to_generate = other.n_events is not None or other.seed is not None
    if to_generate and (other.paths is not None or config.get("source", "files") == "files"):
        raise EftlearnError(
            "test.n_events and test.seed are for a run on a built-in generator. For files, give test.paths."
        )
    if other.paths is not None:
        return _reading(trained, other.paths, options)
    if options:
        raise EftlearnError(f"test.{next(iter(options))} is an option for files. Give test.paths too.")
    return fresh_test_events(config, other.n_events, other.seed) if to_generate else None


def _reading(trained: Trained, paths: Any, given: dict[str, Any]) -> dict[str, Any]:
    """As the run read its files. But an event file is a finished sample, unless the run too cut or rescaled some."""
    run_read_event_files = any(file["format"] == Native.format for file in trained.events_metadata.get("files", ()))
    finished = not run_read_event_files and all(map(is_event_file, expand(paths, [])))
    options = {} if finished else _options_of_run(trained, paths, given)
    return {**options, **given, "paths": paths, "coefficients": list(trained.model.coefficients)}


def _options_of_run(trained: Trained, paths: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Its reading options, with the observables and cuts that the model has stored."""
    config = trained.data_config
    for key in _OF_THOSE_FILES:
        if config.get(key) and key not in given:
            raise EftlearnError(f"{paths}: the run was made with data.{key}. Give +test.{key}=... too, or null.")
    options = {key: value for key, value in reading_options(config).items() if key not in ("paths", *_OF_THOSE_FILES)}
    return options | trained.selection()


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
