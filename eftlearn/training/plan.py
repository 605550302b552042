"""How large a model and how long a training a sample calls for: the value of every `auto` setting."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

from eftlearn.training.settings import Settings

T = TypeVar("T")
_VALIDATIONS = 20
_MOST_PASSES_BETWEEN_VALIDATIONS = 100


@dataclass(frozen=True)
class Plan:
    """`batch_size` is None for exact gradients. A round is the steps between two validations."""

    network: dict[str, Any]
    batch_size: int | None
    steps: int
    round_steps: int
    rate: float
    schedule: str

    def rate_factor(self, step: int) -> float:
        if self.schedule == "two_step":  # the paper's 3e-3, and 1e-3 after 20,000 of 65,000 epochs
            return 1.0 if step < self.steps * 20 / 65 else 1 / 3
        return min((step + 1) / min(50, self.steps / 10), 1 - step / self.steps)


def make_plan(settings: Settings, n_events: int, n_outputs: int, pair: bool = False) -> Plan:
    model, recipe = settings.model, settings.recipe
    batch_size = _chosen(settings.batch_size, 2 ** min(13, max(8, round(math.log2(2 * math.sqrt(n_events))))))
    if batch_size is not None and batch_size >= n_events:
        batch_size = None
    per_pass = n_events / (batch_size or n_events)
    passes = _chosen(recipe.passes, 1000 if settings.batch_size is None else 10 * (n_events / 1e6) ** -0.2)
    steps = _chosen(recipe.steps, math.ceil(passes * per_pass))
    network = {
        "members": _chosen(model.members, 4),
        "width": _chosen(model.width, 48),
        "depth": _chosen(model.depth, 4),
        "activation": model.activation,
        "shared": model.shared,
    }
    round_steps = math.ceil(min(steps / _VALIDATIONS, _MOST_PASSES_BETWEEN_VALIDATIONS * per_pass))
    return Plan(network, batch_size, steps, round_steps, _chosen(recipe.rate, 5e-3), recipe.schedule)


def _chosen(setting: Any, automatic: T) -> T:
    return automatic if setting == "auto" else setting


def is_staged(settings: Settings, n_coefficients: int) -> bool:
    return settings.recipe.strategy == "staged"
