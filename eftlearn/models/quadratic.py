"""The quadratic classifier, positive by construction for any number d of coefficients.

    r(x; c) = sum_I (sum_J lambda_IJ(x) c_J)^2,    c_0 = 1,    I, J = 0 ... d        eq. (12) of the paper

lambda is upper triangular with lambda_00 = 1. Its column J is a vector of length rho_J in spherical coordinates:

    lambda_IJ = rho_J cos theta_0J ... cos theta_(I-1)J sin theta_IJ    (I < J)
    lambda_JJ = rho_J cos theta_0J ... cos theta_(J-1)J

For d = 2 this is the paper's matrix, eq. (13), and r is its eq. (14). Its theta_11, theta_22 and theta_12 are
theta_01, theta_02 and theta_12 here. Multiplied out, with I and J from 1 and the sum in lambda^T lambda from 0,

    r(x; c) - 1 = sum_J 2 lambda_0J c_J + sum_IJ (lambda^T lambda)_IJ c_I c_J

`kernels/polar.py` repeats `excess_terms` and its gradient as compiled code, and `kernels/heads.py` tells it what
`radii_and_angles` does. `tests/models/test_kernels.py` holds them to what is written here.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eftlearn.models.ratio import Classifier

_GAIN_PER_SPREAD = 10  # so weights that differ from a rescaling by a tenth of their size have the full gain
_SMALLEST_EIGENVALUE = 1e-6  # relative to the largest, of the matrix that training starts from
_MOST_COLUMNS_BY_ELEMENTS = 4  # beyond this many, a matrix product for each event is faster


class QuadraticClassifier(Classifier):
    """The networks' O outputs are the d radii, and then the angles theta_IJ row by row.

    Attributes:
        gain, offset: Each output is the network's times `gain`, plus `offset`, both (O, 1).
        upper: Where the terms c_I c_J with I <= J stand in the flattened lambda^T lambda.
        multiplicity: How often each of those terms stands there: 1 for a square, and 2 for a mixed term.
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
        n_outputs = d * (d + 3) // 2
        super().__init__(n_outputs, coefficients, units, features, network)
        rows, columns = torch.triu_indices(d, d)
        self.register_buffer("upper", rows * d + columns, persistent=False)
        self.register_buffer("multiplicity", torch.where(rows == columns, 1.0, 2.0)[:, None], persistent=False)
        self.register_buffer("gain", torch.ones(n_outputs, 1))
        self.register_buffer("offset", torch.zeros(n_outputs, 1))

    def radii_and_angles(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """rho, (M, d, n), and theta, (M, d (d + 1) / 2, n), at the inputs x, (F, n)."""
        d = len(self.basis)
        outputs = self.networks(x) * self.gain + self.offset
        return outputs.split([d, self.networks.n_outputs - d], dim=1)

    def excess_terms(self, x: Tensor) -> Tensor:
        rho, theta = self.radii_and_angles(x)
        if len(self.basis) == 1:
            return torch.cat([2 * (rho * theta.sin()), rho * rho], dim=1)  # eq. (15)
        lambda_ = lambda_matrix(rho, theta)
        linear = 2 * lambda_[:, 0]
        quadratic = _transpose_times_itself(lambda_).index_select(1, self.upper) * self.multiplicity
        return torch.cat([linear, quadratic], dim=1)

    def damp_rescaling_coefficients(self, spreads: np.ndarray) -> None:
        """Lower the gain on rho_J and theta_0J of a coefficient whose relative weights vary little between events.

        A ratio varies no more than the weights do. So a coefficient that only rescales the SM stays at its constant
        starting value, and does not pick up noise through the hidden layers that it shares with the others.

        Args:
            spreads: How far each coefficient's weights are from a rescaling, as a share of their size, (d,).
        """
        d = len(self.basis)
        factors = torch.from_numpy(np.minimum(_GAIN_PER_SPREAD * spreads, 1))
        self.gain[:d, 0] *= factors
        self.gain[d : 2 * d, 0] *= factors

    def start_at(self, rate: np.ndarray) -> None:
        outputs = self.constant_outputs(rate)
        self.networks.start_at(outputs)
        self.offset.copy_((1 - self.gain) * outputs[:, None])

    def constant_outputs(self, rate: np.ndarray) -> Tensor:
        """The radii and angles, (O,), of the polynomial whose terms are `rate`, (T,): the inverse of `excess_terms`."""
        matrix = self.basis.to_matrix(rate)
        first_row = matrix[0, 1:]
        lower = np.linalg.cholesky(_made_positive(matrix[1:, 1:] - np.outer(first_row, first_row)))
        lambda_ = np.vstack([first_row, lower.T])
        lengths_from_row_down = np.sqrt(np.cumsum(lambda_[::-1] ** 2, axis=0)[::-1])
        rho = lengths_from_row_down[0]
        theta = np.arctan2(lambda_[:-1], lengths_from_row_down[1:])[np.triu_indices(len(self.basis))]
        return torch.from_numpy(np.concatenate([rho, theta]))


def lambda_matrix(rho: Tensor, theta: Tensor) -> Tensor:
    """The columns 1 to d of lambda, (M, d + 1, d, n), from rho, (M, d, n), and theta, (M, d (d + 1) / 2, n)."""
    d = rho.shape[1]
    first_angles, *later_angles = theta.split(list(range(d, 0, -1)), dim=1)
    elements = [rho * first_angles.sin()]
    remaining = rho * first_angles.cos()  # of each unfinished column: its radius times its cosines so far
    for n_zeros, angles in enumerate(later_angles):
        diagonal, to_the_right = remaining.split([1, d - 1 - n_zeros], dim=1)
        elements += [torch.zeros_like(rho[:, :n_zeros]), diagonal, to_the_right * angles.sin()]
        remaining = to_the_right * angles.cos()
    elements += [torch.zeros_like(rho[:, 1:]), remaining]
    return torch.cat(elements, dim=1).unflatten(1, (d + 1, d))


def _transpose_times_itself(lambda_: Tensor) -> Tensor:
    """lambda^T lambda, flattened to (M, d * d, n), from the result of `lambda_matrix`."""
    if lambda_.shape[2] <= _MOST_COLUMNS_BY_ELEMENTS:
        return (lambda_[:, :, :, None] * lambda_[:, :, None]).sum(dim=1).flatten(1, 2)
    by_event = lambda_.flatten(1, 2).mT.contiguous().unflatten(2, lambda_.shape[1:3])
    product = by_event.mT @ by_event
    if product.requires_grad:  # a strided gradient would be multiplied one event at a time
        product.register_hook(Tensor.contiguous)
    return product.flatten(2).mT.contiguous()


def _made_positive(matrix: np.ndarray) -> np.ndarray:
    """Cholesky's method needs a positive matrix, which noisy or linear-order weights need not give."""
    values, vectors = np.linalg.eigh(matrix)
    floor = _SMALLEST_EIGENVALUE * max(values.max(), 1)
    return (vectors * np.maximum(values, floor)) @ vectors.T
