"""The quadratic classifier for terms that grow as powers of the energy, over many decades.

The networks see 2 arcsinh(x) of each standardised input x: linear in the bulk, and logarithmic in a tail. Each radius
rho is the sinh of an output. A power law is then a straight line to them, which few events are enough to fix, and a
radius can still pass through 0 where an interference changes sign.

Each angle is the arctangent of an output. While the radii are still far too small for a tail, a free angle overshoots a
right angle there. It then stays on the far branch, which pins the squared term at the least that the linear one allows.

With the networks' outputs g_J for the radii and t_IJ for the angles, and each coefficient's shrinkage s_J:

    growth_J = (1 - s_J) g_J + s_J mean(g)
    rho_J    = radii_J sinh(START + GROWTH_GAIN gain_J growth_J) / sinh(START)
    theta_IJ = arctan(gain_IJ t_IJ + offset_IJ)

`kernels/heads.py` describes these formulas to the compiled code.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eftlearn.models.quadratic import QuadraticClassifier

START = 0.5  # where sinh is still nearly linear, so that a radius can as easily change its sign as grow
GROWTH_GAIN = 0.5  # an output of 1 then changes a squared radius by a factor of e in a tail
LARGEST_ARGUMENT = 16.0  # of sinh: a squared radius stays well within float32
_ANGLE_GAIN = 0.3  # the angles learn more slowly than the radii, which must first reach their size
_STEEPEST_START = 2.5  # beyond this tangent an angle hardly learns
_ROUNDING = 1e-3  # linear terms this far below what the radius allows are taken for the rounding of printed weights


class PowerLawClassifier(QuadraticClassifier):
    """The outputs are in the order of `QuadraticClassifier`, and are 0 at the start.

    Attributes:
        radii: The starting radii, (d, 1).
        own: 1 - `shrinkage`, which is how model files and checkpoints store it.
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
        d = len(coefficients)
        self.register_buffer("radii", torch.ones(d, 1))
        self.register_buffer("own", torch.ones(d, 1))
        self.register_buffer("bounded", torch.tensor(True))
        self.gain[d:] = _ANGLE_GAIN
        self._least_radii = np.ones(d)

    @property
    def shrinkage(self) -> Tensor:
        """s, (d, 1): the share of each radius's growth that is the mean of all d."""
        return 1 - self.own

    def inputs(self, columns: Mapping[str, Tensor]) -> Tensor:
        return 2 * self.features(columns).asinh()

    def radii_and_angles(self, x: Tensor) -> tuple[Tensor, Tensor]:
        d = len(self.basis)
        g, t = self.networks(x).split([d, self.networks.n_outputs - d], dim=1)
        growth = self.own * g + self.shrinkage * g.mean(dim=1, keepdim=True)
        argument = START + GROWTH_GAIN * self.gain[:d] * growth
        rho = argument.clamp(-LARGEST_ARGUMENT, LARGEST_ARGUMENT).sinh() * (self.radii / math.sinh(START))
        tangents = self.gain[d:] * t + self.offset[d:]
        return rho, torch.where(self.bounded, tangents.atan(), tangents)

    def expect_interference(self, sizes: np.ndarray) -> None:
        """Prepare `start_at` for weights that lack the squared or the linear terms.

        Without squared terms the mean radius is near 0, from which it would be slow to climb: it starts no
        lower than the linear terms need. Without linear terms, the model gets none either.

        Args:
            sizes: The sum of the absolute linear terms over that of the SM weights, in `units`, (d,).
        """
        self._least_radii = sizes / 2  # the linear term is 2 rho sin theta

    def shrink_to_mean_growth(self, shrinkage: np.ndarray) -> None:
        """Make a coefficient that few events inform slow to take on a shape of its own.

        Its radius then follows the mean growth of all the radii, and its angles stay near their start.

        Args:
            shrinkage: s, (d,), from 0 if many events lie behind a coefficient's limit to 1 if none do.
        """
        d = len(self.basis)
        _, column_of_angle = torch.triu_indices(d, d)
        self.own[:, 0] = torch.from_numpy(1 - shrinkage)
        self.gain[d:] *= self.own[column_of_angle]

    def start_at(self, rate: np.ndarray) -> None:
        d = len(self.basis)
        rate = rate.copy()
        squares = [self.basis.term(name, name) for name in self.coefficients]
        rate[squares] = np.maximum(rate[squares], self._least_radii**2)
        outputs = self.constant_outputs(rate)
        rho, theta = outputs.tensor_split([d])
        self.radii[:, 0] = rho
        self.offset[d:, 0] = self._starting_tangents(theta)
        largest_sines = torch.from_numpy(self._least_radii) / rho
        self.gain[d : 2 * d, 0] *= (largest_sines / _ROUNDING).clamp_max(1)
        self.networks.start_at(torch.zeros_like(outputs))

    def _starting_tangents(self, theta: Tensor) -> Tensor:
        d = len(self.basis)
        steepest = torch.full_like(theta, _STEEPEST_START)
        steepest[:d] /= self.gain[:d, 0].clamp_min(1e-6)  # a coefficient that only rescales keeps its right angle
        return theta.tan().clamp(-steepest, steepest)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *more: Any) -> None:
        state.setdefault(f"{prefix}bounded", torch.tensor(False))
        super()._load_from_state_dict(state, prefix, *more)
