"""How the cross section at x responds to nuisance parameters nu_k, one at a time.

    linear:       r(x; nu_k) = 1 + a_k(x) nu_k + b_k(x) nu_k^2
    exponential:  r(x; nu_k) = exp(a_k(x) nu_k + b_k(x) nu_k^2)

b_k lets the variations up and down differ. To share the training code, r is held as the quadratic through its values
at nu_k = 0 and +-1, which are the only training points.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eftlearn.common.polynomial import Point
from eftlearn.models.ratio import Classifier, Observables

_LARGEST_EXPONENT = 7  # a factor of a thousand, far beyond any variation


class NuisanceClassifier(Classifier):
    """The networks give a_k and b_k in units of `sizes`, the typical effect of each nuisance.

    Attributes:
        columns: Where the terms nu_k, and then the terms nu_k^2, stand among all T.
        placement: The matrix, (T - 1, 2 d), that puts them there. The mixed terms are 0.
    """

    kind = "nuisance"
    sizes: Tensor
    placement: Tensor

    def __init__(
        self,
        coefficients: Sequence[str],
        units: Sequence[float],
        features: Sequence[str],
        network: Mapping[str, Any],
        form: str,
        sizes: Sequence[float],
    ) -> None:
        super().__init__(2 * len(coefficients), coefficients, units, features, network)
        self.spec.update(form=form, sizes=list(sizes))
        linear = [self.basis.term(name) for name in coefficients]
        squares = [self.basis.term(name, name) for name in coefficients]
        self.columns = linear + squares
        self.register_buffer("sizes", torch.tensor([*sizes, *sizes]).float()[:, None], persistent=False)
        self.register_buffer("placement", torch.eye(self.basis.n_terms)[1:, self.columns], persistent=False)

    def excess_terms(self, x: Tensor) -> Tensor:
        a, b = (self.networks(x) * self.sizes).chunk(2, dim=1)
        up, down = self._excess_ratio(torch.stack([b + a, b - a]))
        return self.placement @ torch.cat([up - down, up + down], dim=1) / 2

    def _excess_ratio(self, polynomial: Tensor) -> Tensor:
        """r - 1 from a nu + b nu^2. Without bounds, negative weights push r to an overflow or to the loss's pole."""
        if self.spec["form"] == "exponential":
            return polynomial.clamp(-_LARGEST_EXPONENT, _LARGEST_EXPONENT).expm1()
        return polynomial.clamp_min(-1)

    def start_at(self, rate: np.ndarray) -> None:
        self.networks.start_at(torch.from_numpy(rate[self.columns]) / self.sizes[:, 0])

    def factors_of(self, observables: Observables) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each nuisance's r at nu = +1 and -1, (n,)."""
        odd, even = np.split(self.terms(observables)[:, self.columns].T, 2)
        return {name: (1 + b + a, 1 + b - a) for name, a, b in zip(self.coefficients, odd, even, strict=True)}

    def ratio(self, observables: Observables, point: Point) -> np.ndarray:
        """r(x; nu), (n,). The effects of several nuisances add in the linear form and multiply in the other."""
        nu = self.basis.vector(point)
        factors = np.array(list(self.factors_of(observables).values()))
        if self.spec["form"] == "exponential":
            return np.exp(_sum_of_parabolas(nu, np.log(factors)))
        return 1 + _sum_of_parabolas(nu, factors - 1)


def _sum_of_parabolas(nu: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """sum_k a_k nu_k + b_k nu_k^2, (n,), from each parabola's values at nu_k = +1 and -1, (d, 2, n)."""
    up, down = changes.swapaxes(0, 1)
    return nu @ (up - down) / 2 + nu**2 @ (up + down) / 2
