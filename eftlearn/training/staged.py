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

from eftlearn.common.targets import TARGET, as_data, targets_in
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.locks import Taken
from eftlearn.models.file import MODEL_FILE
from eftlearn.models.loading import load_model
from eftlearn.models.ratio import RatioModel
from eftlearn.models.staged import Assembled, MixedAngle
from eftlearn.training.fit import Job, fit
from eftlearn.training.hardware.devices import is_parallel
from eftlearn.training.plugins import network_of
from eftlearn.training.points.reach import LUMINOSITIES
from eftlearn.training.points.wilson import follows_reach
from eftlearn.training.resuming.checkpoint import CHECKPOINT_FILE
from eftlearn.training.resuming.claim import claim, locked

Stage = tuple[str, ...]


def stages_of(coefficients: Sequence[str]) -> list[Stage]:
    return [*combinations(coefficients, 1), *combinations(coefficients, 2)]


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
    rows = slice(20_000)
    units = np.array([part.units[0] for part in model.parts[: len(model.basis)]])  # type: ignore[index]
    terms = model.terms({name: x[rows] for name, x in sample.observables.items()}) * model.basis.monomials(units)
    matrices = model.basis.to_matrix(terms)
    values, vectors = np.linalg.eigh(matrices)
    corner = np.where(vectors[:, :, 0] * vectors[:, :1, 0] < 0, -1.0, 1.0)
    corner[:, 0] = 1
    at_corner = np.einsum("ni,nij,nj->n", corner, matrices, corner)
    return {
        "events": len(terms),
        "anywhere": float(np.mean(values[:, 0] < -1e-6 * values[:, -1])),
        "in_training_range": float(np.mean(at_corner < -1e-6)),
    }


class _Runner:
    """Each stage advances the job's bar by an equal share."""

    def __init__(self, job: Job) -> None:
        self.job, self.train, self.validation = job, job.train(), job.validation()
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

    def _job(self, stage: Stage) -> Job:
        settings, wilson = self.job.settings, self.job.settings.wilson

        def own(values: Mapping[str, float] | None) -> dict[str, float] | None:
            mine = {name: v for name, v in (values or {}).items() if name.lower() in map(str.lower, stage)}
            return mine or None

        points = wilson.points and [
            own(point) or {}
            for point in wilson.points
            if all(name in (own(point) or {}) for name in point if point[name])
        ]
        settings = replace(
            settings,
            wilson=replace(wilson, sizes=own(wilson.sizes), preset=own(wilson.preset), points=points),
            recipe=replace(settings.recipe, strategy="staged", positive=False),
            point=own(settings.point),
            seed=settings.seed + zlib.crc32(" ".join(stage).encode()),
        )
        directory = self.job.directory and self.job.directory / "+".join(quote(name, safe="") for name in stage)
        train, validation = (cache(partial(sample.restrict, stage)) for sample in (self.train, self.validation))
        return Job(train, validation, settings, directory, self.bar)


def _load_or_fit(job: Job, directory: Path, frozen: Sequence[RatioModel]) -> RatioModel:
    settings = {key: value for key, value in as_data(job.settings).items() if key not in ("trainer", "point")}
    usual = LUMINOSITIES[0] <= job.settings.luminosity <= LUMINOSITIES[1]
    if usual or not follows_reach(job.settings.wilson, job.train().coefficients):
        del settings["luminosity"]  # the stage does not depend on it
    claim(directory, settings, job.train())
    if (directory / MODEL_FILE).exists():
        job.bar.skip(1)
        network = network_of(job.settings.model)  # only the code that the settings name is trusted
        return load_model(directory, [network, *(entry[TARGET] for entry in targets_in(as_data(network)))])
    model = fit(job, frozen)
    model.save(directory / MODEL_FILE)
    (directory / CHECKPOINT_FILE).unlink(missing_ok=True)
    return model
