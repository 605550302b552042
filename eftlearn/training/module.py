"""The LightningModule. A training step never makes the host wait for the device."""

import math
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError
from eftlearn.models.ratio import Observables
from eftlearn.training.data import EventData, EventTensors
from eftlearn.training.plan import Plan
from eftlearn.training.settings import RecipeSettings
from eftlearn.training.steps.objective import Objective
from eftlearn.training.steps.optimisers import make_optimiser


class _KnownGradient(torch.autograd.Function):
    """A loss whose gradient is already accumulated, so that Lightning and DDP see one ordinary backward pass."""

    @staticmethod
    def forward(context: Any, value: Tensor, gradients: list[Tensor], *parameters: Tensor) -> Tensor:
        context.gradients = gradients
        return value.clone()

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *(gradient * outer[0] for gradient in context.gradients)


class RatioTask(pl.LightningModule):
    """Minimises the paper's loss, eq. (10), for each member of the ensemble separately.

    The losses that it logs are less their value at r = 1, and divided by `Objective.norm`.

    Attributes:
        model: The classifier.
        first_step, optimiser_state: Where a resumed run starts from.
        excess_terms: The latest learned terms of this rank's validation events, (n, T - 1).
    """

    def __init__(self, objective: Objective, data: EventData, plan: Plan, recipe: RecipeSettings) -> None:
        super().__init__()
        self.objective = objective
        self.data = data
        self.plan = plan
        self.recipe = recipe
        self.model = objective.model
        self.first_step = 0
        self.optimiser_state: dict[str, Any] = {}
        self.excess_terms = np.empty((0, 0))
        self._losses: dict[int, Tensor] = {}  # by step, since the last validation
        self._learning_rate = math.nan
        # This rank's share of the events, over the norm of the loss.
        self._normalised_share = len(data.train) / (data.train.n_total * objective.norm(data.train.mean_terms))

    @property
    def step(self) -> int:
        """The optimiser steps taken, those before a resumption included."""
        return self.first_step + self.trainer.global_step

    def forward(self, observables: Observables) -> Tensor:
        """The polynomial terms of the learned ratio, (n, T), from a column of n values for each observable."""
        columns = {name: torch.as_tensor(x).to(self.device, torch.float64) for name, x in observables.items()}
        return self.model(columns).mean(dim=0).T

    def on_train_epoch_start(self) -> None:
        """Seed dropout and the like by the step, so that a resumed run draws the same numbers."""
        (seed,) = np.random.SeedSequence([self.data.seed, self.step, self.global_rank]).generate_state(1)
        torch.manual_seed(seed)

    def training_step(self, batch: EventTensors, batch_idx: int) -> Tensor:
        total, gradients = self.objective.value_and_gradient(batch)
        # DDP averages over ranks; with this factor that is the mean over all events, whatever the shards' sizes.
        factor = self.trainer.world_size * self._normalised_share / batch.x.shape[1]
        loss = _KnownGradient.apply(total.float(), gradients, *self.objective.trained) * factor
        # An optimiser with a line search comes here several times in a step.
        mean = self._losses.setdefault(self.step + 1, loss.detach() / self.objective.members)
        self._learning_rate = self.trainer.optimizers[0].param_groups[0]["lr"]
        if (self.trainer.global_step + 1) % max(self.trainer.log_every_n_steps, 1) == 0:  # type: ignore[attr-defined]
            self.log_dict({"mini_batch_loss": mean, "step": float(self.step + 1)}, prog_bar=False)
        return loss

    def validation_step(self, batch: EventTensors, batch_idx: int) -> dict[str, float]:
        """The loss of the ensemble's mean. The batch is all of this rank's validation events."""
        row = {
            "step": self.step,
            "train_loss": self._mean_train_loss(),
            "validation_loss": self._validation_loss(batch),
            "learning_rate": float(self._learning_rate),
        }
        if not math.isfinite(row["train_loss"] + row["validation_loss"]):
            raise EftlearnError(self._why_not_finite())
        self._losses.clear()
        self.log_dict({name: float(value) for name, value in row.items()}, batch_size=1)
        self.log("val_loss", row["validation_loss"], logger=False, batch_size=1)  # Lightning's customary name
        return row

    def configure_optimizers(self) -> Any:
        optimiser = make_optimiser(self.objective.trained, self.recipe, self.plan, self.objective.damping)
        optimiser.load_state_dict(optimiser.state_dict() | self.optimiser_state)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: self.plan.learning_rate_factor(self.first_step + step)
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _mean_train_loss(self) -> float:
        """Over the ranks, and the steps since the last validation."""
        of_rank = torch.stack(list(self._losses.values())).mean()
        return float(self.trainer.strategy.reduce(of_rank, reduce_op="mean"))

    def _validation_loss(self, events: EventTensors) -> float:
        """Over the events of all ranks. It leaves this rank's learned terms in `excess_terms`."""
        n_terms, n_events = events.w.shape
        if not self.excess_terms.size:
            self.excess_terms = allocate(n_events, n_terms - 1, np.float32)
        table = torch.from_numpy(self.excess_terms.T)
        n_kept = 0

        def keep(terms: Tensor) -> None:
            nonlocal n_kept
            table[:, n_kept : n_kept + terms.shape[1]] = terms
            n_kept += terms.shape[1]

        total = self.trainer.strategy.reduce(self.objective.ensemble_value(events, keep), reduce_op="sum")
        shard = self.data.validation
        return float(total) / (shard.n_total * self.objective.norm(shard.mean_terms))

    def _why_not_finite(self) -> str:
        bad = [step for step, loss in self._losses.items() if not loss.isfinite()]
        if not bad and all(parameter.isfinite().all() for parameter in self.objective.trained):
            return (
                f"The validation loss is not finite at step {self.step}, although the training loss is: some "
                "validation events have observables or weights far outside the training range. "
                "Cut them, or lower recipe.rate."
            )
        step = bad[0] if bad else self.step
        if step == 1:
            return (
                "The loss is not finite at the first step: the weights at the training points overflow float32. "
                "Lower wilson.scale or wilson.sizes."
            )
        peak = self.trainer.optimizers[0].param_groups[0]["initial_lr"]
        return (
            f"The loss is not finite from step {step} on: the networks diverged at the learning rate {peak:g}. "
            "Lower recipe.rate, and with negative weights use recipe.loss=quadratic."
        )
