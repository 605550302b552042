"""A run directory. It is finished once it holds `metrics.json`, which is written last."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from eftlearn.common.storage import read_json, user_path, write_text
from eftlearn.errors import EftlearnError
from eftlearn.models.file import MODEL_FILE
from eftlearn.models.loading import load_model
from eftlearn.models.ratio import RatioModel
from eftlearn.runs import auto_folds, identity
from eftlearn.runs.settings import Origin
from eftlearn.runs.sources import EVENTS_FILE, RunEvents, reopen_data
from eftlearn.training.dataset import Dataset
from eftlearn.training.resuming import claim
from eftlearn.training.resuming.checkpoint import CHECKPOINT_FILE

CONFIG_FILE = "config.yaml"
METRICS_FILE = "metrics.json"
METRICS_VERSION = 1
STAGES = "stages"
_PREVIOUS = ".replaced-run"
_WORK = (METRICS_FILE, MODEL_FILE, CHECKPOINT_FILE, "folds", STAGES)
_REPORT = ("results.json", "report.html", "figures", "workspace.json", "systematics.h5", "bins.h5", "export", "reports")
_CONTENT = (*_WORK, *_REPORT, "tensorboard", EVENTS_FILE, CONFIG_FILE, claim.CLAIM_FILE)
_NOT_SHAPING = ("run_dir", "overwrite", "metric", "worker")


@dataclass(frozen=True)
class Run:
    directory: Path

    @classmethod
    def open(cls, directory: str | Path) -> "Run":
        """A finished run."""
        run = cls(user_path(directory))
        if not (run.directory / claim.CLAIM_FILE).exists():
            inner = [found.directory for found in cls.all_in(run.directory) if found.finished]
            remedy = f"Give one of the runs in it, such as {inner[-1]}." if inner else "Give the run_dir of train.py."
            raise EftlearnError(f"{directory}: is not a run directory. {remedy}")
        if not run.finished:
            raise EftlearnError(f"{directory}: this run has not finished. Resume it with the command that started it.")
        return run

    @classmethod
    def all_in(cls, directory: Path) -> list["Run"]:
        """The jobs of a sweep in order, or the one run that the directory is."""
        in_numerical_order = sorted(directory.glob("[!.]*"), key=lambda path: (len(path.name), path.name))
        places = [directory, *in_numerical_order]
        return [
            cls(place) for place in places if (place / CONFIG_FILE).exists() and (place / claim.CLAIM_FILE).exists()
        ]

    @property
    def finished(self) -> bool:
        return (self.directory / METRICS_FILE).exists()

    @property
    def whole(self) -> bool:
        """Whether it is finished and has its record, which a stray `metrics.json` has not."""
        return self.finished and (self.directory / claim.CLAIM_FILE).exists()

    def config(self) -> dict[str, Any]:
        """The settings that shaped the run. `config.yaml` is a copy for people."""
        return read_json(self.directory / claim.CLAIM_FILE, claim.VERSION, ["config"])["config"]

    def metrics(self) -> dict[str, Any]:
        return read_json(self.directory / METRICS_FILE, METRICS_VERSION)

    def model(self, trust: bool = False) -> RatioModel:
        return load_model(self.directory, trust)

    def dataset(self) -> Dataset:
        return reopen_data(self.config()["data"], self.directory)

    def recognise(self, config: dict[str, Any], origin: Origin) -> None:
        """Refuse a command other than the one that made this finished run."""
        n_events = read_json(self.directory / claim.CLAIM_FILE, claim.VERSION, ["data"])["data"]["events"]
        identity.recognise(self.directory, _shaping(auto_folds.settled(config, n_events)), origin)

    def begin(self, config: dict[str, Any], origin: Origin, data: RunEvents, overwrite: bool) -> None:
        """Start the run, or check that this is the one to continue. The caller holds the directory's lock."""
        config = auto_folds.settled(config, len(data.example))
        shaping = _shaping(config)
        present = [name for name in _CONTENT if (self.directory / name).exists()]
        if present and claim.CLAIM_FILE not in present:
            raise EftlearnError(f"{self.directory}: is not a run, but holds {present[0]}. Choose another run_dir.")
        try:
            identity.claim_run(self.directory, shaping, origin, data.example)
            replace = overwrite and self.finished
        except EftlearnError:
            holds_work = any(name in _WORK for name in present)
            if holds_work and not overwrite:
                raise
            replace = True
        if replace:
            self._set_aside(present)
            identity.claim_run(self.directory, shaping, origin, data.example)
        if not self.finished:
            identity.record_trainer(self.directory, shaping)
            write_text(self.directory / CONFIG_FILE, yaml.safe_dump(config, sort_keys=False))
            if data.stored and not (self.directory / EVENTS_FILE).exists():
                data.stored().save(self.directory / EVENTS_FILE)

    def finish(self, model: RatioModel, metrics: dict[str, Any]) -> None:
        model.save(self.directory / MODEL_FILE)
        write_text(self.directory / METRICS_FILE, json.dumps({"version": METRICS_VERSION, **metrics}, indent=1))
        shutil.rmtree(self.directory / _PREVIOUS, ignore_errors=True)

    def _set_aside(self, names: list[str]) -> None:
        """A finished run waits in `.replaced-run/` until the one that replaces it has finished too."""
        keep = self.finished
        if keep:
            shutil.rmtree(self.directory / _PREVIOUS, ignore_errors=True)
            (self.directory / _PREVIOUS).mkdir()
        for name in names:
            path = self.directory / name
            if keep:
                path.rename(self.directory / _PREVIOUS / name)
            elif path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def _shaping(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that shape the model, and so tell one run from another."""
    return {key: value for key, value in config.items() if key not in _NOT_SHAPING}
