"""The Monte Carlo errors as other fitters can hold them.

Ours is the root of a quartic, sigma_b(c) = |F_b m(c)|. Most formats have only sigma_b(0). In HistFactory a bin's yield
can move by (gamma_b - 1) E_b(c), where gamma_b has a Poisson constraint of k_b events and E_b is a quadratic. We fit
E_b = sqrt(k_b) sigma_b at the points that the data allow, as the yield plus a small sum of the rows of F_b. So it stays
flat along any direction in which the event weights are flat.
"""

import numpy as np

from eftlearn.export.yields import ChannelYields, Yields

_RIDGE = 1e-4
_AT_SM = 10  # the weight of the SM among the points


def at_sm(yields: Yields, channel: ChannelYields) -> np.ndarray:
    """The terms of sigma, (B, T), if it is the SM's everywhere."""
    return np.sqrt(channel.variance)[:, None] * (yields.basis.degrees == 0)


def as_quadratic(yields: Yields, channel: ChannelYields) -> np.ndarray:
    """The terms of sigma, (B, T), as HistFactory has it."""
    simulated, parts = moving_parts(yields, channel)
    return np.sum(list(parts.values()), axis=0) / np.sqrt(simulated)[:, None]


def moving_parts(yields: Yields, channel: ChannelYields) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """k, (B,), and the terms of each process's part of E, (B, T)."""
    m = yields.basis.monomials(np.vstack([np.zeros((_AT_SM, len(yields.basis))), yields.points])).T
    noise, total = [one.noise for one in channel.processes.values()], channel.terms
    root_k, rows = total[:, :1] / np.sqrt(channel.variance)[:, None], np.concatenate(noise, axis=1) @ m
    sigma = np.maximum(np.linalg.norm(rows, axis=1), 1e-3 * np.sqrt(channel.variance)[:, None])
    design, missing = rows / sigma[:, None], 1 - total @ m / root_k / sigma
    solved = np.linalg.solve(design @ design.mT + _RIDGE * np.eye(design.shape[1]), design @ missing[:, :, None])
    factors = np.split(solved, np.cumsum([one.shape[1] for one in noise])[:-1], axis=1)
    parts = [
        one.terms + root_k * (u * one.noise).sum(axis=1)
        for one, u in zip(channel.processes.values(), factors, strict=True)
    ]

    # A bin without data is fitted to N - E^2 / (k + E). A smaller k, with the same variance, keeps that positive.
    far = yields.basis.monomials(np.vstack([yields.points, 3 * yields.points])).T
    moving, expected = (np.maximum(x @ far, 1e-3 * total[:, :1]) for x in (np.sum(parts, axis=0), total))
    needed = np.max(moving / expected - root_k**2 / moving, axis=1, keepdims=True)
    shrink = np.where(channel.counts[:, None] > 0, 1, np.maximum(needed, 1))
    return ((root_k / shrink) ** 2)[:, 0], {name: x / shrink for name, x in zip(channel.processes, parts, strict=True)}
