"""The classifier, network and loss that the settings ask for, built in or the user's own."""

import inspect
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from eftlearn.common.targets import TARGET, as_data, bound_arguments, call, name_of, resolve, targets_in, unbound
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.models.losses import LOSSES, Loss, by_autograd
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Classifier
from eftlearn.models.simple import SimpleClassifier
from eftlearn.training.settings import ModelSettings

_KINDS = {"quadratic": QuadraticClassifier, "simple": SimpleClassifier}


def as_target(setting: Any, key: str, names: Collection[str] = ()) -> Any:
    """A dotted path is short for {_target_: path}. `names` are the built-in choices, for the message."""
    if isinstance(setting, str) and "." in setting:
        return {TARGET: setting}
    if setting is None or isinstance(setting, str | int | float | list):
        choices = f"{' or '.join(names)}, or " if names else ""
        raise EftlearnError(f"{key} is {setting!r}. Give {choices}your own as {{_target_: module.name}}.")
    return setting


def choose(setting: Any, key: str, built_in: dict[str, Any]) -> Any:
    """The built-in of that name, or the user's class, function or object."""
    if isinstance(setting, str) and setting in built_in:
        return built_in[setting]
    return resolve(as_target(setting, key, built_in), key)


def classifier_of(settings: ModelSettings) -> Any:
    """A subclass of `Classifier`, with any arguments of the user's bound."""
    kind = choose(settings.kind, "model.kind", _KINDS)
    if not (inspect.isclass(unbound(kind)) and issubclass(unbound(kind), Classifier)):
        raise EftlearnError(
            f"model.kind: {name_of(unbound(kind))} is not a subclass of eftlearn.models.ratio.Classifier. "
            "Give such a class, or give a plain torch module as model.network."
        )
    return kind


def arguments_of(kind: Any) -> dict[str, Any]:
    """The user's own arguments of a classifier, unresolved, for the model file."""
    given = kind if isinstance(kind, Mapping) else bound_arguments(kind)
    return {name: value for name, value in given.items() if name not in (TARGET, "_partial_")}


def is_simple(settings: ModelSettings) -> bool:
    return issubclass(unbound(classifier_of(settings)), SimpleClassifier)


def network_of(settings: ModelSettings) -> Any:
    """The user's network as the model file will name it, or None."""
    return None if settings.network is None else as_target(settings.network, "model.network")


def code_named_by(settings: ModelSettings) -> list[Any]:
    """What may be trusted in a model file that these settings wrote, as `load_model` takes it."""
    network = network_of(settings)
    names = [entry[TARGET] for entry in targets_in(as_data([settings, network]))]
    return [classifier_of(settings), network, *names]


def loss_of(setting: Any) -> Loss:
    """A user's loss must be a sum over events, since training adds up chunks of them."""
    key = "recipe.loss"
    loss = choose(setting, key, LOSSES)
    if loss in LOSSES.values():
        return loss
    loss = call(loss, key) if inspect.isclass(unbound(loss)) else loss
    if isinstance(loss, nn.Module) and any(parameter.requires_grad for parameter in loss.parameters()):
        raise EftlearnError(f"{key}: has parameters, and only those of the model are trained. Move them to the model.")
    _require_sum_over_events(loss, key)
    return by_autograd(loss)


def _require_sum_over_events(loss: Any, key: str) -> None:
    """Try the loss on two members, three points and four events."""
    r = torch.linspace(0.5, 2, 24, dtype=torch.float64).reshape(2, 3, 4).requires_grad_()
    w = torch.linspace(2, 1, 12, dtype=torch.float64).reshape(3, 4)

    @torch.enable_grad()
    def of_events(rows: slice) -> Any:
        return call(loss, key, r[..., rows], w[:, rows], torch.ones_like(w[:, rows]))

    whole = of_events(slice(4))
    if not (isinstance(whole, Tensor) and whole.requires_grad):
        raise EftlearnError(f"{key}: loss(r, w, w0) must return one tensor, made from r by torch operations.")
    in_halves = of_events(slice(2)).sum() + of_events(slice(2, 4)).sum()
    if not torch.isclose(whole.sum(), in_halves, rtol=1e-4):
        raise EftlearnError(f"{key}: is not a finite sum over events. Return each event's loss or the sum, not a mean.")


def check_model(model: Classifier, x: Tensor) -> None:
    """Try the model on the inputs `x`, (F, n). Freeze, with a warning, parameters that the loss cannot reach."""
    terms = call(model.excess_terms, "model.kind", x)
    n_terms = model.basis.n_terms - 1
    n_events = x.shape[1]
    if terms.shape[1:] != (n_terms, n_events):
        raise EftlearnError(
            f"model.kind: excess_terms gives the shape {tuple(terms.shape)}. It must be (members, terms, events), "
            f"here (members, {n_terms}, {n_events})."
        )
    if not terms.requires_grad:
        raise EftlearnError("The model has no parameter to train. Check model.network and model.kind.")
    named = {name: parameter for name, parameter in model.named_parameters() if parameter.requires_grad}
    gradients = torch.autograd.grad(terms.sum(), list(named.values()), allow_unused=True)
    unused = [name for name, gradient in zip(named, gradients, strict=True) if gradient is None]
    if unused:
        for name in unused:
            named[name].requires_grad_(False)
        warnings.warn(
            f"The parameters {', '.join(unused)} are not trained, because excess_terms does not depend on them. "
            "Use them there or in the network (inputs runs only once), or set requires_grad=False.",
            EftlearnWarning,
            stacklevel=2,
        )
