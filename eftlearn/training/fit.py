"""One training: from two samples to the model with the lowest validation loss."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pytorch_lightning as pl

from eftlearn.common.progress import Bar
from eftlearn.common.targets import as_data
from eftlearn.errors import EftlearnError
from eftlearn.machine.threads import own_threads
from eftlearn.models.ratio import RatioModel
from eftlearn.models.torch_state import standard_torch
from eftlearn.training.callbacks import CheckMonitored, KeepBest, LogPValue, ShowProgress, ValidateAverage
from eftlearn.training.data import EventData, Shard
from eftlearn.training.dataset import SampleFactory
from eftlearn.training.hardware.exchange import Exchange
from eftlearn.training.module import RatioTask
from eftlearn.training.monitor import Monitor
from eftlearn.training.plan import Plan
from eftlearn.training.plugins import check_model
from eftlearn.training.preparing import Prepared, Start, make_start
from eftlearn.training.resuming.checkpoint import CHECKPOINT_FILE, load_checkpoint
from eftlearn.training.resuming.saving import SaveProgress
from eftlearn.training.settings import Settings
from eftlearn.training.steps.objective import Objective
from eftlearn.training.steps.sampling import Sampler
from eftlearn.training.trainer import lightning_session, make_trainer

_TRIAL_EVENTS = 256  # on which a model is tried before it is trained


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

    @property
    def checkpoint(self) -> Path | None:
        return self.directory / CHECKPOINT_FILE if self.directory else None

    @property
    def logs(self) -> Path | None:
        return self.directory / "tensorboard" if self.directory else None


@standard_torch()
def fit(job: Job, frozen: Sequence[RatioModel] = (), prepared: Prepared | None = None) -> RatioModel:
    """Train all coefficients at once or, given their two `frozen` single stages, the mixed term of a pair.

    `prepared` stands in for the result of `prepare`, to train another kind of classifier.
    """
    settings = job.settings
    start = _obtain_start(job, frozen, prepared)
    plan = start.plan
    saved = load_checkpoint(job.checkpoint) if job.checkpoint and job.checkpoint.exists() else None
    steps_done = _steps_done(saved, plan)
    _report_resumption(job, steps_done, plan)

    with lightning_session():
        trainer = make_trainer(settings.trainer, plan.steps - steps_done, plan.round_steps, job.logs)
        task = _make_task(start, settings, trainer, steps_done)
        monitor = Monitor(task.model, start.validation, task.data.validation.rows, settings.luminosity, settings.point)
        del start  # its samples are tensors now
        kept = _add_callbacks(trainer, task, monitor, job, saved)
        if steps_done < plan.steps:
            with own_threads(trainer.strategy.root_device.type == "cpu" and task.objective.built_in):
                trainer.fit(task.train(), datamodule=task.data)
        if not kept.history:
            raise EftlearnError("Training stopped before its first validation. Check trainer and its callbacks.")
        _log_settings(trainer, {**as_data(settings), "plan": as_data(plan)}, kept.best_row["validation_loss"])
    return _best_model(task, kept, monitor)


def _obtain_start(job: Job, frozen: Sequence[RatioModel], prepared: Prepared | None) -> Start:
    make = partial(make_start, job.train, job.validation, job.settings, frozen, prepared)
    return job.exchange(make, job.settings) if job.exchange else make()


def _steps_done(saved: dict[str, Any] | None, plan: Plan) -> int:
    """A training that has stopped early has done all its steps."""
    if saved is None:
        return 0
    return plan.steps if saved["stopped"] else saved["step"]


def _report_resumption(job: Job, steps_done: int, plan: Plan) -> None:
    job.bar.skip(steps_done / plan.steps)
    if steps_done >= plan.steps:
        job.bar.say(f"{job.directory} is already trained.")
    elif steps_done:
        job.bar.say(f"Resuming {job.directory} from step {steps_done} of {plan.steps}.")


def _make_task(start: Start, settings: Settings, trainer: pl.Trainer, first_step: int) -> RatioTask:
    """The loss, on this rank's share of the events."""
    model = start.model.eval()
    train = Shard(start.train, model, trainer.global_rank, trainer.world_size)
    check_model(model, train.events.x[:, :_TRIAL_EVENTS])
    objective = Objective(model, start.wilson, settings.recipe.loss)
    sampler = None
    if start.plan.importance_sampling:
        sampler = Sampler(train.events.w, objective.monomials, start.wilson.importance)
    validation = Shard(start.validation, model, trainer.global_rank, trainer.world_size)
    data = EventData(train, validation, start.plan, settings.seed, first_step, sampler)
    return RatioTask(objective, data, start.plan, settings.recipe)


def _add_callbacks(trainer: Any, task: RatioTask, monitor: Monitor, job: Job, saved: dict[str, Any] | None) -> KeepBest:
    """Put ours after the user's, and bring them and the task to where the `saved` checkpoint left off."""
    kept = KeepBest()
    if task.plan.importance_sampling:
        trainer.callbacks.append(ValidateAverage())
    trainer.callbacks += [kept, LogPValue(kept, monitor), CheckMonitored(), ShowProgress(kept, job.bar)]
    if job.checkpoint:
        saver = SaveProgress(kept, monitor, job.checkpoint)
        trainer.callbacks.append(saver)
        if saved:
            saver.restore(saved, trainer, task)
    return kept


def _log_settings(trainer: pl.Trainer, settings: dict[str, Any], best_loss: float) -> None:
    for logger in trainer.loggers:
        if isinstance(logger, pl.loggers.TensorBoardLogger):
            logger.log_hyperparams(settings, {"best_validation_loss": best_loss})
        else:
            logger.log_hyperparams(settings)
        logger.finalize("success")


def _best_model(task: RatioTask, kept: KeepBest, monitor: Monitor) -> RatioModel:
    """The model at its lowest validation loss, with the record of its training."""
    model = task.model.cpu()
    model.load_state_dict(kept.best)
    model.metadata["training"] = {
        "n_events": task.data.train.n_total,
        "plan": {**as_data(task.plan), "rate": task.plan.learning_rate},  # `rate` is its name in the first release
        "units": model.basis.point(model.units),
        "point": monitor.point if monitor.c else None,
        "best_step": kept.best_row["step"],
        "history": kept.history,
    }
    return model.eval()
