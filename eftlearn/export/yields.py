"""What every format is written from: the joint bins of a likelihood as plain arrays, in events.

    N_b(c, nu) = sum_p exp(sum_j log kappa_pj(nu_j)) [Y_pb + sum_k shift_pkb(nu_k)] . m(c)

m(c) are the T monomials of the coefficients in their own units. Each log kappa and each shift is given at nu = +1 and
-1, and interpolated by HistFactory's code 4p.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.export.names import identifiers
from eftlearn.inference.likelihood.combination import Binned
from eftlearn.inference.likelihood.templates import Process, Templates
from eftlearn.inference.linear_map import LinearMap

T = TypeVar("T")
NewNames = Mapping[str, str]


@dataclass(frozen=True, eq=False)
class ProcessYields:
    """One process in the B bins of a channel.

    Attributes:
        terms: Y, (B, T).
        shifts: For each shape nuisance, the change of Y at nu = +1 and -1, (2, B, T).
        log_factors: For each normalisation nuisance, log kappa at nu = +1 and -1, (2,).
        noise: F, (B, R, T), such that the Monte Carlo variance of a yield is |F m(c)|^2.
    """

    terms: np.ndarray
    shifts: dict[str, np.ndarray]
    log_factors: dict[str, np.ndarray]
    noise: np.ndarray

    @classmethod
    def of(cls, process: Process, templates: Templates) -> "ProcessYields":
        """From one of the processes of some `templates`."""
        odd_parts, even_parts = np.split(process.terms[1:], 2)
        shifts = {
            templates.names[place]: _up_and_down(odd, even)
            for place, odd, even in zip(process.shapes, odd_parts, even_parts, strict=True)
        }
        log_factors = {
            name: _up_and_down(odd, even)
            for name, odd, even in zip(templates.names, process.log_sizes, process.log_bends, strict=True)
            if odd or even
        }
        return cls(process.terms[0], shifts, log_factors, process.noise)

    def as_process(self, name: str, bins: slice, parameters: list[str]) -> Process:
        """The inverse of `of`, for templates with these `parameters`, among whose bins it has these."""
        log_factors = np.array([self.log_factors.get(parameter, (0.0, 0.0)) for parameter in parameters]).T
        shifts = self.shifts.values()
        return Process(
            name=name,
            bins=bins,
            terms=np.stack([self.terms, *map(odd_part, shifts), *map(even_part, shifts)]),
            shapes=np.array([parameters.index(nuisance) for nuisance in self.shifts], dtype=int),
            log_sizes=odd_part(log_factors),
            log_bends=even_part(log_factors),
            noise=self.noise,
        )

    @property
    def sm(self) -> np.ndarray:
        """The SM yields, (B,)."""
        return self.terms[:, 0]

    @property
    def has_eft(self) -> bool:
        return bool(self.terms[:, 1:].any())

    @property
    def variance(self) -> np.ndarray:
        """Of the SM yields, (B,)."""
        return np.sum(self.noise[:, :, 0] ** 2, axis=1)

    def slope(self, nuisance: str) -> np.ndarray:
        """dY / dnu at nu = 0, (B, T)."""
        unvaried = np.zeros(2)
        log_size = odd_part(self.log_factors.get(nuisance, unvaried))
        return odd_part(self.shifts.get(nuisance, unvaried)) + log_size * self.terms

    def substituted(self, matrix: np.ndarray) -> "ProcessYields":
        """In other coefficients, to whose terms the `matrix`, (T, T'), takes ours."""
        shifts = {name: shift @ matrix for name, shift in self.shifts.items()}
        return replace(self, terms=self.terms @ matrix, shifts=shifts, noise=self.noise @ matrix)

    def renamed(self, nuisances: NewNames) -> "ProcessYields":
        log_factors = _rekeyed(self.log_factors, nuisances)
        return replace(self, shifts=_rekeyed(self.shifts, nuisances), log_factors=log_factors)


@dataclass(frozen=True, eq=False)
class ChannelYields:
    """The processes of a channel, its `counts`, (B,), `observed` or Asimov data, and its luminosity in fb^-1."""

    processes: dict[str, ProcessYields]
    counts: np.ndarray
    observed: bool
    luminosity: float

    @property
    def kind_of_data(self) -> str:
        return "observed" if self.observed else "Asimov"

    @property
    def size(self) -> int:
        """B."""
        return len(self.counts)

    @property
    def terms(self) -> np.ndarray:
        """Of all processes together, (B, T)."""
        return np.sum([process.terms for process in self.processes.values()], axis=0)

    @property
    def sm(self) -> np.ndarray:
        """The total SM yields, (B,)."""
        return self.terms[:, 0]

    @property
    def variance(self) -> np.ndarray:
        """Of the total SM yields, (B,)."""
        return np.sum([process.variance for process in self.processes.values()], axis=0)

    def slope(self, nuisance: str) -> np.ndarray:
        """The derivative of `terms` at nu = 0, (B, T)."""
        return np.sum([process.slope(nuisance) for process in self.processes.values()], axis=0)

    def substituted(self, matrix: np.ndarray) -> "ChannelYields":
        return replace(self, processes={name: process.substituted(matrix) for name, process in self.processes.items()})

    def renamed(self, processes: NewNames, nuisances: NewNames) -> "ChannelYields":
        changed = {name: process.renamed(nuisances) for name, process in self.processes.items()}
        return replace(self, processes=_rekeyed(changed, processes))


class Column(NamedTuple):
    """One process of one channel, as in a column of a datacard."""

    channel: str
    process: str
    yields: ProcessYields


@dataclass(frozen=True, eq=False)
class AnalysisYields:
    """All channels.

    Attributes:
        nuisances: Whether each has a unit Gaussian constraint.
        units: Roughly the nearer limit of each coefficient, (d,).
        points: Some that span what the data allow, individually and profiled, (K, d).
        ranges: How far from 0 a fit must let each coefficient go, (d,).
        new_names: For each kind of name, the new one of each that had to change.
    """

    basis: Basis
    nuisances: dict[str, bool]
    channels: dict[str, ChannelYields]
    units: np.ndarray
    points: np.ndarray
    ranges: np.ndarray
    new_names: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def columns(self) -> list[Column]:
        """Each process of each channel."""
        return [
            Column(channel_name, name, process)
            for channel_name, channel in self.channels.items()
            for name, process in channel.processes.items()
        ]

    @property
    def process_names(self) -> list[str]:
        return list(dict.fromkeys(column.process for column in self.columns))

    @property
    def constrained(self) -> list[str]:
        """The nuisances with a constraint."""
        return [name for name, constrained in self.nuisances.items() if constrained]

    @property
    def free(self) -> list[str]:
        """The nuisances without one."""
        return [name for name, constrained in self.nuisances.items() if not constrained]

    @property
    def asymmetric(self) -> list[str]:
        """The normalisations whose factors up and down are not each other's inverse."""
        factors = (item for column in self.columns for item in column.yields.log_factors.items())
        return list(dict.fromkeys(name for name, log_factors in factors if even_part(log_factors)))

    @property
    def counts(self) -> np.ndarray:
        """Those of all channels, (B,)."""
        return np.concatenate([channel.counts for channel in self.channels.values()])

    @property
    def range_by_name(self) -> dict[str, float]:
        return self.basis.point(self.ranges)

    @property
    def term_factors(self) -> list[list[str]]:
        """For each term, the no, one or two coefficients that multiply it."""
        factors: list[list[str]] = [[], *([name] for name in self.basis.names)]
        return [factors[i] + factors[j] for i, j in zip(*self.basis.pairs, strict=True)]

    @property
    def observed(self) -> bool:
        """Whether the counts of all channels are data."""
        return all(channel.observed for channel in self.channels.values())

    @property
    def kind_of_data(self) -> str:
        """As in `observed data`, or `Asimov data in sr and observed data in cr`."""
        channels: dict[str, list[str]] = {}
        for name, channel in self.channels.items():
            channels.setdefault(f"{channel.kind_of_data} data", []).append(name)
        if len(channels) == 1:
            return next(iter(channels))
        return " and ".join(f"{kind} in {', '.join(names)}" for kind, names in channels.items())

    def templates(self) -> Templates:
        """The same model as eftlearn fits it."""
        parameters = [*self.basis.names, *self.nuisances]
        processes = []
        first_bin = 0
        for channel in self.channels.values():
            bins = slice(first_bin, first_bin + channel.size)
            processes += [process.as_process(name, bins, parameters) for name, process in channel.processes.items()]
            first_bin += channel.size
        return Templates(self.basis, np.ones(len(self.basis)), self.nuisances, tuple(processes)).rescaled(self.units)

    def with_channels(self, change: Callable[[ChannelYields], ChannelYields]) -> "AnalysisYields":
        return replace(self, channels={name: change(channel) for name, channel in self.channels.items()})

    def expected_at_sm(self) -> "AnalysisYields":
        """With the Asimov data of the SM in place of its own."""
        return self.with_channels(lambda channel: replace(channel, counts=channel.sm, observed=False))

    def translated(self, translation: LinearMap) -> "AnalysisYields":
        """In the consumer's coefficients."""
        axes = translation.axes(self.basis)
        matrix = self.basis.substitution(axes)
        inverse = np.linalg.pinv(axes)
        ranges = self.ranges @ np.abs(inverse)
        strongest_effect = np.max(np.abs(axes) / self.units, axis=1)
        return replace(
            self.with_channels(lambda channel: channel.substituted(matrix)),
            basis=translation.parameters,
            units=1 / np.where(strongest_effect > 0, strongest_effect, 1),
            points=self.points @ inverse,
            ranges=np.where(ranges > 0, ranges, 1),
        )

    def with_identifiers(self, taken: Iterable[str] = ()) -> "AnalysisYields":
        """With names that are identifiers, and none of those `taken`. No nuisance has the name of a coefficient."""
        taken = list(taken)
        coefficients = identifiers(self.basis.names, "c", taken)
        return self.renamed(
            coefficient=coefficients,
            nuisance=identifiers(self.nuisances, "nu", [*taken, *coefficients.values()]),
            channel=identifiers(self.channels, "ch", taken),
            process=identifiers(self.process_names, "p", taken),
        )

    def renamed(self, **changes: NewNames) -> "AnalysisYields":
        """With other names for some of each kind: `coefficient`, `nuisance`, `channel` or `process`."""
        coefficients = changes.get("coefficient", {})
        nuisances = changes.get("nuisance", {})
        processes = changes.get("process", {})
        channels = {name: channel.renamed(processes, nuisances) for name, channel in self.channels.items()}
        new_names = {kind: _in_succession(self.new_names.get(kind, {}), names) for kind, names in changes.items()}
        return replace(
            self,
            basis=Basis(coefficients.get(name, name) for name in self.basis.names),
            nuisances=_rekeyed(self.nuisances, nuisances),
            channels=_rekeyed(channels, changes.get("channel", {})),
            new_names=self.new_names | new_names,
        )


def channel_yields(binned: Binned, counts: np.ndarray, observed: Collection[str]) -> dict[str, ChannelYields]:
    """From the templates of some bins, and the `counts` in them, (B,), which are data in the `observed` channels."""
    templates = binned.templates.rescaled(np.ones(binned.templates.d))
    channels = {}
    first_bin = 0
    for name, bins in binned.bins.items():
        own_bins = slice(first_bin, first_bin + bins.size)
        processes = {
            process.name: ProcessYields.of(process, templates)
            for process in templates.processes
            if process.bins == own_bins and process.terms.any()
        }
        channels[name] = ChannelYields(processes, counts[own_bins], name in observed, bins.channel.events.luminosity)
        first_bin += bins.size
    return channels


def odd_part(up_and_down: np.ndarray) -> np.ndarray:
    """Of a change that is given at nu = +1 and -1, (2, ...): its slope at nu = 0."""
    return (up_and_down[0] - up_and_down[1]) / 2


def even_part(up_and_down: np.ndarray) -> np.ndarray:
    return (up_and_down[0] + up_and_down[1]) / 2


def _up_and_down(odd: np.ndarray, even: np.ndarray) -> np.ndarray:
    return np.stack([even + odd, even - odd])


def _rekeyed(entries: Mapping[str, T], new_names: NewNames) -> dict[str, T]:
    return {new_names.get(name, name): entry for name, entry in entries.items()}


def _in_succession(earlier: NewNames, later: NewNames) -> dict[str, str]:
    """The last name of all that two renamings change, by its first name."""
    originals = {new: old for old, new in earlier.items()}
    return {**earlier, **{originals.get(old, old): new for old, new in later.items() if old != new}}
