"""An ensemble of a user's own network, which stands in for the built-in `Networks`."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from eftlearn.common.targets import call, name_of, resolve, unbound
from eftlearn.errors import EftlearnError

_KEY = "model.network"
_ASSUMED_WIDTH = 64  # of a user's hidden layers; it only sets how many events are taken at a time
_TRIAL_EVENTS = 7  # few, and unlikely to equal the number of inputs or outputs


class Ensemble(nn.Module):
    """M members, each one module with O outputs or, if not `shared`, O modules with one output.

    Args:
        network: Gives a module from (n, F) to (n, O) when called with F and O. Or it is such a module: the first copy
            then starts from its weights, and the others from new random ones.
    """

    start: Tensor

    def __init__(self, network: Any, n_inputs: int, n_outputs: int, members: int, shared: bool) -> None:
        super().__init__()
        self.members = members
        self.n_outputs = n_outputs
        n_copies = members if shared else members * n_outputs
        outputs_of_each = n_outputs if shared else 1
        self.copies = nn.ModuleList(
            _build(network, n_inputs, outputs_of_each, fresh=number > 0) for number in range(n_copies)
        )
        self.register_buffer("start", torch.zeros(n_outputs, 1))

    @property
    def numbers_per_event(self) -> int:
        """A guess at the size of the largest hidden layer, over all copies."""
        return _ASSUMED_WIDTH * len(self.copies)

    def forward(self, x: Tensor) -> Tensor:
        """Inputs (F, n) to outputs (M, O, n)."""
        rows = x.T.contiguous()
        # A copy for each, since a module may change its input in place.
        outputs = torch.cat([module(rows.clone()).T for module in self.copies])
        return outputs.unflatten(0, (self.members, self.n_outputs)) + self.start

    def start_at(self, outputs: Tensor) -> None:
        """Add the constant `outputs`, (O,), to those of every member."""
        self.start.copy_(outputs[:, None])


def _build(network: Any, n_inputs: int, n_outputs: int, fresh: bool) -> nn.Module:
    network = resolve(network, _KEY)  # for each copy, so that they share no module among their arguments
    module = _copy(network, fresh) if isinstance(network, nn.Module) else call(network, _KEY, n_inputs, n_outputs)
    wanted = f"Give a torch.nn.Module that maps (events, {n_inputs}) inputs to (events, {n_outputs}) outputs."
    if not isinstance(module, nn.Module):
        raise EftlearnError(f"{_KEY}: {name_of(unbound(network))} gives a {type(module).__name__}. {wanted}")
    _check(module.float(), n_inputs, n_outputs, wanted)  # a ready-made one may date from another default type
    with suppress(RuntimeError):  # a function may return one module every time, which stages and folds must not share
        module = deepcopy(module)
    return module.train()


def _check(module: nn.Module, n_inputs: int, n_outputs: int, wanted: str) -> None:
    """Try the module on a few events, which also gives lazy layers their shapes."""
    try:
        with torch.no_grad():
            shape = tuple(module.eval()(torch.zeros(_TRIAL_EVENTS, n_inputs)).shape)
    except Exception as error:
        raise EftlearnError(f"{_KEY}: the module fails ({type(error).__name__}: {error}). {wanted}") from error
    if shape != (_TRIAL_EVENTS, n_outputs):
        raise EftlearnError(f"{_KEY}: the module gives the shape {shape} for {_TRIAL_EVENTS} events. {wanted}")


def _copy(network: nn.Module, fresh: bool) -> nn.Module:
    """A `fresh` copy has new random weights in every layer that is not frozen."""
    module = deepcopy(network).cpu()
    if fresh:
        for layer in module.modules():
            if hasattr(layer, "reset_parameters") and all(weight.requires_grad for weight in layer.parameters()):
                layer.reset_parameters()  # type: ignore[operator]
    return module
