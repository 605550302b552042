"""The config of `train.py`, and the settings of the run, its data and its training that it holds."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from eftlearn.common.config import Count, Seed, defaults, no_such_setting, parse
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.training.settings import Auto, Settings

# The fields of `Settings` that the config keeps in another group.
REGROUPED = {"batch_size": "data", "luminosity": "analysis", "point": "analysis"}


@dataclass(frozen=True)
class RunOptions:
    run_dir: str
    """The same command with the same run_dir resumes. The jobs of a sweep go to run_dir/0, run_dir/1 ..."""
    overwrite: bool = False
    """Replace the finished or different run that run_dir holds."""
    metric: Literal["reach", "p_value", "validation_loss"] = "reach"
    """What a sweeper minimises, on validation events: reach, p_value or validation_loss."""
    stages_dir: str | None = None
    """Staged training: where the stages are kept, by default run_dir/stages."""
    worker: int | None = None
    """Staged training: sweep it, as in 'worker=range(8)', to share one run's stages among jobs."""


@dataclass(frozen=True)
class DataSettings:
    source: Literal["zw", "synthetic", "drell_yan", "files"]
    """Set by the choice of data=..."""
    n_train: Count | None = None
    """Training events. For files, null takes what validation and test leave."""
    n_validation: Count | None = None
    """Events that choose the model kept. For files, null takes a fifth, up to 300,000."""
    n_test: Count | None = None
    """Events that the limits are set on. For files, null takes a fifth."""
    folds: Count | Auto | None = None
    """Cross-fitting, in which every event serves for the limits. auto: 5 folds for files of up to 500,000 events."""
    seed: Seed = 0
    """Of the generated events, or of the split."""
    coefficients: list[str] | str | None = None
    """Train on these only, with the others at 0."""
    n_coefficients: Count = 8
    """Of the synthetic problem."""
    sliced: bool = False
    """Of the Drell-Yan problem: generate equally many events in each slice of mass."""
    point: dict[str, float] | None = None
    """The problem's benchmark, and the default of analysis.point."""

    @property
    def names(self) -> list[str] | None:
        return [self.coefficients] if isinstance(self.coefficients, str) else self.coefficients

    @property
    def has_sizes(self) -> bool:
        """Whether the size of any part is given."""
        return bool(self.n_train or self.n_validation or self.n_test)


@dataclass(frozen=True)
class Files:
    paths: Any
    """A path, a glob, a MadGraph process directory, a text file of those, or a list of them."""
    add: Any = None
    """Backgrounds and other processes: paths, or {paths: ..., k_factor: ...}."""


@dataclass(frozen=True)
class Origin:
    """Where the settings of a config came from.

    Attributes:
        built_in: The configs of `conf/` that it was composed from, in their order.
        given: The keys that the user set, on the command line or in a file of their own.
    """

    built_in: list[str]
    given: list[str]

    def gave(self, key: str) -> bool:
        return key in self.given or key.partition(".")[0] in self.given


@dataclass(frozen=True)
class _Groups:
    data: dict[str, Any]
    analysis: dict[str, Any] = field(default_factory=dict)


def run_options(config: Mapping[str, Any]) -> RunOptions:
    """The top-level keys that are about the run. It also checks that the config has no unknown ones."""
    known = [*defaults(RunOptions), *defaults(_Groups), *(key for key in defaults(Settings) if key not in REGROUPED)]
    for key in config:
        if key not in known:
            raise EftlearnError(no_such_setting(str(key), known))
    for key in _part(_Groups, config).analysis.keys() - REGROUPED.keys():
        text = f"analysis.{key} has no effect on training, which takes luminosity and point. Give it to evaluate.py."
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    return _part(RunOptions, config)


def training_settings(config: Mapping[str, Any]) -> Settings:
    """The `Settings`, with those fetched back that the config keeps in the groups `data` and `analysis`."""
    groups = vars(_part(_Groups, config))
    data = data_settings(config["data"])
    moved = {key: groups[group][key] for key, group in REGROUPED.items() if key in groups[group]}
    # The problem's own benchmark point does not apply to a run without its coefficients.
    if data.names and data.point and moved.get("point") == data.point and not set(data.point) <= set(data.names):
        moved["point"] = None
    return _part(Settings, {**config, **moved})


def data_settings(group: Mapping[str, Any]) -> DataSettings:
    own = {key: value for key, value in group.items() if key not in REGROUPED or key == "point"}
    if group.get("source") == "files":  # the other keys are the reader's to check
        return _part(DataSettings, own, "data")
    return parse(DataSettings, own, "data")


def reading_options(group: Mapping[str, Any]) -> dict[str, Any]:
    """The part of the group `data` that is for `read_events`."""
    return {key: value for key, value in group.items() if key not in (*defaults(DataSettings), *REGROUPED)}


def _part(kind: Any, config: Mapping[str, Any], key: str = "") -> Any:
    """The dataclass `kind`, from those keys of the config that are its fields."""
    return parse(kind, {name: config[name] for name in defaults(kind) if name in config}, key)
