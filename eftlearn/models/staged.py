"""A ratio assembled from separately trained stages: one for each coefficient and one for each pair.

A single stage gives the terms a_i c_i + b_i c_i^2, with a_i = 2 rho_i sin theta_i and b_i = rho_i^2: eq. (15) of the
paper. The mixed term of its eq. (14) is

    2 rho_i rho_j (sin theta_i sin theta_j + cos theta_i cos theta_j sin theta_ij)
        = a_i a_j / 2 + 2 sqrt(b_i - a_i^2 / 4) sqrt(b_j - a_j^2 / 4) sin theta_ij

and a pair stage learns theta_ij with the rest frozen. The ratio is then positive while at most two coefficients are on.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eftlearn.models.ratio import Classifier, RatioModel


def _frozen(terms: Tensor) -> Tensor:
    """a, b and rho cos theta, (3, n), of a single stage's mean terms, (3, n)."""
    _, a, b = terms
    return torch.stack([a, b, (b - a * a / 4).clamp_min(0).sqrt()])


def _mixed(first: Tensor, second: Tensor, sine: Tensor) -> Tensor:
    return first[0] * second[0] / 2 + 2 * first[2] * second[2] * sine


class PairClassifier(Classifier):
    """Two frozen single-coefficient models, `parts`, and the networks for their mixed angle."""

    kind = "pair"

    def __init__(
        self,
        coefficients: Sequence[str],
        units: Sequence[float],
        features: Sequence[str],
        network: Mapping[str, Any],
        parts: Sequence[RatioModel],
    ) -> None:
        super().__init__(1, coefficients, units, features, network, parts)
        self.parts.requires_grad_(False)

    def inputs(self, columns: Mapping[str, Tensor]) -> Tensor:
        frozen = [
            _frozen(part(columns).mean(dim=0) * self.factors.new_tensor([[1], [unit], [unit**2]])).float()
            for part, unit in zip(self.parts, self.units, strict=True)
        ]
        return torch.cat([self.features(columns), *frozen])

    def excess_terms(self, x: Tensor) -> Tensor:
        features, first, second = x.split([len(self.features), 3, 3])
        mixed = _mixed(first, second, self.networks(features)[:, 0].sin())
        return torch.stack(torch.broadcast_tensors(first[0], second[0], first[1], mixed, second[1]), dim=1)


class MixedAngle(Classifier):
    """What an assembled model keeps of a pair stage: its networks without the frozen parts."""

    kind = "angle"

    def __init__(
        self, coefficients: Sequence[str], units: Sequence[float], features: Sequence[str], network: Mapping[str, Any]
    ) -> None:
        super().__init__(1, coefficients, units, features, network)

    @classmethod
    def of(cls, pair: PairClassifier) -> "MixedAngle":
        angle = cls(**pair.spec)
        angle.features, angle.networks = pair.features, pair.networks
        return angle

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        """Each member's theta_ij, (M, n)."""
        return self.networks(self.features(columns))[:, 0].double()


class Assembled(RatioModel):
    """`parts` are the d single stages and then the mixed angles in the order (1, 2), (1, 3) ... (d - 1, d).

    With `positive`, each event's polynomial is replaced by the nearest positive one.
    """

    kind = "assembled"

    def __init__(self, coefficients: Sequence[str], positive: bool, parts: Sequence[RatioModel]) -> None:
        super().__init__(coefficients, {"coefficients": list(coefficients), "positive": positive}, parts)

    def nearest_positive(self) -> "Assembled":
        """The same stages, positive at every point. The linear and squared terms stay as they are."""
        model = Assembled(self.coefficients, True, list(self.parts))  # type: ignore[arg-type]
        model.metadata = self.metadata
        return model

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        d = len(self.basis)
        singles = [_frozen(part(columns).mean(dim=0)) for part in self.parts[:d]]
        pairs = list(combinations(range(d), 2))
        sines = [part(columns).sin().mean(dim=0) for part in self.parts[d:]]
        if self.spec["positive"] and d > 2:
            sines = _nearest_correlation(torch.stack(sines, dim=1), d)
        quadratic = {(i, i): singles[i][1] for i in range(d)}
        for (i, j), sine in zip(pairs, sines, strict=True):
            quadratic[i, j] = _mixed(singles[i], singles[j], sine)
        linear = [single[0] for single in singles]
        return torch.stack([torch.ones_like(linear[0]), *linear, *(quadratic[key] for key in sorted(quadratic))])[None]


def _nearest_correlation(sines: Tensor, d: int) -> list[Tensor]:
    """r is positive everywhere if and only if the sin theta_ij, (n, pairs), form a correlation matrix.

    This takes the nearest positive semi-definite matrix, by dropping negative eigenvalues, and restores its diagonal.
    """
    rows, columns = np.triu_indices(d, 1)
    matrix = torch.eye(d).to(sines).repeat(len(sines), 1, 1)
    matrix[:, rows, columns] = matrix[:, columns, rows] = sines
    values, vectors = torch.linalg.eigh(matrix)
    root = torch.nn.functional.normalize(vectors * values.clamp_min(0).sqrt()[:, None], dim=2)
    return list((root @ root.mT)[:, rows, columns].T)
