"""The quadratic classifier for terms that grow as powers of the energy, over many decades.

The networks see 2 arcsinh(x) of each standardised input x: linear in the bulk, and logarithmic in a tail. Each radius
rho is the sinh of an output. A power law is then a straight line to them, which few events are enough to fix, and a
radius can still pass through 0 where an interference changes sign.

Each angle is the arctangent of an output. While the radii are still far too small for a tail, a free angle overshoots a
right angle there. It then stays on the far branch, which pins the squared term at the least that the linear one allows.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eftlearn.models.quadratic import QuadraticClassifier

_START, _GAIN = 0.5, 0.5  # the argument of sinh is _START + _GAIN * output
_LARGEST = 16.0  # argument: a squared radius stays well within float32
_ANGLE_GAIN, _STEEPEST = 0.3, 2.5  # on the tangents; the largest one at the start, beyond which an angle hardly learns
_ROUNDING = 1e-3  # linear terms this far below what the radius allows are taken for the rounding of printed weights


class PowerLawClassifier(QuadraticClassifier):
    """The outputs are in the order of `QuadraticClassifier`, and are 0 at the start.

    Attributes:
        radii: The starting radii, (d, 1).
        own: The share that each radius takes from its own output and not from the mean of all d, (d, 1). See `pool`.
        bounded: False in a file that lacks it, whose outputs are the angles themselves.
    """

    kind = "power_law"
    radii: Tensor
    own: Tensor
    bounded: Tensor

    def __init__(
        self, coefficients: Sequence[str], units: Sequence[float], features: Sequence[str], network: Mapping[str, Any]
    ) -> None:
        super().__init__(coefficients, units, features, network)
        self.register_buffer("radii", torch.ones(len(coefficients), 1))
        self.register_buffer("own", torch.ones(len(coefficients), 1))
        self.register_buffer("bounded", torch.tensor(True))
        self.gain[len(coefficients) :] = _ANGLE_GAIN
        self._least_radii = np.ones(len(coefficients))

    def expect_interference(self, sizes: np.ndarray) -> None:
        """Prepare `start_at` for weights that lack the squared or the linear terms.

        Without squared terms the mean radius is near 0, from which it would be slow to climb: it starts no
        lower than the linear terms need. Without linear terms, the model gets none either.

        Args:
            sizes: The sum of the absolute linear terms over that of the SM weights, in `units`, (d,).
        """
        self._least_radii = sizes / 2

    def pool(self, informed: np.ndarray) -> None:
        """Make a coefficient that few events inform slow to take on a shape of its own. Call it after `steady`.

        Its radius then follows the mean growth of all the radii, and its angles stay near their start.

        Args:
            informed: How well the training events inform each coefficient's limit, from 0 to 1, (d,).
        """
        d = len(self.basis)
        self.own[:, 0] = torch.from_numpy(informed)
        self.gain[d:] *= self.own[torch.triu_indices(d, d)[1]]

    def inputs(self, columns: Mapping[str, Tensor]) -> Tensor:
        return 2 * self.features(columns).asinh()

    def radii_and_angles(self, x: Tensor) -> tuple[Tensor, Tensor]:
        d = len(self.basis)
        growth, angles = self.networks(x).split([d, self.networks.n_outputs - d], dim=1)
        growth = (self.own * growth + (1 - self.own) * growth.mean(dim=1, keepdim=True)) * (_GAIN * self.gain[:d])
        radii = (growth + _START).clamp(-_LARGEST, _LARGEST).sinh() * (self.radii / math.sinh(_START))
        tangents = angles * self.gain[d:] + self.offset[d:]
        return radii, torch.where(self.bounded, tangents.atan(), tangents)

    def start_at(self, rate: np.ndarray) -> None:
        d, rate = len(self.basis), rate.copy()
        squares = [self.basis.term(name, name) for name in self.coefficients]
        rate[squares] = np.maximum(rate[squares], self._least_radii**2)
        outputs = self.constant_outputs(rate)
        steepest = torch.full_like(outputs[d:], _STEEPEST)
        steepest[:d] /= self.gain[:d, 0].clamp_min(1e-6)  # a coefficient that only rescales keeps its right angle
        self.radii[:, 0], self.offset[d:, 0] = outputs[:d], outputs[d:].tan().clamp(-steepest, steepest)
        self.gain[d : 2 * d, 0] *= (torch.from_numpy(self._least_radii) / outputs[:d] / _ROUNDING).clamp_max(1)
        self.networks.start_at(torch.zeros_like(outputs))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *more: Any) -> None:
        state.setdefault(f"{prefix}bounded", torch.tensor(False))
        super()._load_from_state_dict(state, prefix, *more)
