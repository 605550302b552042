"""The training points, as the compiled loss reads them."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class TrainingPoints:
    """K points as sparse rows: point k has the entries from starts[k] to starts[k + 1] of the three arrays below.

    A point turns on few coefficients, so most of its monomials are 0. Without those, the work for d coefficients grows
    as d^2, and not as d^4.

    Attributes:
        terms: Which of the T - 1 terms an entry belongs to.
        monomials: What multiplies that term in u = r - 1.
        squares: What multiplies it in the measure of noise that damps the gradient.
        importance: The factor on each point's share of the loss, (K,).
        damping: The power of that damping.
    """

    starts: Tensor
    terms: Tensor
    monomials: Tensor
    squares: Tensor
    importance: Tensor
    damping: float

    @classmethod
    def from_dense(cls, monomials: Tensor, squares: Tensor, importance: Tensor, damping: float) -> "TrainingPoints":
        """From `monomials` and `squares`, both (K, T - 1), and `importance`, (K, 1) or (1, 1)."""
        n_points = len(monomials)
        points, terms = monomials.nonzero().T.contiguous()
        return cls(
            starts=torch.searchsorted(points, torch.arange(n_points + 1, device=points.device)),
            terms=terms,
            monomials=monomials[points, terms],
            squares=squares[points, terms],
            importance=importance.flatten().expand(n_points).contiguous(),
            damping=damping,
        )
