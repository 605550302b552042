"""Starting a command under Hydra, with its faults told in one message."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from eftlearn.common.storage import user_path
from eftlearn.configs import files, schema
from eftlearn.configs.command_line import as_typed
from eftlearn.configs.faults import explain, explain_batch_fault, explain_unwritable, raised_by
from eftlearn.configs.schema import config_directory
from eftlearn.errors import EftlearnError


def launch(job: Callable[[DictConfig], Any], name: str) -> None:
    """Run `job` on the config `name` with the command line's overrides."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises instead of printing
    arguments = get_args_parser().parse_args()
    if arguments.config_dir:
        _refuse_shadowed_files(Path(arguments.config_dir))
    sweeps = arguments.multirun or "hydra.mode=MULTIRUN" in arguments.overrides
    sys.argv = [as_typed(word, sweeps) if word in arguments.overrides else word for word in sys.argv]
    try:
        hydra.main(str(config_directory()), name, version_base="1.3")(job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise EftlearnError(explain(error, name)) from None
    except OSError as error:
        if not raised_by(error, "hydra", "omegaconf", "submitit") or error.filename is None:
            raise
        raise EftlearnError(explain_unwritable(error, name)) from None
    except RuntimeError as error:
        if not raised_by(error, "submitit"):
            raise
        raise EftlearnError(explain_batch_fault(error)) from None


def _expanded(path: Any) -> str:
    return str(user_path(str(path)))


def _folder_of_reports(*, _root_: DictConfig) -> str:
    """Where a sweep of `evaluate.py` keeps its own record: with its reports, unless these go to several runs."""
    out_dir = OmegaConf.select(_root_, "out_dir")
    run_dir = OmegaConf.select(_root_, "run_dir")
    if out_dir not in (None, ""):
        return _expanded(f"{out_dir}/reports")
    if run_dir is not None and Path(_expanded(run_dir)).is_dir():
        return _expanded(f"{run_dir}/reports")
    return "."


def plain(config: DictConfig) -> dict[str, Any]:
    """The resolved config as dictionaries and lists, with `~` expanded in the folders that the command writes to."""
    try:
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise EftlearnError(f"{error.full_key} is not set. Add {error.full_key}=... to the command.") from None
    for key in ("run_dir", "out_dir"):
        if settings.get(key) not in (None, ""):
            settings[key] = _expanded(settings[key])  # a sweep over range(3) gives numbers
    if settings.get("run_dir") is None:
        raise EftlearnError("run_dir is null. Give it a folder.")
    return settings


def in_sweep() -> bool:
    """Whether the running job is one of a sweep."""
    return HydraConfig.get().mode == RunMode.MULTIRUN


def job_number() -> str:
    """That of the running job within its sweep, which names its folder."""
    return str(HydraConfig.get().job.num)


def job_heading() -> str:
    return f"\nJob {job_number()}: {' '.join(HydraConfig.get().overrides.task)}"


def _refuse_shadowed_files(users_folder: Path) -> None:
    """Hydra would silently prefer our file to the user's file of the same name."""
    if users_folder.resolve() == config_directory():
        return
    for path in users_folder.rglob("*.yaml"):
        if (config_directory() / path.relative_to(users_folder)).exists():
            raise EftlearnError(f"{path}: has the name of a built-in config and would be ignored. Rename it.")


files.register()
schema.register()
OmegaConf.register_new_resolver("eftlearn.path", _expanded, replace=True)
OmegaConf.register_new_resolver("eftlearn.folder_of_reports", _folder_of_reports, replace=True)
