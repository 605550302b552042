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

from eftlearn.cli.console import plain_errors
from eftlearn.errors import EftlearnError


def config_directory() -> Path:
    """`conf/` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def launch(job: Callable[[DictConfig], Any], name: str) -> None:
    """Run `job` on the config `name` with the command line's overrides."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises instead of printing
    with plain_errors():
        _refuse_shadowed_files(sys.argv[1:])
        try:
            hydra.main(str(config_directory()), name, version_base="1.3")(job)()
        except (HydraException, OmegaConfBaseException) as error:
            raise EftlearnError(_explain(error)) from None


def plain(config: DictConfig) -> dict[str, Any]:
    """The resolved config as dictionaries and lists."""
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]
    except MissingMandatoryValue as error:
        raise EftlearnError(f"{error.full_key} is not set. Add {error.full_key}=... to the command.") from None


def refuse_unknown(config: dict[str, Any], known: list[str], prefix: str = "") -> None:
    """Hydra lets `+key=value` add any key, which would then be ignored."""
    for key in config.keys() - set(known):
        choices = get_close_matches(key, known) or known
        raise EftlearnError(f"There is no setting {prefix}{key}. Use one of: {', '.join(choices)}.")


def _explain(error: Exception) -> str:
    text = str(error).strip()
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
        return _explain_unknown(match[1])
    if "Ambiguous value" in text:
        return f"{text.splitlines()[0]}. A comma starts a sweep: add -m to run one, or write a list as 'key=[a,b]'."
    return f"{text.splitlines()[0].rstrip('.')}. See --help for the settings."


def _explain_unknown(key: str) -> str:
    homes: dict[str, str] = {}
    for path in sorted(config_directory().rglob("*.yaml")):
        group = path.parent.name if path.parent != config_directory() else ""
        if not path.read_text().startswith("# @package"):
            choice = f"{group}={path.stem}" if group and not path.stem.startswith("_") else ""
            for name in OmegaConf.load(path):
                homes.setdefault(f"{group}.{name!s}".lstrip("."), choice)
        homes.setdefault(group, "")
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
