"""Importance sampling of mini-batches, so that every step sees the rare events that decide the limit.

An event is drawn with a probability p and its weights are divided by n p. The expected gradient is then that of the
whole sample, whatever p depends on, and only its noise changes.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from eftlearn.training.points.reach import contrast

_CHUNK_NUMBERS = 2**20  # contrasts that are worked out at a time
_SMALLEST_CHUNK = 256
_GOLDEN = (math.sqrt(5) - 1) / 2
_DISTINCT_SEEDS = 2**20  # a larger seed would leave the offset too few digits


class Draw(NamedTuple):
    """The rows of a mini-batch, and the factors 1 / (n p) on their weights, each (size,)."""

    rows: Tensor
    factors: Tensor


class Sampler:
    """Half of the draws follow the events' shares of the loss, a quarter |w(0)|, and a quarter are uniform.

    Args:
        w: The events' weight terms, (T, n).
        monomials, importance: Those of the K training points, (K, T - 1), and their factors in the loss, (K,).
    """

    def __init__(self, w: Tensor, monomials: Tensor, importance: np.ndarray) -> None:
        n = w.shape[1]
        p = torch.full((n,), 1 / n, dtype=torch.float64)
        for parts, sizes in ((2, _shares_of_loss(w, monomials, importance)), (1, w[0].abs())):
            if total := float(sizes.sum()):
                p.add_(sizes, alpha=parts / total)
        p /= p.sum()
        self.factors = (n * p.float()).reciprocal_()
        self.cumulative = p.cumsum_(0)

    def move_to(self, device: torch.device) -> None:
        self.cumulative = self.cumulative.to(device)
        self.factors = self.factors.to(device)

    def draw(self, size: int, step: int, seed: int) -> Draw:
        """Systematic sampling: equally spaced points of the cumulative probability.

        Their offset moves by the golden ratio at each step, which visits the events as evenly as passes without
        replacement would.
        """
        offset = (step * _GOLDEN + seed % _DISTINCT_SEEDS * math.sqrt(2)) % 1
        points = (torch.arange(size, dtype=torch.float64, device=self.cumulative.device) + offset) / size
        rows = torch.searchsorted(self.cumulative, points).clamp_max_(len(self.factors) - 1)
        return Draw(rows, self.factors.index_select(0, rows))


def _shares_of_loss(w: Tensor, monomials: Tensor, importance: np.ndarray) -> Tensor:
    """|w(0)| times the sum over the points of importance v^2, (n,), for the contrast v of `reach.py`."""
    factors = w.new_tensor(importance)
    chunks = w.split(max(_SMALLEST_CHUNK, _CHUNK_NUMBERS // len(monomials)), dim=1)
    sums = torch.cat([factors @ contrast(chunk[0], monomials @ chunk[1:]) ** 2 for chunk in chunks])
    return sums.nan_to_num_(0).mul_(w[0].abs())
