"""Which settings of the running job the user gave, and which built-in configs gave the others."""

from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf

from eftlearn.configs.schema import config_directory
from eftlearn.runs.settings import Origin


def origin() -> Origin:
    """Go through Hydra's list of defaults again, and sort each config into ours or the user's."""
    hydra = HydraConfig.get()
    loader: Any = GlobalHydra.instance().config_loader()
    overrides = [*hydra.overrides.hydra, *hydra.overrides.task]
    composed = loader.compute_defaults_list(hydra.job.config_name, overrides, RunMode.RUN)
    # Unlike the loader's own repository, this one knows hydra.searchpath too.
    _, repository = loader._parse_overrides_and_create_caching_repo(hydra.job.config_name, overrides)
    built_in = []
    given = [override.key_or_group for override in composed.config_overrides]
    for entry in composed.defaults:
        loaded = repository.load_config(entry.config_path)
        if loaded.provider == "eftlearn" or entry.config_path.startswith("hydra/"):
            continue
        if Path(loaded.path.removeprefix("file://")).resolve() != config_directory():
            given += _keys(OmegaConf.to_container(loaded.config), entry.package or "")
        elif not Path(entry.config_path).name.startswith("_"):
            built_in.append(entry.config_path)
    return Origin(built_in, sorted({_first_two_levels(key) for key in given if key}))


def _keys(value: Any, key: str) -> list[str]:
    """The settings that `value` holds at the dotted `key`, each as `key` or `group.key`."""
    if not isinstance(value, dict) or "." in key:
        return [key]
    found = []
    for name, item in value.items():
        found += _keys(item, f"{key}.{name}".removeprefix("."))
    return found


def _first_two_levels(key: str) -> str:
    return ".".join(key.split(".")[:2])
