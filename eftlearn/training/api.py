"""`eftlearn.train`, and the training of a dataset's folds that it shares with `train.py`."""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from eftlearn.common.config import parse
from eftlearn.common.progress import Bar, progress_bar
from eftlearn.common.targets import resolve
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.sample import EventSample
from eftlearn.machine.cores import sharing_cores
from eftlearn.models.ratio import Average, RatioModel
from eftlearn.models.torch_state import standard_torch
from eftlearn.training.dataset import Dataset, Fold, hold_out, part_sizes, shuffled
from eftlearn.training.fit import Job, fit
from eftlearn.training.hardware.devices import device_record
from eftlearn.training.hardware.exchange import Exchange
from eftlearn.training.plugins import classifier_of, is_simple, loss_of, network_of
from eftlearn.training.settings import ModelSettings, Settings
from eftlearn.training.staged import fit_staged
from eftlearn.training.steps.optimisers import optimiser_of
from eftlearn.training.trace import Trace
from eftlearn.training.trainer import checked_trainer, with_restarting_callbacks, with_time_limit
from eftlearn.training.tuning import StartingModel

_SEED_STEP = 1_000_003  # from fold to fold, so that runs with neighbouring seeds share none


@sharing_cores()
def train(
    sample: EventSample, validation: EventSample | None = None, *, progress: bool = True, **settings: Any
) -> RatioModel:
    """Learn r(x; c) with the defaults of `train.py`. Set limits on other events: see `EventSample.split`.

    Args:
        sample: The training events.
        validation: The events that choose the model kept. By default a fifth of `sample` is set aside.
        progress: Show the device and a progress bar.
        settings: Config groups as dictionaries, as in `model={"width": 32}, recipe={"passes": 5}`, and `batch_size`,
            `seed` and `luminosity`. They may hold your own network, loss, optimiser, callbacks and logger, as in
            `model={"network": MyNetwork}, trainer={"callbacks": [...]}`: see docs/extending.md.

    >>> import eftlearn
    >>> events, test = eftlearn.zw.generate(1000).split([900, 100])
    >>> model = eftlearn.train(events, recipe={"steps": 2}, progress=False)
    >>> model.ratio(test.observables, {"G_W": 0.01}).shape
    (100,)
    >>> model.ratio(test.observables, {"G_W": 0})[:3]
    array([1., 1., 1.])
    """
    checked = checked_settings(settings)
    check_names(sample, checked)
    if validation is None:
        dataset = with_validation_set_aside(sample, checked.seed)
    else:
        fold = Fold(lambda: shuffled(sample, checked.seed), lambda: validation, test_rows=slice(0))
        dataset = Dataset([fold], test=lambda: validation.select(slice(0)))
    model = fit_dataset(dataset, sample, checked, progress=progress)
    leave_trace(model, sample, len(sample), checked)
    return model


def leave_trace(model: RatioModel, sample: EventSample, n_seen: int, settings: Settings) -> None:
    """Let the model remember a random `sample` of the `n_seen` events that trained it, and those of its start."""
    trace = Trace.of_events(sample, model.observables, settings.luminosity, n_seen)
    start = StartingModel.open(settings)
    if start:
        trace = trace.after(Trace.of_model(start.whole))
    trace.store_in(model)


def checked_settings(keywords: dict[str, Any]) -> Settings:
    """From the keyword arguments of `train`, with the trainer's device resolved."""
    settings = parse(Settings, keywords)
    return replace(settings, trainer=checked_trainer(settings.trainer))


def with_validation_set_aside(sample: EventSample, seed: int) -> Dataset:
    """One fold of the shuffled events, without test events."""
    return hold_out(shuffled(sample, seed), *part_sizes(len(sample), n_train=None, n_validation=None, n_test=0))


def fit_dataset(
    dataset: Dataset,
    example: EventSample,
    settings: Settings,
    directory: Path | None = None,
    stages: Path | None = None,
    progress: bool = True,
    exchange: Exchange | None = None,
) -> RatioModel:
    """Train every fold. With several, the result is their average, and its `parts` are the folds' models.

    Args:
        example: Any part of the dataset, for its coefficients and metadata.
        settings: With a trainer that `checked_trainer` has resolved.
        directory, stages: Where joint training and the stages keep their progress.
        exchange: As for `Job`.
    """
    trainer = with_time_limit(settings.trainer) if directory else settings.trainer
    settings = replace(settings, trainer=with_restarting_callbacks(trainer))
    if len(dataset.folds) > 1 and is_simple(settings.model):
        raise EftlearnError("Cross-fitting is for the quadratic classifier. Set data.folds=null.")
    device = device_record(trainer)
    if progress:
        print(f"Device: {device['name']}", file=sys.stderr, flush=True)
    with progress_bar("Training", len(dataset.folds), progress) as bar:
        jobs = _jobs(dataset.folds, settings, stages if settings.recipe.staged else directory, bar, exchange)
        model = _as_one_model(list(map(fit_staged if settings.recipe.staged else fit, jobs)))
    model.metadata.update(events=example.metadata, device=device)
    return model


def _jobs(
    folds: list[Fold], settings: Settings, directory: Path | None, bar: Bar, exchange: Exchange | None
) -> Iterator[Job]:
    """Each of several folds has a seed and a directory of its own."""
    for number, fold in enumerate(folds):
        place = directory / "folds" / str(number) if directory and len(folds) > 1 else directory
        seeded = replace(settings, seed=settings.seed + _SEED_STEP * number)
        yield Job(fold.train, fold.validation, seeded, place, bar, exchange)


def _as_one_model(of_folds: list[RatioModel]) -> RatioModel:
    if len(of_folds) == 1:
        return of_folds[0]
    model = Average(of_folds)
    model.metadata["folds"] = [part.metadata for part in of_folds]
    return model


@standard_torch()
def check_names(sample: EventSample, settings: Settings) -> None:
    """Refuse, before any work, events without coefficients, and settings that name unknown coefficients or code."""
    _check_plugins(settings)
    if not sample.coefficients:
        raise EftlearnError(
            f"{sample.metadata.get('source', 'The sample')}: has no EFT weights, so there is nothing to learn. "
            "Reweight the events (eftlearn-card writes the card); eftlearn-inspect shows what a file holds."
        )
    if not sample.cross_section() > 0:
        raise EftlearnError(f"The SM cross section is {sample.cross_section():g} pb. Give events with a positive one.")
    start = StartingModel.open(settings)
    if start:
        start.require_fit(sample)
    named: dict[str, Any] = {
        "wilson.sizes": [settings.wilson.sizes],
        "wilson.points": settings.wilson.points or [],
        "model.point": [settings.model.point],
        "analysis.point": [settings.point],
    }
    for key, points in named.items():
        try:
            for point in points:
                sample.basis.vector(point)
        except EftlearnError as error:
            raise EftlearnError(f"{key}: {error}") from None


def _check_plugins(settings: Settings) -> None:
    """Each of these calls refuses a setting that it cannot use."""
    model = settings.model
    classifier_of(model)
    loss_of(settings.recipe.loss)
    optimiser_of(settings.recipe)
    if resolve(network_of(model), "model.network") is not None:
        for key in ("width", "depth", "activation"):
            if getattr(model, key) != getattr(ModelSettings(), key):
                message = f"model.{key} shapes only the built-in network. Give yours its arguments in model.network."
                warnings.warn(message, EftlearnWarning, stacklevel=5)
