"""One training: from two samples to the model with the lowest validation loss."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pytorch_lightning as pl
import torch

from eftlearn.common.progress import Bar
from eftlearn.common.streaming import allocate
from eftlearn.common.targets import as_data, call
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.inputs import choose_features
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import spread
from eftlearn.machine.threads import own_threads
from eftlearn.models.power_law import PowerLawClassifier
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Classifier, RatioModel
from eftlearn.models.staged import PairClassifier
from eftlearn.training.backgrounds import with_positive_backgrounds
from eftlearn.training.callbacks import CheckMonitored, KeepBest, LogPValue, SaveProgress, ShowProgress, ValidateAverage
from eftlearn.training.data import EventData, Shard, mean_terms
from eftlearn.training.dataset import SampleFactory
from eftlearn.training.hardware.exchange import Exchange, Start
from eftlearn.training.module import RatioTask
from eftlearn.training.monitor import Monitor
from eftlearn.training.plan import Plan, make_plan
from eftlearn.training.plugins import arguments_of, check_model, classifier_of, is_simple
from eftlearn.training.points.wilson import WilsonPoints, choose_points
from eftlearn.training.resuming.checkpoint import CHECKPOINT_FILE, load_checkpoint
from eftlearn.training.settings import Settings, chosen
from eftlearn.training.steps.objective import Objective
from eftlearn.training.steps.sampling import Sampler
from eftlearn.training.trainer import lightning_session, make_trainer

C = TypeVar("C", bound=Classifier)
Prepared = tuple[Classifier, WilsonPoints, Plan]


@dataclass(frozen=True)
class Job:
    """A training to be done. Samples are made when needed and dropped once they are tensors.

    Attributes:
        train, validation: Give the samples, whose events are in random order.
        directory: Where the checkpoint and TensorBoard's events go; a checkpoint found there is resumed.
        exchange: How the ranks of a parallel run come by one rank's samples and untrained model.
    """

    train: SampleFactory
    validation: SampleFactory
    settings: Settings
    directory: Path | None = None
    bar: Bar = field(default_factory=Bar)
    exchange: Exchange | None = None


def fit(job: Job, frozen: Sequence[RatioModel] = (), prepared: Prepared | None = None) -> RatioModel:
    """Train all coefficients at once or, given their two `frozen` single stages, the mixed term of a pair.

    `prepared` stands in for the result of `prepare`, to train another kind of classifier.
    """
    settings, make = job.settings, partial(_start, job, frozen, prepared)
    train, validation, model, wilson, plan = job.exchange(make, settings) if job.exchange else make()
    checkpoint = job.directory / CHECKPOINT_FILE if job.directory else None
    state = load_checkpoint(checkpoint) if checkpoint and checkpoint.exists() else None
    done = 0 if not state else plan.steps if state["stopped"] else state["step"]
    job.bar.skip(done / plan.steps)

    with lightning_session():
        logs = job.directory and job.directory / "tensorboard"
        trainer: Any = make_trainer(settings.trainer, plan.steps - done, plan.round_steps, logs)
        ranks = trainer.global_rank, trainer.world_size
        shard = Shard(train, model.eval(), *ranks)
        check_model(model, shard.events.x[:, :256])
        objective = Objective(model, wilson, settings.recipe.loss)
        sampler = Sampler(shard.events.w, objective.monomials, wilson.importance) if plan.importance_sampling else None
        data = EventData(shard, Shard(validation, model, *ranks), plan, settings.seed, done, sampler)
        monitor = Monitor(model, validation, data.validation.rows, settings.luminosity, settings.point)
        del train, validation

        task = RatioTask(objective, data, plan, settings.recipe)
        kept = KeepBest()
        trainer.callbacks += [ValidateAverage()] if plan.importance_sampling else []
        trainer.callbacks += [kept, LogPValue(kept, monitor), CheckMonitored(), ShowProgress(kept, job.bar)]
        if checkpoint:
            trainer.callbacks.append(saver := SaveProgress(kept, monitor, checkpoint))
            if state:
                saver.restore(state, trainer, task)
        if done < plan.steps:
            with own_threads(trainer.strategy.root_device.type == "cpu" and objective.built_in):
                trainer.fit(task.train(), datamodule=data)
        if not kept.history:
            raise EftlearnError("Training stopped before its first validation. Check trainer and its callbacks.")
        best = min(kept.history, key=lambda row: row["validation_loss"])
        _log_settings(trainer, {**as_data(settings), "plan": as_data(plan)}, best["validation_loss"])
    model.cpu().load_state_dict(kept.best)
    model.metadata["training"] = {
        "n_events": shard.n_total,
        "plan": {**as_data(plan), "rate": plan.learning_rate},  # `rate` is its name in the first release
        "units": model.basis.point(model.units),
        "point": monitor.point if monitor.c else None,
        "best_step": best["step"],
        "history": kept.history,
    }
    return model.eval()


def _start(job: Job, frozen: Sequence[RatioModel], prepared: Prepared | None) -> Start:
    train = with_positive_backgrounds(job.train())
    model, wilson, plan = prepared or prepare(train, job.settings, frozen)
    train = _for_training(train, model, job.settings)
    with torch.random.fork_rng(devices=[]):
        model.eval().start_at(mean_terms(train, model))
    return Start(train, with_positive_backgrounds(job.validation()).restrict(model.coefficients), model, wilson, plan)


def prepare(sample: EventSample, settings: Settings, frozen: Sequence[RatioModel] = ()) -> Prepared:
    """The untrained model with its input normalisation, the training points and the plan."""
    kind = classifier_of(settings.model)
    if is_simple(settings.model):
        c = sample.basis.vector(settings.model.point)
        if not c.any():
            raise EftlearnError("The simple classifier needs a point. Give one, as in 'model.point={G_W: 0.01}'.")
        names = [name for name, value in zip(sample.coefficients, c, strict=True) if value]
        wilson = WilsonPoints(c[c != 0], np.ones((1, len(names))), np.ones(1))
        n_outputs = 1
    elif not settings.model.reweighted:
        raise EftlearnError("model.reweighted=false is for the simple classifier. Add model=simple.")
    else:
        names, wilson = list(sample.coefficients), choose_points(sample, settings.wilson, settings.luminosity)
        n_outputs = sample.basis.n_terms - 1
    aimed = wilson.n_events is not None
    full_tail = bool(wilson.informed.min() >= 1)
    plan = make_plan(
        settings, len(sample), n_outputs, "pair" if frozen else "ratio", aimed, wilson.smoothing, full_tail
    )
    if frozen:
        return build(PairClassifier, sample, settings, plan, names, wilson.units, frozen), wilson.mixed(), plan
    if kind is QuadraticClassifier and chosen(settings.model.power_law, aimed):
        kind = PowerLawClassifier
    model = build(kind, sample, settings, plan, names, wilson.units)
    model.spec.update(arguments_of(settings.model.kind))
    if isinstance(model, QuadraticClassifier):
        model.steady(np.array([spread(sample, *pair) for pair in zip(names, wilson.units, strict=True)]))
    if isinstance(model, PowerLawClassifier):
        sm, *linear = (np.abs(column).sum() for column in sample.terms.T[: 1 + len(names)])
        model.expect_interference(wilson.units * linear / sm)
        model.pool(wilson.informed)
    return model, wilson, plan


def build(
    kind: Callable[..., C],
    sample: EventSample,
    settings: Settings,
    plan: Plan,
    names: Sequence[str],
    units: np.ndarray,
    *more: Any,
) -> C:
    """A seeded classifier whose inputs are normalised on `sample`. `more` are the further arguments of `kind`."""
    features = settings.model.features or sample.metadata.get("features")
    features = features or choose_features(sample.observables, sample.terms)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        model: C = call(kind, "model.kind", list(names), units.tolist(), features, plan.network, *more)
    sample.refuse_leaks(model.features.observables)
    model.features.fit(sample.observables)
    return model


def _log_settings(trainer: pl.Trainer, settings: dict[str, Any], best_loss: float) -> None:
    for logger in trainer.loggers:
        if isinstance(logger, pl.loggers.TensorBoardLogger):
            logger.log_hyperparams(settings, {"best_validation_loss": best_loss})
        else:
            logger.log_hyperparams(settings)
        logger.finalize("success")


def _for_training(sample: EventSample, model: Classifier, settings: Settings) -> EventSample:
    """Without reweighting, alternate events stand for two independent samples: one at the SM and one at the point."""
    sample = sample.restrict(model.coefficients)
    if settings.model.reweighted:
        return sample
    even = np.arange(len(sample)) % 2 == 0
    sm, at_c = 2 * sample.weights() * even, 2 * sample.weights(model.basis.point(model.units)) * ~even
    terms = allocate(*sample.terms.shape)
    terms[:, 0], terms[:, 1] = sm, (at_c - sm) / model.units[0]
    return replace(sample, terms=terms)
