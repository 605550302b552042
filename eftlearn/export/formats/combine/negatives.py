"""Combine sets a process to 0 where it is negative. So in such a bin it is added to the largest process."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.export.yields import ChannelYields, ProcessYields

_ROUNDING = 1e-8  # a yield is not negative if it is within this share of the bin's total


class PositiveChannel(NamedTuple):
    """A `channel` with the same total yields, and the number of bins in which a process was moved."""

    channel: ChannelYields
    n_changed_bins: int


class _Part(NamedTuple):
    """A process in those of the B bins that are marked in `bins`, (B, 1)."""

    process: ProcessYields
    bins: np.ndarray


def without_negatives(channel: ChannelYields, m: np.ndarray) -> PositiveChannel:
    """No process is negative at the SM, or at the K points with the monomials `m`, (T, K)."""
    homes = _homes(channel, m)
    processes = {}
    for number, (name, owner) in enumerate(channel.processes.items()):
        parts = [
            _Part(process, bins[:, None])
            for process, bins in zip(channel.processes.values(), homes == number, strict=True)
            if bins.any()
        ]
        if parts:
            processes[name] = _joined(owner, parts)
    processes = {name: process for name, process in processes.items() if process.terms.any()}
    moved = homes != np.arange(len(homes))[:, None]
    return PositiveChannel(replace(channel, processes=processes), int(moved.any(axis=0).sum()))


def _homes(channel: ChannelYields, m: np.ndarray) -> np.ndarray:
    """For each of P processes and each bin, the number of the process that it counts towards, (P, B)."""
    terms = np.array([process.terms for process in channel.processes.values()])
    sm = terms[:, :, 0]
    lowest = np.minimum(sm, (terms @ m).min(axis=2))
    itself = np.arange(len(terms))[:, None]
    return np.where(lowest < -_ROUNDING * channel.sm, sm.argmax(axis=0), itself)


def _joined(owner: ProcessYields, parts: list[_Part]) -> ProcessYields:
    """The sum of the `parts`, with the normalisations of their `owner`."""
    shifts: dict[str, np.ndarray] = {}
    for process, bins in parts:
        for nuisance, shift in process.shifts.items():
            shifts[nuisance] = shifts.get(nuisance, 0) + shift * bins
    terms = np.sum([process.terms * bins for process, bins in parts], axis=0)
    noise = np.concatenate([process.noise * bins[:, None] for process, bins in parts], axis=1)
    return replace(owner, terms=terms, shifts=shifts, noise=noise)
