"""The simple classifier, f = 1 / (1 + exp(rho(x))), which learns r = exp(rho) at one point only.

It minimises the loss of eq. (4) of the paper, and r follows from eq. (6).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eftlearn.common.polynomial import Point
from eftlearn.errors import EftlearnError
from eftlearn.models.ratio import Classifier, Observables

_LARGEST_LOG_RATIO = 30  # the square of r stays within float32


class SimpleClassifier(Classifier):
    """The point is `units`, so it names only coefficients that are not 0.

    To share the training code, r - 1 is held as the linear term of the first coefficient. That polynomial is the
    ratio at the point and at the SM, and nowhere else, so `ratio` refuses any other point.
    """

    kind = "simple"

    def __init__(
        self, coefficients: Sequence[str], units: Sequence[float], features: Sequence[str], network: Mapping[str, Any]
    ) -> None:
        super().__init__(1, coefficients, units, features, network)

    @property
    def point(self) -> dict[str, float]:
        return self.basis.point(self.units)

    def excess_terms(self, x: Tensor) -> Tensor:
        r = self.networks(x).clamp_max(_LARGEST_LOG_RATIO).exp()
        n_unused_terms = self.basis.n_terms - 2
        return torch.nn.functional.pad(r - 1, (0, 0, 0, n_unused_terms))

    def ratio(self, observables: Observables, point: Point) -> np.ndarray:
        c = self.basis.vector({name: value for name, value in point.items() if value != 0})
        if c.any() and not np.allclose(c, self.units, rtol=1e-9, atol=0):
            raise self._refusal()
        return super().ratio(observables, self.basis.point(c))

    def terms(self, observables: Observables) -> np.ndarray:
        raise self._refusal()

    def member_terms(self, observables: Observables) -> np.ndarray:
        raise self._refusal()

    def _refusal(self) -> EftlearnError:
        return EftlearnError(
            f"A simple classifier knows the ratio only at {self.point}. Train with model=quadratic for other points."
        )
