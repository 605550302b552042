"""Hydra's base configs and `--help`, made from the dataclasses of settings. `conf/` holds only what differs."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from eftlearn.common.config import defaults, explanations
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.options import Analysis, Evaluation, ObservedOptions, OtherEvents, Validity
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.report.options import Appearance
from eftlearn.runs.settings import REGROUPED, DataSettings, Files, RunOptions
from eftlearn.training.settings import Settings

# The dataclasses behind each group of each command.
_SCHEMA: dict[str, dict[str, list[Any]]] = {
    "train": {"": [RunOptions, Settings], "data": [Files, Selection, ReadOptions, DataSettings]},
    "evaluate": {
        "": [Evaluation],
        "analysis": [Analysis],
        "test": [OtherEvents],
        "observed": [ObservedOptions],
        "systematics": [Systematics],
        "validity": [Validity],
        "report": [Appearance],
    },
}
_HELP_COLUMN = 34  # where the explanations begin
_HELP_WIDTH = 120


def config_directory() -> Path:
    """`conf/` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def dataclasses_of(group: str) -> list[Any]:
    """Those behind a group in either command. The top level is the group without a name."""
    return [kind for groups in _SCHEMA.values() for kind in groups.get(group, ())]


def base_configs() -> dict[str, dict[str, Any]]:
    """By their paths. Keys that only one choice of a group takes are in a base that only this choice includes."""
    train = {**defaults(RunOptions), "analysis": {}, "data": defaults(DataSettings), **defaults(Settings)}
    for key, group in REGROUPED.items():
        train[group][key] = train.pop(key)
    del train["data"]["point"]
    evaluate = defaults(Evaluation)
    for group, (kind,) in _SCHEMA["evaluate"].items():
        if group:
            evaluate[group] = defaults(kind)
    return {
        "data/_files": defaults(Files) | defaults(Selection) | defaults(ReadOptions),
        "data/_synthetic": {"n_coefficients": train["data"].pop("n_coefficients")},
        "data/_drell_yan": {"sliced": train["data"].pop("sliced")},
        "model/_simple": {key: train["model"].pop(key) for key in ("point", "reweighted")},
        "trainer/_auto": train.pop("trainer"),
        "_train": train,
        "_evaluate": evaluate,
    }


def register() -> None:
    for path, node in base_configs().items():
        group, _, name = path.rpartition("/")
        ConfigStore.instance().store(name, node, group or None, provider="eftlearn")
    OmegaConf.register_new_resolver("eftlearn.help", _help, replace=True)


def explained(command: str) -> dict[str, str]:
    """The explanation of each dotted key."""
    found: dict[str, str] = {}
    for group, kinds in _SCHEMA[command].items():
        prefix = f"{group}." if group else ""
        for kind in kinds:
            found |= {prefix + key: text for key, text in explanations(kind).items()}
    return found | {f"{group}.{key}": found[key] for key, group in REGROUPED.items() if key in found}


def _help(*, _root_: DictConfig) -> str:
    """The groups, and the composed config with each setting's explanation beside it."""
    config: Any = OmegaConf.to_container(_root_)
    del config["hydra"]
    command = "train" if "data" in config else "evaluate"
    lines = ["Groups, chosen as group=option:", *_group_lines(), ""] if command == "train" else []
    lines += ["Settings, changed as key.subkey=value:", *_setting_lines(config, explained(command))]
    return "\n".join(lines).replace("$", "$$")  # Hydra fills the text in as a string.Template


def _group_lines() -> Iterator[str]:
    for group in sorted(config_directory().iterdir()):
        options = sorted(path.stem for path in group.glob("[!_]*.yaml"))
        if options:
            yield f"  {group.name}: {', '.join(options)}"


def _setting_lines(config: Mapping[str, Any], texts: Mapping[str, str]) -> Iterator[str]:
    """The single settings first, and then the groups."""
    groups = {key: value for key, value in config.items() if isinstance(value, dict)}
    for key, value in config.items():
        if key not in groups:
            yield from _commented(f"  {key}: {_as_yaml(value)}", texts.get(key, ""))
    for group, settings in groups.items():
        yield from _commented(f"  {group}: ", texts.get(group, ""))
        for key, value in settings.items():
            yield from _commented(f"    {key}: {_as_yaml(value)}", texts.get(f"{group}.{key}", ""))


def _as_yaml(value: Any) -> str:
    """On one line. It is written within a list, since YAML would end a bare value with a line of dots."""
    in_brackets = yaml.safe_dump([value], default_flow_style=True, width=1000).strip()
    return in_brackets[1:-1]


def _commented(setting: str, explanation: str) -> Iterator[str]:
    if not explanation:
        yield setting.rstrip()
        return
    first, *more = textwrap.wrap(explanation, _HELP_WIDTH - _HELP_COLUMN - len(" # "))
    yield f"{setting:{_HELP_COLUMN}} # {first}"
    for text in more:
        yield f"{'':{_HELP_COLUMN}} # {text}"
