"""Hydra's errors, each told in one message with its remedy."""

import re
import traceback
from difflib import get_close_matches
from pathlib import Path

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf

from eftlearn.common.storage import cause_of, remedy_for
from eftlearn.configs.schema import base_configs, config_directory


def explain(error: Exception, command: str) -> str:
    """For an error of Hydra or OmegaConf in the command `train` or `evaluate`."""
    if isinstance(error, OverrideParseException):
        return (
            f"The argument {error.override!r} is not a key=value override. In a list, a mapping or a sweep, a text "
            """with signs such as = , ( ) < > ~ needs quotes of its own, as in 'data.paths=["a=1.lhe",b.lhe]'."""
        )
    if isinstance(error, MissingConfigException):
        missing = f"There is no config {error.missing_cfg_file}."
        if re.search("joblib|submitit", error.missing_cfg_file or ""):
            return f"{missing} The launchers are installed by: pip install '.[cluster]'"
        if error.options:
            options = ", ".join(option for option in error.options if not option.startswith("_"))
            return f"{missing} Use one of: {options}."
    text = str(error).strip() or str(error.__cause__).strip()
    if unknown := re.match(r"Could not override '(?P<key>[^']+)'", text):
        return _explain_unknown(unknown["key"], command)
    summary, *details = text.splitlines()
    if "Ambiguous value" in text:
        return f"{summary}. A comma starts a sweep: add -m to run one, or write a list as 'key=[a,b]'."
    if summary.endswith(":") and details:
        summary = f"{summary} {details[0]}"
    return f"{summary.rstrip('.')}. See --help for the settings."


def raised_by(error: Exception, *libraries: str) -> bool:
    """Whether the error comes from one of these packages, and not from a job of ours that they have called."""
    packages = [
        frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    innermost = [package for package in packages if package in ("eftlearn", *libraries)][-1]
    return innermost != "eftlearn"


def explain_unwritable(error: OSError, command: str) -> str:
    """For the folder in which Hydra and its launcher keep their record of a sweep."""
    setting = "run_dir" if command == "train" else "out_dir"
    return (
        f"{error.filename}: the sweep cannot be recorded there ({cause_of(error)}). "
        f"{remedy_for(error)} or choose another {setting}."
    )


def explain_batch_fault(error: RuntimeError) -> str:
    """For an error of submitit, whose text tells a lost job from a failed one, and both from a refused submission."""
    text = str(error).strip()
    if lost := re.match(r"Job (?P<id>\S+).* with path (?P<result>.*)\n.*\(state: (?P<state>.*)\)", text):
        return (
            f"The batch job {lost['id']} has ended without a result ({lost['state']}). Its logs are in "
            f"{Path(lost['result']).parent}. If it was killed or cancelled, the same command resumes it."
        )
    if text.startswith("Job (task="):  # with the job's own traceback
        return f"{text}\nOnce the cause is mended, the same command resumes the sweep."
    return (
        f"The jobs cannot be submitted ({' '.join(text.split())}). "
        "Check the settings hydra.launcher, or use hydra/launcher=joblib on a machine without SLURM."
    )


def _explain_unknown(key: str, command: str) -> str:
    choice_needed = _choice_needed_for_each_key(command)
    if choice_needed.get(key):
        return f"{key} is not a setting of the chosen configs. Add {choice_needed[key]}."
    parent, _, entry = key.rpartition(".")
    if parent in choice_needed and "." in parent:
        return f"{parent} has no entry {entry} to change. Write '+{parent}={{{entry}: value}}'."
    in_other_groups = [name for name in choice_needed if name.endswith(f".{entry}")]
    similar = [name for name in in_other_groups or get_close_matches(key, choice_needed, n=2) if name != key]
    hint = f"Did you mean {' or '.join(similar)}?" if similar else "See --help for them all."
    return f"There is no setting {key}. {hint}"


def _choice_needed_for_each_key(command: str) -> dict[str, str | None]:
    """Each dotted key with the choice that brings it, such as `data=files`, or None if it is always there."""
    bases = base_configs()
    needed: dict[str, str | None] = {}
    for name, entry in bases[f"_{command}"].items():
        needed[name] = None
        if isinstance(entry, dict):
            needed |= {f"{name}.{inner}": None for inner in entry}
    if command != "train":  # only it has groups to choose from
        return needed
    for path in sorted(config_directory().glob("*/[!_]*.yaml")):
        group = path.parent.name
        needed.setdefault(group, None)
        if not path.read_text().startswith("# @package"):
            for inner in [*OmegaConf.load(path), *bases.get(f"{group}/_{path.stem}", ())]:
                needed.setdefault(f"{group}.{inner!s}", f"{group}={path.stem}")
    return needed
