"""The quadratic classifier, positive by construction for any number d of coefficients.

    r(x; c) = sum_I (sum_J lambda_IJ(x) c_J)^2,    c_0 = 1,    I, J = 0 ... d        eq. (12) of the paper

lambda is upper triangular with lambda_00 = 1. Its column J is a vector of length rho_J in spherical coordinates:

    lambda_IJ = rho_J cos theta_0J ... cos theta_(I-1)J sin theta_IJ    (I < J)
    lambda_JJ = rho_J cos theta_0J ... cos theta_(J-1)J

For d = 2 this is the paper's matrix, eq. (13), and r is its eq. (14). Its theta_11, theta_22 and theta_12 are
theta_01, theta_02 and theta_12 here.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eftlearn.models.ratio import Classifier


class QuadraticClassifier(Classifier):
    """The networks' outputs are the d radii, and then the angles theta_IJ row by row.

    Attributes:
        gain, offset: Each output is the network's times `gain`, plus `offset`, both (O, 1). See `steady`.
    """

    kind = "quadratic"
    upper: Tensor
    multiplicity: Tensor
    gain: Tensor
    offset: Tensor

    def __init__(
        self, coefficients: Sequence[str], units: Sequence[float], features: Sequence[str], network: Mapping[str, Any]
    ) -> None:
        d = len(coefficients)
        super().__init__(d * (d + 3) // 2, coefficients, units, features, network)
        rows, columns = torch.triu_indices(d, d)
        self.register_buffer("upper", rows * d + columns, persistent=False)
        self.register_buffer("multiplicity", torch.where(rows == columns, 1.0, 2.0)[:, None], persistent=False)
        self.register_buffer("gain", torch.ones(self.networks.n_outputs, 1))
        self.register_buffer("offset", torch.zeros(self.networks.n_outputs, 1))

    def steady(self, spreads: np.ndarray) -> None:
        """Scale down the outputs of a coefficient whose relative weights vary little from event to event.

        A ratio varies no more than the weights do. So a coefficient that only rescales the SM stays at its constant
        starting value, and does not pick up noise through the hidden layers that it shares with the others.

        Args:
            spreads: How far each coefficient's weights are from a rescaling, as a share of their size, (d,).
        """
        self.gain[: 2 * len(spreads), 0] *= torch.from_numpy(np.tile(np.minimum(10 * spreads, 1), 2))

    def radii_and_angles(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """rho, (M, d, n), and theta, (M, d (d + 1) / 2, n)."""
        d = len(self.basis)
        return (self.networks(x) * self.gain + self.offset).split([d, self.networks.n_outputs - d], dim=1)

    def excess_terms(self, x: Tensor) -> Tensor:
        d = len(self.basis)
        rho, thetas = self.radii_and_angles(x)
        angles = thetas.split([*range(d, 0, -1)], dim=1)
        first = rho * angles[0].sin()
        if d == 1:
            return torch.cat([2 * first, rho * rho], dim=1)
        rows, radii = [first], rho * angles[0].cos()
        for row, theta in enumerate(angles[1:]):
            diagonal, rest = radii.split([1, d - 1 - row], dim=1)
            rows += [torch.zeros_like(first[:, :row]), diagonal, rest * theta.sin()]
            radii = rest * theta.cos()
        rows += [torch.zeros_like(first[:, 1:]), radii]
        gram = _gram(torch.cat(rows, dim=1).unflatten(1, (d + 1, d)))
        return torch.cat([2 * first, gram.index_select(1, self.upper) * self.multiplicity], dim=1)

    def start_at(self, rate: np.ndarray) -> None:
        outputs = self.constant_outputs(rate)
        self.networks.start_at(outputs)
        self.offset.copy_((1 - self.gain) * outputs[:, None])

    def constant_outputs(self, rate: np.ndarray) -> Tensor:
        """The radii and angles, (O,), of the polynomial whose terms are `rate`, (T,)."""
        matrix = self.basis.to_matrix(rate)
        # Cholesky needs a positive matrix; noisy or linear-order weights need not give one.
        linear = matrix[0, 1:]
        values, vectors = np.linalg.eigh(matrix[1:, 1:] - np.outer(linear, linear))
        lower = np.linalg.cholesky((vectors * np.maximum(values, 1e-6 * max(values.max(), 1))) @ vectors.T)
        columns = np.vstack([linear, lower.T])
        remaining = np.sqrt(np.cumsum(columns[::-1] ** 2, axis=0)[::-1])
        angles = np.arctan2(columns[:-1], remaining[1:])[np.triu_indices(len(self.basis))]
        return torch.from_numpy(np.concatenate([remaining[0], angles]))


def _gram(columns: Tensor) -> Tensor:
    """lambda^T lambda, (M, d * d, n), from the last d columns of lambda, (M, d + 1, d, n)."""
    if columns.shape[2] <= 4:
        return (columns[:, :, :, None] * columns[:, :, None]).sum(dim=1).flatten(1, 2)
    by_event = columns.flatten(1, 2).mT.contiguous().unflatten(2, columns.shape[1:3])
    gram = by_event.mT @ by_event
    if gram.requires_grad:  # a strided gradient would be multiplied one event at a time
        gram.register_hook(Tensor.contiguous)
    return gram.flatten(2).mT.contiguous()
