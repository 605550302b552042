"""Staged training: d single coefficients, then d (d - 1) / 2 mixed angles, assembled into one model.

This is the strategy of the paper's section 2.1.3, which learns eq. (15) first and then the mixed term of eq. (14).

A stage is a directory that holds its model when it is done. Any number of workers may run the same list: each takes
the stages that are neither done nor locked, and a killed worker's lock goes with it.
"""

import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import combinations
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.targets import as_data
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.locks import Taken
from eftlearn.models.file import MODEL_FILE
from eftlearn.models.loading import load_model
from eftlearn.models.ratio import RatioModel
from eftlearn.models.staged import Assembled, MixedAngle
from eftlearn.models.torch_state import standard_torch
from eftlearn.training.fit import Job, fit
from eftlearn.training.hardware.devices import is_parallel
from eftlearn.training.plugins import code_named_by
from eftlearn.training.points.reach import HIGHEST_LUMINOSITY, LOWEST_LUMINOSITY
from eftlearn.training.points.wilson import follows_reach
from eftlearn.training.resuming.checkpoint import CHECKPOINT_FILE
from eftlearn.training.resuming.claim import claim, locked
from eftlearn.training.settings import Settings

Stage = tuple[str, ...]
_CHECKED_EVENTS = 20_000  # for negative ratios
_ROUNDING = 1e-6  # of float32: a ratio no further below 0 does not count as negative


def stages_of(coefficients: Sequence[str]) -> list[Stage]:
    return [*combinations(coefficients, 1), *combinations(coefficients, 2)]


@standard_torch()
def fit_staged(job: Job) -> RatioModel:
    """Do the stages that `job.directory` lacks, and assemble them all."""
    if job.settings.model.kind != "quadratic":
        raise EftlearnError("Staged training is for the built-in quadratic classifier. Use recipe.strategy=joint.")
    if is_parallel(job.settings.trainer):
        raise EftlearnError(
            "A stage runs on one device. Use trainer=auto, and share the stages with -m 'worker=range(8)'."
        )
    runner = _Runner(job)
    stages = stages_of(runner.train.coefficients)
    if n_trained := sum(map(runner.is_trained, stages)):
        job.bar.say(f"Resuming: {n_trained} of {len(stages)} stages are already trained.")
    for stage in stages:
        runner.obtain(stage, wait=False)
    models = [runner.obtain(stage) for stage in stages]
    d = len(runner.train.coefficients)
    parts = [*models[:d], *map(MixedAngle.of, models[d:])]
    model = Assembled(runner.train.coefficients, job.settings.recipe.positive, parts)
    model.metadata["stages"] = {
        " x ".join(stage): part.metadata["training"] for stage, part in zip(stages, models, strict=True)
    }
    return model.eval()


def count_negative(model: RatioModel, sample: EventSample) -> dict[str, float]:
    """The share of events whose ratio is negative at some point, and at some corner of the box of training points.

    The corner tried for an event is the one nearest to the direction in which its polynomial falls fastest.
    """
    rows = slice(_CHECKED_EVENTS)
    units = np.array([part.units[0] for part in model.parts[: len(model.basis)]])  # type: ignore[index]
    terms = model.terms({name: x[rows] for name, x in sample.observables.items()}) * model.basis.monomials(units)
    matrices = model.basis.to_matrix(terms)
    values, vectors = np.linalg.eigh(matrices)
    steepest_fall = vectors[:, :, 0] * vectors[:, :1, 0]  # with the sign that makes its constant positive
    corner = np.where(steepest_fall < 0, -1.0, 1.0)
    corner[:, 0] = 1
    at_corner = np.einsum("ni,nij,nj->n", corner, matrices, corner)
    return {
        "events": len(terms),
        "anywhere": float(np.mean(values[:, 0] < -_ROUNDING * values[:, -1])),
        "in_training_range": float(np.mean(at_corner < -_ROUNDING)),
    }


class _Runner:
    """Each stage advances the job's bar by an equal share."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.train = job.train()
        self.validation = job.validation()
        self.bar = job.bar.share(1 / len(stages_of(self.train.coefficients)))
        self.models: dict[Stage, Any] = {}

    def obtain(self, stage: Stage, wait: bool = True) -> Any:
        """The stage's model, trained here if need be; None if another worker is at it and we do not `wait`."""
        # The mixed angle is symmetric, so a pair serves whichever way round a run lists its coefficients.
        stage = tuple(sorted(stage))
        if stage not in self.models:
            frozen = [self.obtain((name,)) for name in stage] if len(stage) == 2 else []
            job = self._job(stage)
            if job.directory is None:
                self.models[stage] = fit(job, frozen)
            else:
                with suppress(Taken), locked(job.directory, wait):
                    self.models[stage] = _load_or_fit(job, job.directory, frozen)
        return self.models.get(stage)

    def is_trained(self, stage: Stage) -> bool:
        directory = self._directory(stage)
        return directory is not None and (directory / MODEL_FILE).exists()

    def _directory(self, stage: Stage) -> Path | None:
        name = "+".join(quote(coefficient, safe="") for coefficient in sorted(stage))
        return self.job.directory / name if self.job.directory else None

    def _job(self, stage: Stage) -> Job:
        return Job(
            train=cache(partial(self.train.restrict, stage)),
            validation=cache(partial(self.validation.restrict, stage)),
            settings=_settings_of_stage(self.job.settings, stage),
            directory=self._directory(stage),
            bar=self.bar,
        )


def _settings_of_stage(settings: Settings, stage: Stage) -> Settings:
    """Without a word of other coefficients, so that runs with other sets of them can share the stage."""
    wilson = replace(
        settings.wilson,
        sizes=_within(stage, settings.wilson.sizes) or None,
        preset=_within(stage, settings.wilson.preset) or None,
        points=settings.wilson.points and _points_within(stage, settings.wilson.points),
    )
    return replace(
        settings,
        wilson=wilson,
        recipe=replace(settings.recipe, strategy="staged", positive=False),
        point=_within(stage, settings.point) or None,
        seed=settings.seed + zlib.crc32(" ".join(stage).encode()),
    )


def _within(stage: Stage, values: Mapping[str, float] | None) -> dict[str, float]:
    """The values of the stage's coefficients."""
    names = Basis(stage)
    return {name: value for name, value in (values or {}).items() if name in names}


def _points_within(stage: Stage, points: list[dict[str, float]]) -> list[dict[str, float]]:
    """Those at which no other coefficient is on."""
    names = Basis(stage)
    found = []
    for point in points:
        if all(name in names for name, value in point.items() if value):
            found.append(_within(stage, point))
    return found


def _load_or_fit(job: Job, directory: Path, frozen: Sequence[RatioModel]) -> RatioModel:
    settings = {key: value for key, value in as_data(job.settings).items() if key not in ("trainer", "point")}
    usual = LOWEST_LUMINOSITY <= job.settings.luminosity <= HIGHEST_LUMINOSITY
    if usual or not follows_reach(job.settings.wilson, job.train().coefficients):
        del settings["luminosity"]  # the stage does not depend on it
    claim(directory, settings, job.train())
    if (directory / MODEL_FILE).exists():
        job.bar.skip(1)
        return load_model(directory, trust=code_named_by(job.settings.model))
    model = fit(job, frozen)
    model.save(directory / MODEL_FILE)
    (directory / CHECKPOINT_FILE).unlink(missing_ok=True)
    return model
