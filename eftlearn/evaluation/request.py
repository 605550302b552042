"""What the arguments of `evaluate` ask for: the model and its run, and the checked groups of settings."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eftlearn.common.config import defaults, parse
from eftlearn.common.storage import user_path
from eftlearn.errors import EftlearnError
from eftlearn.evaluation.channel_options import FurtherChannel, Systematics
from eftlearn.evaluation.options import Analysis, Validity
from eftlearn.evaluation.records import MAIN
from eftlearn.evaluation.samples import Trained
from eftlearn.models.file import MODEL_FILE
from eftlearn.models.loading import load_model
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.runs.directory import Run
from eftlearn.runs.settings import training_settings
from eftlearn.training.hardware.devices import Device, one_device
from eftlearn.training.settings import Settings
from eftlearn.training.trace import Trace

Group = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Request:
    """The settings of one evaluation.

    Attributes:
        systematics: Those of each channel, the main one first.
        channels: The further channels.
        trainer: The trainer's settings, whose device scores the events of all channels.
        groups: The groups as they were given, with the defaults and without any events, for the provenance.
        trained: The main channel's model, which eras share.
    """

    analysis: Analysis
    validity: Validity
    systematics: dict[str, Systematics]
    channels: dict[str, FurtherChannel]
    trainer: dict[str, Any]
    groups: dict[str, Any]
    trained: Trained

    @classmethod
    def of(
        cls,
        trained: Trained,
        analysis: Group = None,
        validity: Group = None,
        systematics: Group = None,
        channels: Group = None,
        device: Device | None = None,
    ) -> "Request":
        """The luminosity, the point and the device are by default those of the training."""
        training = settings_of(trained)
        trainer = one_device(training.trainer, device)
        groups: dict[str, Any] = {
            "analysis": _with_defaults("analysis", analysis, defaults(Analysis) | {"luminosity": None}),
            "validity": _with_defaults("validity", validity, defaults(Validity)),
            "systematics": _with_defaults("systematics", systematics, defaults(Systematics)),
        }
        options = _analysis(groups["analysis"], training)
        further = parse(dict[str, FurtherChannel], channels or {}, "channels")
        if further:
            groups["channels"] = {name: _without_events(vars(channel)) for name, channel in further.items()}
        by_channel = _systematics_by_channel(groups["systematics"], further)
        groups["systematics"] = _without_events(groups["systematics"])
        validity_options = parse(Validity, groups["validity"], "validity")
        return cls(options, validity_options, by_channel, further, trainer, groups, trained)

    def era_of(self, channel: str) -> str:
        """A channel that shares the main network is an era of its own. Others belong to the main one's, by default."""
        given = self.channels.get(channel, FurtherChannel())
        if given.era is not None:
            return str(given.era)
        return channel if given.shares_main_network else MAIN

    def analysis_in(self, channel: str) -> Analysis:
        """The group `analysis` with that channel's luminosity."""
        own = self.channels[channel].luminosity if channel in self.channels else None
        return replace(self.analysis, luminosity=own or self.analysis.luminosity)

    @property
    def needs_limits(self) -> bool:
        """Whether it asks for anything that only a likelihood can give."""
        scans = self.analysis.map or self.analysis.principal or self.analysis.luminosities
        has_nuisances = replace(self.systematics[MAIN], learned=None) != Systematics(learned=None)
        return bool(scans or has_nuisances or self.channels or self.validity != Validity())


def open_trained(model: Any, trust_function: bool) -> Trained:
    """From a model, its file or a run directory."""
    run = None
    if isinstance(model, str | os.PathLike):
        run = _run_of(user_path(model))
        model = load_model(user_path(model), trust_function)
    if not isinstance(model, RatioModel) or isinstance(model, NuisanceClassifier):
        raise EftlearnError(
            f"model is a {type(model).__name__}. Give a model from eftlearn.train, its file, or a run directory."
        )
    return Trained(model, run, trust_function)


def settings_of(trained: Trained) -> Settings:
    """Those of its training, as far as they are known."""
    if trained.run:
        settings = training_settings(trained.run.config())
    else:
        trace = Trace.of_model(trained.model)
        settings = Settings(luminosity=trace.luminosity) if trace else Settings()
    if isinstance(trained.model, SimpleClassifier):
        return replace(settings, point=trained.model.point)
    return settings


def described(events: Any) -> dict[str, Any]:
    """The argument `test` or `observed` as a config group, without the events themselves."""
    if events is None or isinstance(events, str | os.PathLike | list | tuple):
        return {"paths": events}
    if isinstance(events, Mapping):
        for_a_generator = all(isinstance(value, int) for value in events.values())  # n_events and seed
        if "paths" in events or for_a_generator:
            return dict(events)
    return {"paths": None, "in_memory": type(events).__name__}


def _run_of(path: Path) -> Run | None:
    """The run that the path names, or whose model file it is."""
    if not path.is_file():
        return Run.open(path)
    beside = Run(path.parent)
    return beside if path.name == MODEL_FILE and beside.whole else None


def _with_defaults(name: str, given: Group, base: dict[str, Any]) -> dict[str, Any]:
    return base | parse(dict[str, Any], given or {}, name)


def _analysis(group: dict[str, Any], training: Settings) -> Analysis:
    inherited: dict[str, Any] = {}
    if group["luminosity"] is None:
        inherited["luminosity"] = training.luminosity
    if group["point"] is None and not group["map"]:  # the training's point names coefficients, which a map replaces
        inherited["point"] = training.point
    return parse(Analysis, group | inherited, "analysis")


def _systematics_by_channel(top_level: dict[str, Any], further: Mapping[str, FurtherChannel]) -> dict[str, Systematics]:
    found = {MAIN: parse(Systematics, top_level, "systematics")}
    for name, channel in further.items():
        found[name] = parse(Systematics, top_level | (channel.systematics or {}), f"channels.{name}.systematics")
    return found


def _without_events(setting: Any) -> Any:
    """A sample, a model or a column that the setting holds is replaced by the name of its type."""
    if isinstance(setting, Mapping):
        return {key: _without_events(item) for key, item in setting.items()}
    if isinstance(setting, list | tuple):
        return [_without_events(item) for item in setting]
    if isinstance(setting, str | int | float | os.PathLike | None):
        return setting
    return type(setting).__name__
