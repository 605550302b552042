"""What Combine makes of a shape nuisance, and what is missing from that.

With the nominal template Y_0 and its variations, Combine's yield of a process is

    kappa(nu) [Y . m(c) + morph(nu)],    kappa(+-1) = sum(Y_0 + shift_0) / sum(Y_0),

where the morph turns Y_0 into the varied SM template at the nominal rate. So only the change of the total rate acts on
the EFT terms. The rest of a shift is its remainder R(nu) . m(c) within the brackets, which the scaling can add.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.export.formats.combine.templates import nominal_template
from eftlearn.export.yields import ChannelYields, ProcessYields

_LEAST_RATE_CHANGE = 1e-3  # a shape that changes a rate by less, both up and down, gets no kappa from Combine
_NEGLIGIBLE = 0.02  # in standard deviations of the data: a remainder that is left out
MOST_REMAINDERS = 16  # of a process, since Combine's time and the size of the scaling grow as their number squared


class _Remainder(NamedTuple):
    """R at nu = +1 and -1, (2, B, T), and kappa there, (2, 1, 1)."""

    terms: np.ndarray
    kappa: np.ndarray

    @property
    def in_events(self) -> np.ndarray:
        return self.kappa * self.terms


class CarriedShapes(NamedTuple):
    """How Combine gets the shapes of one channel.

    Attributes:
        remainders: By process and nuisance, each R that the scaling adds, (2, B, T).
        as_fitted: The channel without the other remainders.
        missed: The largest effect of those at nu = +-1, and of setting a process to 0 where a variation makes it
            negative, in standard deviations of the data.
    """

    remainders: dict[str, dict[str, np.ndarray]]
    as_fitted: ChannelYields
    missed: float


def with_one_effect_each(channel: ChannelYields) -> ChannelYields:
    """A card has one entry for a nuisance and a process. So a normalisation joins the shape of its name."""
    processes = {}
    for name, process in channel.processes.items():
        shifts = dict(process.shifts)
        log_factors = dict(process.log_factors)
        for nuisance in shifts.keys() & log_factors.keys():
            kappa = np.exp(log_factors.pop(nuisance))[:, None, None]
            shifts[nuisance] = kappa * (process.terms + shifts[nuisance]) - process.terms
        processes[name] = replace(process, shifts=shifts, log_factors=log_factors)
    return replace(channel, processes=processes)


def carried_shapes(channel: ChannelYields, m: np.ndarray) -> CarriedShapes:
    """The remainders that matter most at the K points with the monomials `m`, (T, K)."""
    carried = {}
    as_fitted = {}
    for name, process in channel.processes.items():
        remainders = {nuisance: _remainder(channel, process, nuisance) for nuisance in process.shifts}
        kept = _largest(remainders, channel, m) if process.has_eft else []
        carried[name] = {nuisance: remainders.pop(nuisance).terms for nuisance in kept}
        reduced = {nuisance: process.shifts[nuisance] - lost.in_events for nuisance, lost in remainders.items()}
        as_fitted[name] = replace(process, shifts=process.shifts | reduced)
    in_combine = replace(channel, processes=as_fitted)
    return CarriedShapes(carried, in_combine, _missed(channel, in_combine, m))


def _missed(channel: ChannelYields, in_combine: ChannelYields, m: np.ndarray) -> float:
    errors: dict[str, np.ndarray] = {}
    for name, process in channel.processes.items():
        for nuisance, shift in process.shifts.items():
            ours = (process.terms + shift) @ m
            theirs = np.maximum((process.terms + in_combine.processes[name].shifts[nuisance]) @ m, 0)
            errors[nuisance] = errors.get(nuisance, 0) + theirs - ours
    return max((_significance(error, channel, m) for error in errors.values()), default=0.0)


def _remainder(channel: ChannelYields, process: ProcessYields, nuisance: str) -> _Remainder:
    shift = process.shifts[nuisance]
    nominal = nominal_template(channel, process)
    varied = nominal + shift[:, :, 0]
    rate = varied.sum(axis=1, keepdims=True) / nominal.sum()
    has_kappa = np.abs(rate - 1).max() >= _LEAST_RATE_CHANGE
    kappa = rate[:, :, None] if has_kappa else np.ones((2, 1, 1))
    terms = (process.terms + shift) / kappa - process.terms
    terms[:, :, 0] -= varied / rate - nominal
    return _Remainder(terms, kappa)


def _largest(remainders: dict[str, _Remainder], channel: ChannelYields, m: np.ndarray) -> list[str]:
    sizes = {nuisance: _significance(remainder.in_events @ m, channel, m) for nuisance, remainder in remainders.items()}
    ranked = sorted(sizes, key=sizes.__getitem__, reverse=True)
    return [nuisance for nuisance in ranked[:MOST_REMAINDERS] if sizes[nuisance] > _NEGLIGIBLE]


def _significance(shift: np.ndarray, channel: ChannelYields, m: np.ndarray) -> float:
    """The root of the largest chi-squared of a `shift`, (2, B, K), at the monomials `m`, (T, K)."""
    variance = np.maximum(channel.terms @ m, channel.sm[:, None])
    return float(np.sqrt(np.sum(shift**2 / variance, axis=1).max()))
