"""The LightningModule: one optimiser step for each batch, with nothing that makes the host wait for the device."""

from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from eftlearn.training.data import EventTensors, Shard
from eftlearn.training.objective import Objective
from eftlearn.training.plan import Plan
from eftlearn.training.settings import RecipeSettings
from eftlearn.training.soap import Soap


class _KnownGradient(torch.autograd.Function):
    """A loss whose gradient is already accumulated, so that Lightning and DDP see one ordinary backward pass."""

    @staticmethod
    def forward(context: Any, value: Tensor, gradients: list[Tensor], *layers: Tensor) -> Tensor:
        context.gradients = gradients
        return value.clone()

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *(gradient * outer[0] for gradient in context.gradients)


class RatioTask(pl.LightningModule):
    """Each member follows the gradient of its own normalised loss.

    Attributes:
        losses: The training loss of each step since the last validation, as the mean over members.
    """

    def __init__(self, objective: Objective, train: Shard, plan: Plan, recipe: RecipeSettings) -> None:
        super().__init__()
        self.objective, self.plan, self.recipe = objective, plan, recipe
        self.model = objective.model
        self.first_step = 0
        self.optimiser_state: dict[int, Any] = {}
        self.losses: list[Tensor] = []
        self._per_shard = len(train) / (train.n_total * objective.norm(train.mean_terms))

    @property
    def step(self) -> int:
        """The steps taken, those before a resumption included."""
        return self.first_step + self.trainer.global_step

    def training_step(self, batch: EventTensors, index: int) -> Tensor:
        total, gradients = self.objective.value_and_gradient(batch)
        # DDP averages over ranks; with this factor that is the mean over all events, whatever the shards' sizes.
        factor = self.trainer.world_size * self._per_shard / batch.x.shape[1]
        loss = _KnownGradient.apply(total.float(), gradients, *self.model.networks.layers) * factor
        self.losses.append(loss.detach() / self.model.networks.members)
        return loss

    def configure_optimizers(self) -> Any:
        layers = list(self.model.networks.layers)
        options: dict[str, Any] = {"lr": self.plan.rate, "weight_decay": self.plan.weight_decay}
        kind: Any = Soap if self.recipe.optimiser == "soap" else torch.optim.AdamW
        if kind is Soap and self.plan.batch_size is None:  # beside an exact gradient a fresh basis costs nothing
            options.update(refresh=1, betas=(0.9, 0.95))
        optimiser = kind(layers, **options)
        optimiser.load_state_dict({**optimiser.state_dict(), "state": self.optimiser_state})
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda i: self.plan.rate_factor(self.first_step + i))
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
