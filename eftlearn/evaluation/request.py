"""What the arguments of `evaluate` ask for: the model and its run, and the checked groups of settings."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eftlearn.common.config import defaults, parse
from eftlearn.errors import EftlearnError
from eftlearn.evaluation.options import Analysis, FurtherChannel, Systematics, Validity
from eftlearn.evaluation.records import MAIN
from eftlearn.evaluation.samples import Trained
from eftlearn.models.file import MODEL_FILE
from eftlearn.models.loading import load_model
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.runs.directory import Run
from eftlearn.runs.settings import training_settings
from eftlearn.training.settings import Settings
from eftlearn.training.trace import Trace

Group = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Request:
    """The settings of one evaluation.

    Attributes:
        systematics: Those of each channel, the main one first.
        channels: The further channels.
        groups: All of them as they were given, with the defaults and without any events, for the provenance.
    """

    analysis: Analysis
    validity: Validity
    systematics: dict[str, Systematics]
    channels: dict[str, FurtherChannel]
    groups: dict[str, Any]

    @classmethod
    def of(cls, training: Settings, analysis: Group, validity: Group, systematics: Group, channels: Group) -> "Request":
        """The luminosity and the point are by default those of the `training`."""

        def filled(name: str, given: Group, base: dict[str, Any]) -> dict[str, Any]:
            return base | parse(dict[str, Any], given or {}, name)

        analysis = filled("analysis", analysis, defaults(Analysis) | {"luminosity": None})
        validity = filled("validity", validity, defaults(Validity))
        systematics = filled("systematics", systematics, defaults(Systematics))
        # The training's point names coefficients, which a map replaces.
        inherited = {"luminosity": training.luminosity, "point": None if analysis["map"] else training.point}
        options = parse(Analysis, analysis | {k: v for k, v in inherited.items() if analysis[k] is None}, "analysis")
        further = parse(dict[str, FurtherChannel], channels or {}, "channels")
        of_channels = {MAIN: parse(Systematics, systematics, "systematics")} | {
            name: parse(Systematics, systematics | (one.systematics or {}), f"channels.{name}.systematics")
            for name, one in further.items()
        }
        groups = {"analysis": analysis, "validity": validity, "systematics": systematics}
        groups |= {"channels": {name: _briefly(vars(one)) for name, one in further.items()}} if further else {}
        return cls(options, parse(Validity, validity, "validity"), of_channels, further, groups)

    @property
    def needs_limits(self) -> bool:
        """Whether it asks for anything that only a likelihood can give."""
        scans = self.analysis.map or self.analysis.principal or self.analysis.luminosities
        systematic = replace(self.systematics[MAIN], learned=None) != Systematics(learned=None)
        return bool(scans or systematic or self.channels or self.validity != Validity())


def open_trained(model: Any, trust_function: bool) -> Trained:
    """From a model, its file or a run directory."""
    run = None
    if isinstance(model, str | os.PathLike):
        path = Path(model)
        if not path.is_file():
            run = Run.open(path)
        elif path.name == MODEL_FILE and (beside := Run(path.parent)).whole:
            run = beside
        model = load_model(path, trust_function)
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
    return replace(settings, point=trained.model.point) if isinstance(trained.model, SimpleClassifier) else settings


def described(events: Any) -> dict[str, Any]:
    """The argument `test` or `observed` as a config group, without the events themselves."""
    if events is None or isinstance(events, str | os.PathLike | list | tuple):
        return {"paths": events}
    if isinstance(events, Mapping) and ("paths" in events or all(isinstance(x, int) for x in events.values())):
        return dict(events)
    return {"paths": None, "in_memory": type(events).__name__}


def _briefly(value: Any) -> Any:
    """A setting without any events that it holds."""
    if isinstance(value, Mapping):
        return {key: _briefly(item) for key, item in value.items()}
    return value if isinstance(value, str | int | float | list | os.PathLike | None) else type(value).__name__
