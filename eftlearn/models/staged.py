"""A ratio assembled from separately trained stages: one for each coefficient and one for each pair.

A single stage gives the terms a_i c_i + b_i c_i^2, with a_i = 2 rho_i sin theta_i and b_i = rho_i^2: eq. (15) of the
paper. The mixed term of its eq. (14) is

    2 rho_i rho_j (sin theta_i sin theta_j + cos theta_i cos theta_j sin theta_ij)
        = a_i a_j / 2 + 2 sqrt(b_i - a_i^2 / 4) sqrt(b_j - a_j^2 / 4) sin theta_ij

and a pair stage learns theta_ij with the rest frozen. The ratio is then positive while at most two coefficients are on.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from eftlearn.models.ratio import Classifier, RatioModel


class _Single(NamedTuple):
    """What a single stage says of each event, each (n,): r = 1 + a c + b c^2, and rho cos theta."""

    a: Tensor
    b: Tensor
    rho_cos_theta: Tensor

    @classmethod
    def of(cls, terms: Tensor) -> "_Single":
        """From the stage's mean terms, (3, n)."""
        _, a, b = terms
        return cls(a, b, (b - a * a / 4).clamp_min(0).sqrt())


def _mixed_term(i: _Single, j: _Single, sin_theta_ij: Tensor) -> Tensor:
    return i.a * j.a / 2 + 2 * i.rho_cos_theta * j.rho_cos_theta * sin_theta_ij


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
        """The networks' inputs, and below them the three rows of each single stage, which need no training."""
        rows = [self.features(columns)]
        for part, unit in zip(self.parts, self.units, strict=True):
            terms_in_units = part(columns).mean(dim=0) * self.factors.new_tensor([[1], [unit], [unit**2]])
            rows.append(torch.stack(_Single.of(terms_in_units)).float())
        return torch.cat(rows)

    def excess_terms(self, x: Tensor) -> Tensor:
        features, first_rows, second_rows = x.split([len(self.features), 3, 3])
        first = _Single(*first_rows)
        second = _Single(*second_rows)
        mixed = _mixed_term(first, second, self.networks(features)[:, 0].sin())
        return torch.stack(torch.broadcast_tensors(first.a, second.a, first.b, mixed, second.b), dim=1)


class MixedAngle(Classifier):
    """What an assembled model keeps of a pair stage: its networks without the frozen parts."""

    kind = "angle"

    def __init__(
        self, coefficients: Sequence[str], units: Sequence[float], features: Sequence[str], network: Mapping[str, Any]
    ) -> None:
        super().__init__(1, coefficients, units, features, network)

    @classmethod
    def of(cls, pair: PairClassifier) -> "MixedAngle":
        with torch.random.fork_rng(devices=[]):  # its own random networks are thrown away
            angle = cls(**pair.spec)
        angle.features = pair.features
        angle.networks = pair.networks
        return angle

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        """Each member's theta_ij, (M, n)."""
        return self.networks(self.features(columns))[:, 0].double()


class Assembled(RatioModel):
    """`parts` are the d single stages and then the mixed angles in the order (1, 2), (1, 3) ... (d - 1, d).

    With `positive`, each event's polynomial is replaced by the nearest positive one. That changes only mixed terms.
    """

    kind = "assembled"

    def __init__(self, coefficients: Sequence[str], positive: bool, parts: Sequence[RatioModel]) -> None:
        super().__init__(coefficients, {"coefficients": list(coefficients), "positive": positive}, parts)

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        d = len(self.basis)
        singles = [_Single.of(part(columns).mean(dim=0)) for part in self.parts[:d]]
        sines = [part(columns).sin().mean(dim=0) for part in self.parts[d:]]
        if self.spec["positive"] and d > 2:
            sines = _nearest_correlation(torch.stack(sines, dim=1), d)
        sine_of_pair = dict(zip(combinations(range(d), 2), sines, strict=True))
        terms = [torch.ones_like(singles[0].a), *(single.a for single in singles)]
        for i, j in combinations_with_replacement(range(d), 2):
            terms.append(singles[i].b if i == j else _mixed_term(singles[i], singles[j], sine_of_pair[i, j]))
        return torch.stack(terms)[None]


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
