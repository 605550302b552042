"""One training: from two samples to the model with the lowest validation loss."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import spread
from eftlearn.models.features import choose_features
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Classifier, RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.models.staged import PairClassifier
from eftlearn.progress import Bar
from eftlearn.training.callbacks import LogPValue, SaveProgress, ShowProgress, Validation
from eftlearn.training.checkpoint import CHECKPOINT_FILE, load_checkpoint
from eftlearn.training.data import EventData, Shard
from eftlearn.training.dataset import SampleFactory
from eftlearn.training.module import RatioTask
from eftlearn.training.monitor import Monitor
from eftlearn.training.objective import Objective
from eftlearn.training.plan import Plan, make_plan
from eftlearn.training.settings import Settings
from eftlearn.training.trainer import lightning_session, make_trainer
from eftlearn.training.wilson import WilsonPoints, choose_points

C = TypeVar("C", bound=Classifier)
Prepared = tuple[Classifier, WilsonPoints, Plan]


@dataclass(frozen=True)
class Job:
    """A training to be done. Samples are made when needed and dropped once they are tensors.

    Attributes:
        train, validation: Give the samples, whose events are in random order.
        directory: Where the checkpoint and TensorBoard's events go; a checkpoint found there is resumed.
    """

    train: SampleFactory
    validation: SampleFactory
    settings: Settings
    directory: Path | None = None
    bar: Bar = field(default_factory=Bar)


def fit(job: Job, frozen: Sequence[RatioModel] = (), prepared: Prepared | None = None) -> RatioModel:
    """Train all coefficients at once or, given their two `frozen` single stages, the mixed term of a pair.

    `prepared` stands in for the result of `prepare`, to train another kind of classifier.
    """
    settings, sample = job.settings, job.train()
    model, wilson, plan = prepared or prepare(sample, settings, frozen)
    checkpoint = job.directory / CHECKPOINT_FILE if job.directory else None
    state = load_checkpoint(checkpoint) if checkpoint and checkpoint.exists() else None
    done = state["step"] if state else 0
    job.bar.skip(done / plan.steps)

    with lightning_session():
        trainer = make_trainer(settings.trainer, plan.steps - done, job.directory and job.directory / "tensorboard")
        shard = Shard(_for_training(sample, model, settings), model, trainer.global_rank, trainer.world_size)
        model.start_at(shard.mean_terms)
        sample = job.validation().restrict(model.coefficients)
        validation = Validation(Shard(sample, model, trainer.global_rank, trainer.world_size))
        monitor = Monitor(model, sample, validation.shard.rows, settings.luminosity, settings.point)
        del sample

        task = RatioTask(Objective(model, wilson, settings.recipe.loss), shard, plan, settings.recipe)
        trainer.callbacks += [validation, LogPValue(validation, monitor), ShowProgress(validation, job.bar)]  # type: ignore[attr-defined]
        if checkpoint:
            trainer.callbacks.append(saver := SaveProgress(validation, monitor, checkpoint))  # type: ignore[attr-defined]
            if state:
                saver.restore(state, task)
        if done < plan.steps:
            trainer.fit(task, datamodule=EventData(shard, validation.shard, plan, settings.seed, done))

        best = min(validation.history, key=lambda row: row["validation_loss"])
        for logger in trainer.loggers:
            logger.log_hyperparams(
                {**asdict(settings), "plan": asdict(plan)}, {"best_validation_loss": best["validation_loss"]}
            )
            logger.finalize("success")
    model.cpu().networks.set_layers(validation.best)
    model.metadata["training"] = {
        "n_events": shard.n_total,
        "plan": asdict(plan),
        "units": model.basis.point(model.units),
        "point": monitor.point if monitor.c else None,
        "best_step": best["step"],
        "history": validation.history,
    }
    return model.eval()


def prepare(sample: EventSample, settings: Settings, frozen: Sequence[RatioModel] = ()) -> Prepared:
    """The untrained model with its input normalisation, the training points and the plan."""
    if settings.model.kind == "simple":
        c = sample.basis.vector(settings.model.point)
        if not c.any():
            raise EftlearnError("The simple classifier needs a point. Give one, as in 'model.point={G_W: 0.01}'.")
        names = [name for name, value in zip(sample.coefficients, c, strict=True) if value]
        wilson = WilsonPoints(c[c != 0], np.ones((1, len(names))), np.ones(1))
        kind: type[Classifier] = SimpleClassifier
        n_outputs = 1
    elif not settings.model.reweighted:
        raise EftlearnError("model.reweighted=false is for the simple classifier. Add model=simple.")
    else:
        names, wilson = list(sample.coefficients), choose_points(sample, settings.wilson)
        kind, n_outputs = QuadraticClassifier, sample.basis.n_terms - 1
    plan = make_plan(settings, len(sample), n_outputs, "pair" if frozen else "ratio")
    if frozen:
        return build(PairClassifier, sample, settings, plan, names, wilson.units, frozen), wilson.mixed(), plan
    model = build(kind, sample, settings, plan, names, wilson.units)
    if isinstance(model, QuadraticClassifier):
        model.steady(np.array([spread(sample, *pair) for pair in zip(names, wilson.units, strict=True)]))
    return model, wilson, plan


def build(
    kind: type[C],
    sample: EventSample,
    settings: Settings,
    plan: Plan,
    names: Sequence[str],
    units: np.ndarray,
    *more: Any,
) -> C:
    """A seeded classifier whose inputs are normalised on `sample`. `more` are the further arguments of `kind`."""
    features = settings.model.features or sample.metadata.get("features") or choose_features(sample.observables)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        model = kind(list(names), units.tolist(), features, plan.network, *more)  # type: ignore[arg-type]
    model.features.fit(sample.observables)
    return model


def _for_training(sample: EventSample, model: Classifier, settings: Settings) -> EventSample:
    """Without reweighting, alternate events stand for two independent samples: one at the SM and one at the point."""
    sample = sample.restrict(model.coefficients)
    if settings.model.reweighted:
        return sample
    even = np.arange(len(sample)) % 2 == 0
    sm, at_c = 2 * sample.weights() * even, 2 * sample.weights(model.basis.point(model.units)) * ~even
    terms = np.zeros_like(sample.terms)
    terms[:, 0], terms[:, 1] = sm, (at_c - sm) / model.units[0]
    return replace(sample, terms=terms)
