"""Importance sampling of mini-batches, so that every step sees the rare events that decide the limit.

An event is drawn with a probability p and its weights are divided by n p. The expected gradient is then that of the
whole sample, whatever p depends on, and only its noise changes.
"""

import math

import numpy as np
import torch
from torch import Tensor

from eftlearn.training.points.reach import contrast

_NUMBERS = 2**20
_GOLDEN = (math.sqrt(5) - 1) / 2


class Sampler:
    """Half of the draws follow the events' shares of the loss, a quarter |w(0)|, and a quarter are uniform.

    Args:
        w: The events' weight terms, (T, n).
        monomials, importance: Those of the K training points, (K, T - 1), and their factors in the loss, (K,).
    """

    def __init__(self, w: Tensor, monomials: Tensor, importance: np.ndarray) -> None:
        chunks = w.split(max(256, _NUMBERS // len(monomials)), dim=1)
        factors = w.new_tensor(importance)
        of_loss = torch.cat([factors @ contrast(part[0], monomials @ part[1:]) ** 2 for part in chunks])
        self.cumulative = torch.full((w.shape[1],), 1 / w.shape[1], dtype=torch.float64)
        for share, sizes in ((2, of_loss.nan_to_num_(0).mul_(w[0].abs())), (1, w[0].abs())):
            self.cumulative.add_(sizes, alpha=share / (float(sizes.sum()) or 1))
        self.cumulative /= self.cumulative.sum()
        self.factors = self.cumulative.float().mul_(w.shape[1]).reciprocal_()
        self.cumulative.cumsum_(0)
        # A table of where each of equal cells begins leaves a few neighbours to search, where bisection would wait
        # for the memory at each step. The uniform share bounds their number.
        n, cells = w.shape[1], max(1, w.shape[1] // 4)
        starts = torch.searchsorted(self.cumulative, torch.arange(cells + 1, dtype=torch.float64) / cells)
        self._window = min(n, int(starts.diff().max()) + 1)
        self._starts = starts.clamp_max_(n - self._window)

    def move_to(self, device: torch.device) -> None:
        self.cumulative, self.factors = self.cumulative.to(device), self.factors.to(device)
        self._starts = self._starts.to(device)

    def draw(self, size: int, step: int, seed: int) -> tuple[Tensor, Tensor]:
        """The rows of a mini-batch and the factors on their weights, each (size,).

        This is systematic sampling: equally spaced points of the cumulative probability. Their offset moves by the
        golden ratio at each step, which visits the events as evenly as passes without replacement would.
        """
        offset = (step * _GOLDEN + seed % 2**20 * math.sqrt(2)) % 1
        points = (torch.arange(size, dtype=torch.float64, device=self.cumulative.device) + offset) / size
        starts = self._starts.index_select(0, (points * (len(self._starts) - 1)).long())
        neighbours = self.cumulative.unfold(0, self._window, 1).index_select(0, starts)
        rows = (torch.searchsorted(neighbours, points[:, None])[:, 0] + starts).clamp_max_(len(self.factors) - 1)
        return rows, self.factors.index_select(0, rows)
