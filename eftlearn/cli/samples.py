"""The events that `evaluate.py` sets limits on: the run's own, other simulated ones, and observed data."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from eftlearn.cli import sources
from eftlearn.cli.run import Run
from eftlearn.config import Count, Seed, parse
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.formats.native import Native
from eftlearn.events.observables.new_events import read_observables, trusted_selection
from eftlearn.events.paths import expand
from eftlearn.events.reading import is_event_file, read_events
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import RatioModel
from eftlearn.runs.settings import reading_options
from eftlearn.training.dataset import shuffled

_OF_THOSE_FILES = ("paths", "add", "sum_of_weights")
_OF_THE_FORMAT = ("tree", "delimiter", "decimal", "encoding")


@dataclass(frozen=True)
class _Generated:
    n_events: Count | None = None
    seed: Seed | None = None


class TestEvents:
    """Attributes:
    folds: Training events, validation events and the test rows of each model. For other test events there is one.
    """

    def __init__(self, run: Run, model: RatioModel, trust_function: bool) -> None:
        self.run, self.model, self.trust_function = run, model, trust_function
        self.config, self.dataset = run.config()["data"], run.dataset()
        self.folds = [(fold.train(), fold.validation(), fold.test_rows) for fold in self.dataset.folds]

    def test(self, config: dict[str, Any]) -> EventSample:
        options = dict(config)
        paths = options.pop("paths")
        generated = parse(_Generated, {key: options.pop(key) for key in ("n_events", "seed")}, "test")
        if generated != _Generated() and (paths or self.config["source"] == "files"):
            raise EftlearnError("test.n_events and test.seed are for a built-in generator. For files, give test.paths.")
        if options and not paths:
            raise EftlearnError(f"test.{next(iter(options))} is an option for files. Give test.paths too.")
        if not paths and generated == _Generated():
            return self.dataset.test()
        if paths:
            test = shuffled(self._read(paths, options), 0)
            self._compare(test, paths)
        else:
            test = sources.fresh_test_events(self.config, generated.n_events, generated.seed)
        self.folds = [(*self.folds[0][:2], slice(None))]
        return test

    def observed(self, config: dict[str, Any]) -> dict[str, np.ndarray] | None:
        options = {key: self.config.get(key) for key in _OF_THE_FORMAT} | config
        if not (paths := options.pop("paths")):
            return None
        needed = self.model.observables or tuple(self.folds[0][0].observables)[:1]
        selection = trusted_selection(self.model.metadata["events"], self.trust_function)
        chunks = [
            columns for path in expand(paths) for _, columns in read_observables(path, selection, needed, **options)
        ]
        return {name: np.concatenate([np.empty(0), *(chunk[name] for chunk in chunks)]) for name in needed}

    def _read(self, paths: Any, given: dict[str, Any]) -> EventSample:
        options: dict[str, Any] = {}
        # An event file is a finished sample, unless the run too cut or rescaled event files.
        records = self.model.metadata["events"].get("files", ())
        if any(record["format"] == Native.format for record in records) or not all(map(is_event_file, expand(paths))):
            options = {key: value for key, value in reading_options(self.config).items() if key not in _OF_THOSE_FILES}
            options |= trusted_selection(self.model.metadata["events"], self.trust_function)
            for key in _OF_THOSE_FILES[1:]:
                if self.config.get(key) and key not in given:
                    raise EftlearnError(
                        f"{paths}: the run was made with data.{key}. Give +test.{key}=... too, or null."
                    )
        return read_events(paths, **{**options, **given, "coefficients": list(self.folds[0][0].coefficients)})

    def _compare(self, test: EventSample, paths: Any) -> None:
        """Other test events must be new to the model, and should be of the same process."""
        train, validation, _ = self.folds[0]
        if missing := [name for name in train.observables if name not in test.observables]:
            raise EftlearnError(
                f"{paths}: lacks the observables {', '.join(missing)}. Give events like those of the run."
            )
        seen = [_fingerprints(sample, list(train.observables)) for sample in (train, validation)]
        # Where observables take few values, independent events coincide too.
        by_chance = np.isin(seen[1], seen[0]).mean()
        shared = np.isin(_fingerprints(test, list(train.observables)), np.concatenate(seen))
        if shared.sum() > 2 and shared.mean() > 3 * by_chance + 1e-3:
            raise EftlearnError(
                f"{paths}: {shared.sum()} of its events were used in training, which would flatter the limits. "
                "Give other files, or leave out test.paths to use the run's own test events."
            )
        sm = test.weights()
        ratio, error = sm.sum() / train.cross_section(), np.sqrt(sm @ sm) / sm.sum()
        if abs(ratio - 1) > 0.02 + 4 * np.hypot(error, len(train) ** -0.5):
            text = (
                f"{paths}: its SM cross section is {ratio:.3g} times that of the training events. "
                "Check how it is normalised."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)


def _fingerprints(sample: EventSample, names: list[str]) -> np.ndarray:
    total = np.zeros(len(sample), np.uint64)
    for name in names:
        total = total * np.uint64(0x9E3779B97F4A7C15) + sample.observables[name].astype(np.float32).view(np.uint32)
    return total
