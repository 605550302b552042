"""Many small networks of one shape, run together by batched matrix products."""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor, nn

from eftlearn.errors import EftlearnError
from eftlearn.models import kernels

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "silu": nn.functional.silu,
    "sigmoid": torch.sigmoid,
    "tanh": torch.tanh,
    "relu": torch.relu,
}


class Networks(nn.Module):
    """M ensemble members, each with O outputs from one shared trunk or from O separate networks.

    Events run along the last axis, which keeps every operation on contiguous memory. A layer is one parameter,
    (networks, outputs, inputs + 1), whose last column is the bias.
    """

    def __init__(
        self, n_inputs: int, n_outputs: int, members: int, width: int, depth: int, activation: str, shared: bool
    ) -> None:
        super().__init__()
        if activation not in ACTIVATIONS:
            raise EftlearnError(f"Unknown activation {activation!r}. Use one of: {', '.join(ACTIVATIONS)}.")
        self.members, self.n_outputs, self.activation = members, n_outputs, ACTIVATIONS[activation]
        count = members if shared else members * n_outputs
        sizes = [n_inputs, *[width] * depth, n_outputs if shared else 1]
        layers = [0.5 * torch.randn(count, rows, columns + 1) / columns**0.5 for columns, rows in pairwise(sizes)]
        layers[-1] *= 0.2
        self.layers = nn.ParameterList(layers)

    @property
    def numbers_per_event(self) -> int:
        """The size of a hidden layer, over all networks."""
        return len(self.layers[0]) * self.layers[0].shape[1]

    @property
    def activation_name(self) -> str | None:
        """None if the activation has been replaced by a function that no kernel knows."""
        return next((name for name, function in ACTIVATIONS.items() if function is self.activation), None)

    def forward(self, x: Tensor) -> Tensor:
        """Inputs (F, n) to outputs (M, O, n)."""
        layers, name = list(self.layers.parameters()), self.activation_name
        if name and not x.requires_grad and x.shape[:-1] == (layers[0].shape[2] - 1,) and kernels.usable(x, *layers):
            from eftlearn.models.kernels.networks import run_networks

            return run_networks(x, layers, name).view(self.members, self.n_outputs, x.shape[1])
        hidden = x.expand(len(layers[0]), -1, -1)
        for position, layer in enumerate(layers):
            weight, bias = layer.split([layer.shape[2] - 1, 1], dim=2)
            hidden = torch.baddbmm(bias, weight, self.activation(hidden) if position else hidden)
        return hidden.reshape(self.members, self.n_outputs, -1)

    @torch.no_grad()
    def start_at(self, outputs: Tensor) -> None:
        """Make every member begin near the constant `outputs`, (O,)."""
        bias = self.layers[-1][:, :, -1]
        bias.copy_(outputs.repeat(self.members).reshape(bias.shape))
