"""Many small networks of one shape, run together by batched matrix products.

`kernels/layers.py` repeats their forward and backward passes as compiled code.
"""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor, nn

from eftlearn.errors import EftlearnError
from eftlearn.models import accelerator

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "silu": nn.functional.silu,
    "sigmoid": torch.sigmoid,
    "tanh": torch.tanh,
    "relu": torch.relu,
}
_INITIAL_SPREAD = 0.5  # of a neuron's sum over inputs of unit size, which starts the activations nearly linear
_LAST_LAYER_FACTOR = 0.2  # so that the outputs start near their constant, the bias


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
        self.members = members
        self.n_outputs = n_outputs
        self.activation = ACTIVATIONS[activation]
        n_networks = members if shared else members * n_outputs
        sizes = [n_inputs, *[width] * depth, n_outputs if shared else 1]
        layers = [_random_layer(n_networks, inputs, outputs) for inputs, outputs in pairwise(sizes)]
        layers[-1] *= _LAST_LAYER_FACTOR
        self.layers = nn.ParameterList(layers)

    @property
    def numbers_per_event(self) -> int:
        """The size of a hidden layer, over all networks."""
        n_networks, width, _ = self.layers[0].shape
        return n_networks * width

    @property
    def activation_name(self) -> str | None:
        """None if the activation has been replaced by a user's function."""
        return next((name for name, function in ACTIVATIONS.items() if function is self.activation), None)

    def forward(self, x: Tensor) -> Tensor:
        """Inputs x, (F, n), to outputs, (M, O, n)."""
        outputs = accelerator.installed().network_outputs(self, x)
        if outputs is not None:
            return outputs
        first, *later = self.layers.parameters()
        sums = _affine(first, x.expand(len(first), -1, -1))
        for layer in later:
            sums = _affine(layer, self.activation(sums))
        return sums.reshape(self.members, self.n_outputs, -1)

    @torch.no_grad()
    def start_at(self, outputs: Tensor) -> None:
        """Make every member begin near the constant `outputs`, (O,)."""
        bias = self.layers[-1][:, :, -1]
        bias.copy_(outputs.repeat(self.members).reshape(bias.shape))


def _random_layer(n_networks: int, n_inputs: int, n_outputs: int) -> Tensor:
    return _INITIAL_SPREAD * torch.randn(n_networks, n_outputs, n_inputs + 1) / n_inputs**0.5


def _affine(layer: Tensor, inputs: Tensor) -> Tensor:
    """weight @ inputs + bias, for each network."""
    weight, bias = layer.split([layer.shape[2] - 1, 1], dim=2)
    return torch.baddbmm(bias, weight, inputs)
