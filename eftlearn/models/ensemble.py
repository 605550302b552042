"""An ensemble of a user's own network, which stands in for the built-in `Networks`."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from eftlearn.common.targets import call, name_of, resolve, unbound
from eftlearn.errors import EftlearnError

_KEY = "model.network"


class Ensemble(nn.Module):
    """M members, each one module with O outputs or, if not `shared`, O modules with one output.

    Args:
        network: Gives a module from (n, F) to (n, O) when called with F and O. Or it is such a module: the first copy
            then starts from its weights, and the others from new random ones.
    """

    start: Tensor

    def __init__(self, network: Any, n_inputs: int, n_outputs: int, members: int, shared: bool) -> None:
        super().__init__()
        self.members, self.n_outputs = members, n_outputs
        size = n_outputs if shared else 1
        count = members * n_outputs // size
        self.copies = nn.ModuleList(_build(network, n_inputs, size, fresh=number > 0) for number in range(count))
        self.register_buffer("start", torch.zeros(n_outputs, 1))

    @property
    def numbers_per_event(self) -> int:
        """A guess at the size of the largest hidden layer, over all copies."""
        return 64 * len(self.copies)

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
    try:
        with torch.no_grad():  # this also gives lazy layers their shapes
            shape = tuple(module.eval()(torch.zeros(7, n_inputs)).shape)
    except Exception as error:
        raise EftlearnError(f"{_KEY}: the module fails ({type(error).__name__}: {error}). {wanted}") from error
    if shape != (7, n_outputs):
        raise EftlearnError(f"{_KEY}: the module gives the shape {shape} for 7 events. {wanted}")
    with suppress(RuntimeError):  # a function may return one module every time, which stages and folds must not share
        module = deepcopy(module)
    return module.train()


def _copy(network: nn.Module, fresh: bool) -> nn.Module:
    module = deepcopy(network).cpu()
    for layer in module.modules() if fresh else ():
        if hasattr(layer, "reset_parameters") and all(weight.requires_grad for weight in layer.parameters()):
            layer.reset_parameters()  # type: ignore[operator]
    return module
