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
    hydra = HydraConfig.get()
    loader: Any = GlobalHydra.instance().config_loader()
    arguments = hydra.job.config_name, [*hydra.overrides.hydra, *hydra.overrides.task]
    composed = loader.compute_defaults_list(*arguments, RunMode.RUN)
    _, repository = loader._parse_overrides_and_create_caching_repo(*arguments)  # knows hydra.searchpath too
    built_in, given = [], [override.key_or_group for override in composed.config_overrides]
    for entry in composed.defaults:
        loaded = repository.load_config(entry.config_path)
        if loaded.provider == "eftlearn" or entry.config_path.startswith("hydra/"):
            continue
        if Path(loaded.path.removeprefix("file://")).resolve() == config_directory():
            built_in += [entry.config_path] if not Path(entry.config_path).name.startswith("_") else []
        else:
            given += _keys(OmegaConf.to_container(loaded.config), entry.package or "")
    return Origin(built_in, sorted({".".join(key.split(".")[:2]) for key in given if key}))


def _keys(value: Any, key: str) -> list[str]:
    if not isinstance(value, dict) or "." in key:
        return [key]
    return [inner for name, item in value.items() for inner in _keys(item, f"{key}.{name}".removeprefix("."))]
