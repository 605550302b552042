"""The optimiser that the settings ask for: a built-in one, any of torch.optim, or the user's own."""

import inspect
from itertools import chain
from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer

from eftlearn.common.targets import bound_arguments, call, name_of, unbound
from eftlearn.errors import EftlearnError
from eftlearn.training.plan import Plan
from eftlearn.training.plugins import choose
from eftlearn.training.settings import RecipeSettings
from eftlearn.training.steps.soap import Soap

_KEY = "recipe.optimiser"
# `adam` decouples any weight decay, and is plain Adam without one.
_BUILT_IN = {"soap": Soap, "adam": torch.optim.AdamW}
_TORCH = {
    name.lower(): kind
    for name, kind in vars(torch.optim).items()
    if inspect.isclass(kind) and issubclass(kind, Optimizer) and kind is not Optimizer
}
_BY_NAME = _BUILT_IN | {name: kind for name, kind in _TORCH.items() if name not in _BUILT_IN}
# A full-batch gradient costs far more than a new basis, and has no noise to average over.
_FULL_BATCH_SOAP = {"refresh": 1, "betas": (0.9, 0.95)}


def optimiser_of(recipe: RecipeSettings) -> Any:
    """A class or function that makes the optimiser from the parameters."""
    setting = recipe.optimiser
    if isinstance(setting, str) and setting not in _BUILT_IN and setting.lower() in _TORCH:
        setting = _TORCH[setting.lower()]
    kind = choose(setting, _KEY, _BY_NAME)
    if isinstance(kind, Optimizer):
        raise EftlearnError(
            f"{_KEY}: a ready-made optimiser holds another model's parameters. Give its class or a function, "
            "as in lambda parameters: torch.optim.SGD(parameters, lr=0.1)."
        )
    if unbound(kind) is torch.optim.SparseAdam:
        raise EftlearnError(f"{_KEY}: SparseAdam needs sparse gradients, and these are dense. Use adam.")
    for argument, key in (("lr", "rate"), ("weight_decay", "weight_decay")):
        if argument in bound_arguments(kind) and getattr(recipe, key) != "auto":
            raise EftlearnError(f"{_KEY}.{argument} and recipe.{key} are both set. Set recipe.{key}=auto.")
    return kind


def make_optimiser(parameters: list[nn.Parameter], recipe: RecipeSettings, plan: Plan, damping: float) -> Optimizer:
    kind = optimiser_of(recipe)
    options: dict[str, Any] = {"lr": plan.learning_rate, "weight_decay": plan.weight_decay}
    options = {name: value for name, value in options.items() if value is not None}
    if not plan.weight_decay and unbound(kind) is torch.optim.LBFGS:
        options.pop("weight_decay", None)
    if recipe.optimiser == "soap" and plan.batch_size is None:
        options.update(_FULL_BATCH_SOAP)
    optimiser = call(kind, _KEY, parameters, **options)
    if not isinstance(optimiser, Optimizer):
        raise EftlearnError(f"{_KEY}: {name_of(unbound(kind))} does not give a torch.optim.Optimizer. Correct it.")
    held = chain.from_iterable(group["params"] for group in optimiser.param_groups)
    if set(map(id, held)) != set(map(id, parameters)):
        raise EftlearnError(f"{_KEY}: must optimise all the parameters that it is called with, and no others.")
    if isinstance(optimiser, torch.optim.LBFGS) and (plan.batch_size is not None or damping):
        raise EftlearnError(
            f"{_KEY}: LBFGS needs the exact gradient of one fixed loss. Add data.batch_size=null wilson.damping=0."
        )
    return optimiser
