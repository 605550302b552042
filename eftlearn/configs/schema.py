"""Hydra's base configs and `--help`, made from the dataclasses of settings. `conf/` holds only what differs."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from eftlearn.common.config import defaults, explanations
from eftlearn.evaluation.options import Analysis, Evaluation, ObservedOptions, OtherEvents, Systematics, Validity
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
_HELP_COLUMN, _HELP_WIDTH = 34, 120


def config_directory() -> Path:
    """`conf/` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def base_configs() -> dict[str, dict[str, Any]]:
    """By their paths. Keys that only one choice of a group takes are in a base that only this choice includes."""
    train = {**defaults(RunOptions), "analysis": {}, "data": defaults(DataSettings), **defaults(Settings)}
    for key, group in REGROUPED.items():
        train[group][key] = train.pop(key)
    del train["data"]["point"]
    evaluate = defaults(Evaluation) | {name: defaults(kind) for name, (kind,) in _SCHEMA["evaluate"].items() if name}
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
    found = {
        f"{group}.{key}".removeprefix("."): text
        for group, kinds in _SCHEMA[command].items()
        for kind in kinds
        for key, text in explanations(kind).items()
    }
    return found | {f"{group}.{key}": found[key] for key, group in REGROUPED.items() if key in found}


def _help(*, _root_: DictConfig) -> str:
    """The groups, and the composed config with each setting's explanation beside it."""
    config: Any = OmegaConf.to_container(_root_)
    command = "train" if "data" in config else "evaluate"
    del config["hydra"]
    lines = []
    if command == "train":
        lines.append("Groups, chosen as group=option:")
        for group in sorted(config_directory().iterdir()):
            if options := sorted(path.stem for path in group.glob("[!_]*.yaml")):
                lines.append(f"  {group.name}: {', '.join(options)}")
        lines.append("")
    lines += ["Settings, changed as key.subkey=value:", *_lines(config, explained(command))]
    return "\n".join(lines).replace("$", "$$")  # Hydra fills the text in as a string.Template


def _lines(config: Mapping[str, Any], texts: Mapping[str, str], group: str = "") -> Iterator[str]:
    for key, value in sorted(config.items(), key=lambda item: not group and isinstance(item[1], dict)):
        nested = isinstance(value, dict) and not group
        shown = "" if nested else yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]
        line = f"{'    ' if group else '  '}{key}: {shown}".ljust(_HELP_COLUMN)
        first, *more = textwrap.wrap(texts.get(f"{group}{key}", ""), _HELP_WIDTH - _HELP_COLUMN - 3) or [""]
        yield f"{line} # {first}" if first else line.rstrip()
        yield from (f"{'':{_HELP_COLUMN}} # {text}" for text in more)
        if nested:
            yield from _lines(value, texts, f"{key}.")
