"""The quadratic classifier for terms that grow as powers of the energy, over many decades.

The networks see arcsinh(x) of each standardised input x, which is x in the bulk and log x in a tail. They give the
logarithm of each radius rho. A power law is then a straight line to them, which few events are enough to fix.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eftlearn.models.quadratic import QuadraticClassifier

_LOG_GAIN = 0.5
_LOG_RANGE = 16.0  # of a radius about its start: its square stays well within float32
_ENOUGH_EVENTS = 1000
_ROUNDING = 1e-3  # linear terms this far below what the radius allows are taken for the rounding of printed weights


class PowerLawClassifier(QuadraticClassifier):
    """The first d outputs are the logarithms of the radii over their starting values.

    Attributes:
        radii: Those starting values, (d, 1).
        own: The share of each log rho that is its own output and not the mean of all d, (d, 1). See `pool`.
    """

    kind = "power_law"
    radii: Tensor
    own: Tensor

    def __init__(
        self, coefficients: Sequence[str], units: Sequence[float], features: Sequence[str], network: Mapping[str, Any]
    ) -> None:
        super().__init__(coefficients, units, features, network)
        self.register_buffer("radii", torch.ones(len(coefficients), 1))
        self.register_buffer("own", torch.ones(len(coefficients), 1))
        self._least_radii = np.ones(len(coefficients))

    def expect_interference(self, sizes: np.ndarray) -> None:
        """Prepare `start_at` for weights that lack the squared or the linear terms.

        Without squared terms the mean radius is near 0, from which a logarithm would be slow to climb: it starts no
        lower than the linear terms need. Without linear terms, the model gets none either.

        Args:
            sizes: The sum of the absolute linear terms over that of the SM weights, in `units`, (d,).
        """
        self._least_radii = sizes / 2

    def pool(self, n_events: np.ndarray) -> None:
        """Make a coefficient that few events inform slow to take on a shape of its own. Call it after `steady`.

        Its radius then follows the mean growth of all the radii, and its angles stay near their start.

        Args:
            n_events: The effective number of training events behind each coefficient's limit, (d,).
        """
        d = len(self.basis)
        self.own[:, 0] = torch.from_numpy(np.sqrt(np.clip(n_events / _ENOUGH_EVENTS, 0, 1)))
        self.gain[d:] *= self.own[torch.triu_indices(d, d)[1]]

    def inputs(self, columns: Mapping[str, Tensor]) -> Tensor:
        return self.features(columns).asinh()

    def radii_and_angles(self, x: Tensor) -> tuple[Tensor, Tensor]:
        d = len(self.basis)
        logs, angles = self.networks(x).split([d, self.networks.n_outputs - d], dim=1)
        logs = (self.own * logs + (1 - self.own) * logs.mean(dim=1, keepdim=True)) * (_LOG_GAIN * self.gain[:d])
        return self.radii * logs.clamp(-_LOG_RANGE, _LOG_RANGE).exp(), angles * self.gain[d:] + self.offset[d:]

    def start_at(self, rate: np.ndarray) -> None:
        d, rate = len(self.basis), rate.copy()
        squares = [self.basis.term(name, name) for name in self.coefficients]
        rate[squares] = np.maximum(rate[squares], self._least_radii**2)
        outputs = self.constant_outputs(rate)
        self.radii[:, 0], self.offset[d:, 0] = outputs[:d], outputs[d:]
        self.gain[d : 2 * d, 0] *= (torch.from_numpy(self._least_radii) / outputs[:d] / _ROUNDING).clamp_max(1)
        self.networks.start_at(torch.zeros_like(outputs))
