"""Starting a command under Hydra, with its faults told in one message."""

import os
import re
import sys
from collections.abc import Callable
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from eftlearn.configs import files, schema
from eftlearn.configs.schema import config_directory
from eftlearn.errors import EftlearnError

files.register()
schema.register()


def launch(job: Callable[[DictConfig], Any], name: str) -> None:
    """Run `job` on the config `name` with the command line's overrides."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises instead of printing
    _refuse_shadowed_files(sys.argv[1:])
    try:
        hydra.main(str(config_directory()), name, version_base="1.3")(job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise EftlearnError(_explain(error, name)) from None


def plain(config: DictConfig) -> dict[str, Any]:
    """The resolved config as dictionaries and lists."""
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]
    except MissingMandatoryValue as error:
        raise EftlearnError(f"{error.full_key} is not set. Add {error.full_key}=... to the command.") from None


def _explain(error: Exception, command: str) -> str:
    text = str(error).strip() or str(error.__cause__).strip()
    if isinstance(error, OverrideParseException):
        return (
            f"The argument {error.override!r} is not a key=value override. A value with = , ( ) or spaces needs "
            """two levels of quotes, as in "data.paths='a=1.lhe'"; a list is written 'key=[a,b]'."""
        )
    if isinstance(error, MissingConfigException) and re.search("joblib|submitit", error.missing_cfg_file or ""):
        return f"There is no config {error.missing_cfg_file}. The launchers are installed by: pip install '.[cluster]'"
    if isinstance(error, MissingConfigException) and error.options:
        options = ", ".join(option for option in error.options if not option.startswith("_"))
        return f"There is no config {error.missing_cfg_file}. Use one of: {options}."
    if match := re.match(r"Could not override '([^']+)'", text):
        return _explain_unknown(match[1], command)
    if "Ambiguous value" in text:
        return f"{text.splitlines()[0]}. A comma starts a sweep: add -m to run one, or write a list as 'key=[a,b]'."
    first, *more = text.splitlines()
    return f"{' '.join([first, *more[: first.endswith(':')]]).rstrip('.')}. See --help for the settings."


def _explain_unknown(key: str, command: str) -> str:
    bases = schema.base_configs()
    homes: dict[str, str] = {}  # each key, and the choice of a group that brings it
    for name, entry in bases[f"_{command}"].items():
        homes |= dict.fromkeys([name, *(f"{name}.{inner}" for inner in (entry if isinstance(entry, dict) else ()))], "")
    for path in sorted(config_directory().glob("*/[!_]*.yaml")) if command == "train" else ():
        group = path.parent.name
        homes.setdefault(group, "")
        if not path.read_text().startswith("# @package"):
            for inner in [*OmegaConf.load(path), *bases.get(f"{group}/_{path.stem}", ())]:
                homes.setdefault(f"{group}.{inner!s}", f"{group}={path.stem}")
    if homes.get(key):
        return f"{key} is not a setting of the chosen configs. Add {homes[key]}."
    parent, _, entry = key.rpartition(".")
    if parent in homes and "." in parent:
        return f"{parent} has no entry {entry} to change. Write '+{parent}={{{entry}: value}}'."
    near = [name for name in homes if name.endswith(f".{entry}")] or get_close_matches(key, homes, n=2)
    near = [name for name in near if name != key]
    return f"There is no setting {key}. " + (
        f"Did you mean {' or '.join(near)}?" if near else "See --help for them all."
    )


def _refuse_shadowed_files(arguments: list[str]) -> None:
    """Hydra would silently prefer our file to the user's file of the same name."""
    words = [word for argument in arguments for word in (argument.split("=", 1) if argument[:1] == "-" else [argument])]
    for flag, value in pairwise(words):
        if flag in ("--config-dir", "-cd") and Path(value).resolve() != config_directory():
            for path in Path(value).rglob("*.yaml"):
                if (config_directory() / path.relative_to(value)).exists():
                    raise EftlearnError(f"{path}: has the name of a built-in config and would be ignored. Rename it.")
