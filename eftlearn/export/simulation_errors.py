"""The Monte Carlo errors as other fitters can hold them.

Ours is the root of a quartic, sigma_b(c) = |F_b m(c)|. Most formats have only sigma_b(0). In HistFactory a bin's yield
N_b can move by (gamma_b - 1) E_b(c), where gamma_b has a Poisson constraint of k_b events and E_b is a quadratic. We
fit E_b = sqrt(k_b) sigma_b at the points that the data allow, as

    E_b = N_b + sqrt(k_b) u_b . F_b m(c),    k_b = N_b(0)^2 / sigma_b(0)^2,

with a small u_b. So E_b stays flat along any direction in which the event weights are flat.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.export.yields import AnalysisYields, ChannelYields

_RIDGE = 1e-4  # the penalty on u^2, which settles what the points leave open
_SM_WEIGHT = 10  # the SM counts as this many of the points
_FLOOR = 1e-3  # an error or a yield counts as at least this share of the SM's, since it divides
_FURTHER_OUT = 3  # a fit may wander to this multiple of the allowed points


class QuadraticError(NamedTuple):
    """k, (B,), and by process the terms of its part of E, (B, T)."""

    simulated_events: np.ndarray
    moving_parts: dict[str, np.ndarray]

    @property
    def moving(self) -> np.ndarray:
        """The terms of E, (B, T)."""
        return np.sum(list(self.moving_parts.values()), axis=0)


def with_errors_of_sm(channel: ChannelYields) -> ChannelYields:
    """With the errors of the SM yields at every point."""
    sigma = np.zeros_like(channel.terms)
    sigma[:, 0] = np.sqrt(channel.variance)
    return _with_errors(channel, sigma)


def with_quadratic_errors(analysis: AnalysisYields, channel: ChannelYields) -> ChannelYields:
    """With the errors as HistFactory has them."""
    error = quadratic_error(analysis, channel)
    return _with_errors(channel, error.moving / np.sqrt(error.simulated_events)[:, None])


def quadratic_error(analysis: AnalysisYields, channel: ChannelYields) -> QuadraticError:
    root_k = (channel.sm / np.sqrt(channel.variance))[:, None]
    u_by_process = _fitted_u(analysis, channel, root_k)
    parts = {
        name: process.terms + root_k * (u * process.noise).sum(axis=1)
        for (name, process), u in zip(channel.processes.items(), u_by_process, strict=True)
    }
    shrinkage = _shrinkage_of_empty_bins(analysis, channel, QuadraticError(root_k[:, 0] ** 2, parts))
    return QuadraticError((root_k / shrinkage)[:, 0] ** 2, {name: part / shrinkage for name, part in parts.items()})


def _with_errors(channel: ChannelYields, sigma: np.ndarray) -> ChannelYields:
    """`sigma`, (B, T), are the terms of each bin's error. Each process keeps its share of the SM's variance."""
    processes = {}
    for name, process in channel.processes.items():
        own = sigma * np.sqrt(process.variance / channel.variance)[:, None]
        processes[name] = replace(process, noise=own[:, None])
    return replace(channel, processes=processes)


def _fitted_u(analysis: AnalysisYields, channel: ChannelYields, root_k: np.ndarray) -> list[np.ndarray]:
    """u for each process, (B, R, 1), by least squares in the relative miss of sigma. `root_k` is (B, 1)."""
    points = np.vstack([np.zeros((_SM_WEIGHT, len(analysis.basis))), analysis.points])
    m = analysis.basis.monomials(points).T
    noises = [process.noise for process in channel.processes.values()]
    fluctuations = np.concatenate(noises, axis=1) @ m
    sigma = np.maximum(np.linalg.norm(fluctuations, axis=1), _FLOOR * np.sqrt(channel.variance)[:, None])

    design = fluctuations / sigma[:, None]
    missing = 1 - channel.terms @ m / root_k / sigma
    u = np.linalg.solve(design @ design.mT + _RIDGE * np.eye(design.shape[1]), design @ missing[:, :, None])
    ends = np.cumsum([noise.shape[1] for noise in noises])
    return np.split(u, ends[:-1], axis=1)


def _shrinkage_of_empty_bins(analysis: AnalysisYields, channel: ChannelYields, error: QuadraticError) -> np.ndarray:
    """What E and sqrt(k) are divided by, (B, 1), which leaves the variance as it is.

    A bin without data is fitted to N - E^2 / (k + E), and a smaller k keeps that positive.
    """
    m = analysis.basis.monomials(np.vstack([analysis.points, _FURTHER_OUT * analysis.points])).T
    floor = _FLOOR * channel.sm[:, None]
    moving = np.maximum(error.moving @ m, floor)
    expected = np.maximum(channel.terms @ m, floor)
    needed = np.max(moving / expected - error.simulated_events[:, None] / moving, axis=1, keepdims=True)
    return np.where(channel.counts[:, None] > 0, 1, np.maximum(needed, 1))
