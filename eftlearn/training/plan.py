"""The value of every `auto` setting: the size of the networks and the length of the training, from the sample."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from eftlearn.training.plugins import network_of
from eftlearn.training.settings import Settings, chosen

Task = Literal["ratio", "pair", "nuisance"]
_VALIDATIONS, _FEWEST_VALIDATIONS, _LARGE_SAMPLE = 20, 5, 300_000
_FEWEST_STEPS, _FEWEST_SAMPLED_STEPS = 300, 400
_MOST_NUISANCE_PASSES = 30
_WORTH_OF_SAMPLED_EVENT = 4  # in uniformly drawn ones, for the noise of the gradient
_MOST_PASSES_BETWEEN_VALIDATIONS = 100


@dataclass(frozen=True)
class Plan:
    """The settings of one training, with no `auto` left.

    Attributes:
        network: The arguments of `Networks`, or of `Ensemble` for a user's network.
        batch_size: The events in a mini-batch, or None for the full sample.
        importance_sampling: Whether mini-batches are drawn by a `Sampler`.
        round_steps: The steps between two validations.
        learning_rate, weight_decay: None leaves them to a user's optimiser.
    """

    network: dict[str, Any]
    batch_size: int | None
    steps: int
    round_steps: int
    learning_rate: float | None
    weight_decay: float | None
    schedule: str
    importance_sampling: bool = False

    def learning_rate_factor(self, step: int) -> float:
        if self.schedule == "constant":
            return 1.0
        if self.schedule == "two_step":  # the paper's 3e-3, and 1e-3 after 20,000 of 65,000 epochs
            return 1.0 if step < self.steps * 20 / 65 else 1 / 3
        return min((step + 1) / min(50, self.steps / 10), 1 - step / self.steps)


def make_plan(
    settings: Settings,
    n_events: int,
    n_outputs: int,
    task: Task = "ratio",
    aimed: bool = False,
    smoothing: float = 1,
    full_tail: bool = False,
) -> Plan:
    """A `pair` stage learns one mixed angle, and there can be hundreds. A `nuisance` is smooth, and soon overfitted.

    Args:
        aimed: Whether the training points follow the expected reach.
        smoothing: The factor on the weight decay of importance sampling.
        full_tail: Whether enough events lie behind the limit of every coefficient.
    """
    model, recipe, pair = settings.model, settings.recipe, task == "pair"
    sampling = chosen(recipe.importance_sampling, aimed)
    worth = _WORTH_OF_SAMPLED_EVENT if sampling else 1
    usual = 2 ** min(14, round(math.log2(6 * math.sqrt(n_events))))
    batch_size = chosen(settings.batch_size, max(256, min(usual, 512), usual // worth))
    learning_rate: float | None
    decay: float | None
    if batch_size is None or batch_size >= n_events:
        batch_size, per_pass, steps, learning_rate, decay = None, 1.0, 200, 6e-2, 0.3
    else:
        # More passes fit the noise of the weights, and a very large sample needs no more than a few.
        passes = max(1, min(10 * (n_events / 1e6) ** -0.1, 8 * (n_events / 3e6) ** -0.5)) / worth
        per_pass, learning_rate, decay = n_events / batch_size, 2.5e-2 * (worth * batch_size / 8192) ** (1 / 3), 0.0
        length = max(_FEWEST_SAMPLED_STEPS if sampling else _FEWEST_STEPS, passes * per_pass)
        steps = math.ceil(length / (3 if pair else 1))
        if task == "nuisance":  # a few hundred signed events are learned by heart within tens of passes
            steps = min(steps, math.ceil(_MOST_NUISANCE_PASSES * per_pass))
        if sampling:  # large steps find the features, and the decay forgets the noise of events that come up often
            learning_rate, decay = 2 * learning_rate, 120 / length * smoothing
    if recipe.optimiser == "adam":
        learning_rate, decay = 3e-3, 0.0
    elif recipe.optimiser != "soap":
        learning_rate, decay = None, None
    steps = chosen(recipe.steps, steps if recipe.passes == "auto" else math.ceil(recipe.passes * per_pass))
    members, width, depth = {
        "ratio": (4, 48, 4) if n_outputs < 30 else (2, 96, 3),
        "pair": (1, 32, 2),
        "nuisance": (4, max(n_outputs, 16 if n_events < 20_000 else 32), 2),
    }[task]
    network: dict[str, Any] = {"members": chosen(model.members, members), "shared": model.shared}
    if model.network is None:
        network.update(width=chosen(model.width, width), depth=chosen(model.depth, depth), activation=model.activation)
    else:
        network.update(network=network_of(model))
    validations = _VALIDATIONS / (4 if pair else 1)
    # Validating a large sample rivals the training. But a tail of few events is overfitted early at any size.
    if n_events >= _LARGE_SAMPLE and aimed and full_tail:
        validations = min(validations, max(_FEWEST_VALIDATIONS, steps / per_pass))
    round_steps = math.ceil(min(steps / validations, _MOST_PASSES_BETWEEN_VALIDATIONS * per_pass))
    learning_rate, decay = chosen(recipe.rate, learning_rate), chosen(recipe.weight_decay, decay)
    sampling = sampling and batch_size is not None
    return Plan(network, batch_size, steps, round_steps, learning_rate, decay, recipe.schedule, sampling)
