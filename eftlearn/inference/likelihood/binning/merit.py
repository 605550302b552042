"""How well bins separate some points from the SM by their shape, and how much of that is Monte Carlo noise.

For yields N_b at a point and S_b at the SM, and the ratio R of their totals,

    power = sum_b (N_b - R S_b)^2 / [(N_b + R S_b) / 2]

approximates -2 log L. The rate is left out, since every binning measures it alike. The variance of N_b - R S_b adds to
the power on average, and that part is its noise.
"""

from typing import NamedTuple

import numpy as np

_LEAST_RATE = 1e-3  # linear terms alone can take the total below 0


class ShapePower(NamedTuple):
    """At each of K points, (K,): the `power`, and the `noise` in it."""

    power: np.ndarray
    noise: np.ndarray


def shape_power(sums: np.ndarray) -> ShapePower:
    """From the sums of w, w w(0) and w^2 in each bin, (B, 3, 1 + K), at the SM first and then at K points."""
    sums = sums[sums[:, 0, 0] > 0]
    totals, products, squares = sums.transpose(1, 0, 2)
    sm = totals[:, :1]
    yields = totals[:, 1:]
    ratio = yields / sm
    rate = np.maximum(yields.sum(axis=0) / sm.sum(), _LEAST_RATE)
    weight = 2 / sm / (np.maximum(ratio, 0) + rate)
    power = np.sum(weight * (yields - rate * sm) ** 2, axis=0)

    variance = squares[:, 1:] - 2 * ratio * products[:, 1:] + ratio**2 * squares[:, :1]
    noise = np.sum(weight * np.maximum(variance, 0), axis=0) * (1 - 1 / len(sm))  # the rate takes one bin's worth
    return ShapePower(power, noise)
