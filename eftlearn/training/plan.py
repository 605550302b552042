"""The value of every `auto` setting: the size of the networks and the length of the training, from the sample.

The numbers were tuned on the three problems whose ratio is known: see docs/method.md.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from eftlearn.training.plugins import network_of
from eftlearn.training.points.wilson import WilsonPoints
from eftlearn.training.settings import ModelSettings, RecipeSettings, Settings, chosen

# A `pair` stage learns one mixed angle, and there can be hundreds. A `nuisance` is smooth, and soon overfitted.
Task = Literal["ratio", "pair", "nuisance"]

_MANY_OUTPUTS = 30  # from seven coefficients on, a wider network serves better than more members
_FEW_NUISANCE_EVENTS = 20_000

_WORTH_OF_SAMPLED_EVENT = 4  # in uniformly drawn ones, for the noise of the gradient
_MOST_FURTHER_PASSES = 2  # for oversampled events, since more would fit the noise of a small sample
_SMALLEST_BATCH = 256  # below this a step takes no less time
_SMALLEST_REDUCED_BATCH = 512  # importance sampling shrinks a mini-batch no further
_LARGEST_BATCH = 2**14

_FEWEST_STEPS = 300  # that the optimiser needs to converge, however small the sample
_FEWEST_SAMPLED_STEPS = 400
_PAIR_STEPS_DIVISOR = 3
_MOST_NUISANCE_PASSES = 30  # a few hundred signed events are learned by heart within tens of passes
_DECAY_TIMES_STEPS = 120  # so that a training of any length forgets equally often
_ADAM_LEARNING_RATE = 3e-3  # the paper's
_WARM_UP_STEPS = 50  # or a tenth of a short training

_VALIDATIONS = 20
_FEWEST_VALIDATIONS = 5
_LARGE_SAMPLE = 300_000  # from here on, validating rivals the training in cost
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
        warming_up = (step + 1) / min(_WARM_UP_STEPS, self.steps / 10)
        falling = 1 - step / self.steps
        return min(warming_up, falling)


class _Pace(NamedTuple):
    """How long and how fast an optimiser goes unless it is told otherwise."""

    steps: int
    learning_rate: float | None
    weight_decay: float | None


class _Size(NamedTuple):
    members: int
    width: int
    depth: int


_FULL_BATCH_PACE = _Pace(steps=200, learning_rate=6e-2, weight_decay=0.3)


def make_plan(settings: Settings, wilson: WilsonPoints, n_events: int, n_outputs: int, task: Task = "ratio") -> Plan:
    """For networks with `n_outputs`, which are trained on `n_events` at the points `wilson`."""
    recipe = settings.recipe
    sampling = chosen(recipe.importance_sampling, wilson.from_reach)
    batch_size: int | None = chosen(settings.batch_size, _usual_batch_size(n_events, sampling))
    if batch_size is None or batch_size >= n_events:
        batch_size = None
        steps_per_pass = 1.0
        pace = _FULL_BATCH_PACE
    else:
        steps_per_pass = n_events / batch_size
        pace = _mini_batch_pace(n_events, batch_size, task, sampling, wilson)
    pace = _as_asked(recipe, pace, steps_per_pass)
    return Plan(
        network=_network(settings.model, _usual_size(task, n_events, n_outputs)),
        batch_size=batch_size,
        steps=pace.steps,
        round_steps=_steps_between_validations(pace.steps, steps_per_pass, n_events, task, wilson),
        learning_rate=pace.learning_rate,
        weight_decay=pace.weight_decay,
        schedule=recipe.schedule,
        importance_sampling=sampling and batch_size is not None,
    )


def _usual_size(task: Task, n_events: int, n_outputs: int) -> _Size:
    if task == "pair":
        return _Size(members=1, width=32, depth=2)
    if task == "nuisance":
        width = 16 if n_events < _FEW_NUISANCE_EVENTS else 32
        return _Size(members=4, width=max(n_outputs, width), depth=2)
    if n_outputs < _MANY_OUTPUTS:
        return _Size(members=4, width=48, depth=4)
    return _Size(members=2, width=96, depth=3)


def _network(model: ModelSettings, usual: _Size) -> dict[str, Any]:
    ensemble = {"members": chosen(model.members, usual.members), "shared": model.shared}
    if model.network is not None:
        return {**ensemble, "network": network_of(model)}
    return {
        **ensemble,
        "width": chosen(model.width, usual.width),
        "depth": chosen(model.depth, usual.depth),
        "activation": model.activation,
    }


def _usual_batch_size(n_events: int, sampling: bool) -> int:
    """The power of two nearest to 6 sqrt(n), or as many importance-sampled events as are worth that."""
    size = min(2 ** round(math.log2(6 * math.sqrt(n_events))), _LARGEST_BATCH)
    if sampling:
        size = max(size // _WORTH_OF_SAMPLED_EVENT, min(size, _SMALLEST_REDUCED_BATCH))
    return max(size, _SMALLEST_BATCH)


def _uniform_passes(n_events: int) -> float:
    """About ten, since more fit the noise of the weights. A very large sample needs no more than a few."""
    moderate_sample = 10 * (n_events / 1e6) ** -0.1
    large_sample = 8 * (n_events / 3e6) ** -0.5
    return max(1, min(moderate_sample, large_sample))


def _further_passes(oversampling: float) -> float:
    """A factor for thinned or sliced events, which were chosen by importance already and so gain less by sampling."""
    return min(max(math.sqrt(oversampling), 1), _MOST_FURTHER_PASSES)


def _uniform_learning_rate(batch_size: int) -> float:
    """SOAP's. A larger mini-batch has a quieter gradient, which bears a longer step."""
    return 2.5e-2 * (batch_size / 8192) ** (1 / 3)


def _mini_batch_pace(n_events: int, batch_size: int, task: Task, sampling: bool, wilson: WilsonPoints) -> _Pace:
    """SOAP's."""
    worth = _WORTH_OF_SAMPLED_EVENT if sampling else 1
    steps_per_pass = n_events / batch_size
    fewest = _FEWEST_SAMPLED_STEPS if sampling else _FEWEST_STEPS
    passes = _uniform_passes(n_events) / worth * (_further_passes(wilson.oversampling) if sampling else 1)
    full_length = max(fewest, passes * steps_per_pass)
    steps = math.ceil(full_length / _PAIR_STEPS_DIVISOR if task == "pair" else full_length)
    if task == "nuisance":
        steps = min(steps, math.ceil(_MOST_NUISANCE_PASSES * steps_per_pass))
    learning_rate = _uniform_learning_rate(worth * batch_size)
    if not sampling:
        return _Pace(steps, learning_rate, weight_decay=0.0)
    # Large steps find the features, and the decay forgets the noise of events that come up often.
    return _Pace(steps, 2 * learning_rate, weight_decay=_DECAY_TIMES_STEPS / full_length * wilson.smoothing)


def _as_asked(recipe: RecipeSettings, pace: _Pace, steps_per_pass: float) -> _Pace:
    """From SOAP's usual pace to that of the recipe's optimiser, with whatever the recipe sets."""
    if recipe.optimiser == "adam":
        pace = pace._replace(learning_rate=_ADAM_LEARNING_RATE, weight_decay=0.0)
    elif recipe.optimiser != "soap":
        pace = pace._replace(learning_rate=None, weight_decay=None)
    if recipe.passes != "auto":
        pace = pace._replace(steps=math.ceil(recipe.passes * steps_per_pass))
    return _Pace(
        steps=chosen(recipe.steps, pace.steps),
        learning_rate=chosen(recipe.rate, pace.learning_rate),
        weight_decay=chosen(recipe.weight_decay, pace.weight_decay),
    )


def _steps_between_validations(
    steps: int, steps_per_pass: float, n_events: int, task: Task, wilson: WilsonPoints
) -> int:
    """A large sample is validated once in a pass, unless a tail has few events, and so is overfitted early."""
    validations: float = _FEWEST_VALIDATIONS if task == "pair" else _VALIDATIONS
    if n_events >= _LARGE_SAMPLE and wilson.from_reach and not wilson.shrinkage.any():
        validations = min(validations, max(_FEWEST_VALIDATIONS, steps / steps_per_pass))
    return math.ceil(min(steps / validations, _MOST_PASSES_BETWEEN_VALIDATIONS * steps_per_pass))
