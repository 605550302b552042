"""What every format is written from: the joint bins of a likelihood as plain arrays, in events.

    N_b(c, nu) = sum_p exp(sum_j s_pj nu_j) [Y_pb + sum_k shift_pkb(nu_k)] . m(c)

m(c) are the T monomials of the coefficients in their own units. Shifts are interpolated by HistFactory's code 4p.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.export.names import identifiers
from eftlearn.inference.likelihood.combination import Binned
from eftlearn.inference.linear_map import LinearMap


@dataclass(frozen=True, eq=False)
class ProcessYields:
    """One process in the B bins of a channel.

    Attributes:
        terms: Y, (B, T).
        shifts: For each shape nuisance, the change of Y at nu = +1 and -1, (2, B, T).
        log_sizes: s, for each normalisation nuisance.
        noise: F, (B, R, T), such that the Monte Carlo variance of a yield is |F m(c)|^2.
    """

    terms: np.ndarray
    shifts: dict[str, np.ndarray]
    log_sizes: dict[str, float]
    noise: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """Of the SM yields, (B,)."""
        return np.sum(self.noise[:, :, 0] ** 2, axis=1)

    def slope(self, nuisance: str) -> np.ndarray:
        """dY / dnu at nu = 0, (B, T)."""
        up, down = self.shifts.get(nuisance, (0, 0))
        return (up - down) / 2 + self.log_sizes.get(nuisance, 0) * self.terms


@dataclass(frozen=True, eq=False)
class ChannelYields:
    """The processes of a channel, its observed or Asimov `counts`, (B,), and its luminosity in fb^-1."""

    processes: dict[str, ProcessYields]
    counts: np.ndarray
    luminosity: float

    @property
    def size(self) -> int:
        """B."""
        return len(self.counts)

    @property
    def terms(self) -> np.ndarray:
        """Of all processes together, (B, T)."""
        return np.sum([process.terms for process in self.processes.values()], axis=0)

    @property
    def variance(self) -> np.ndarray:
        """Of the total SM yields, (B,)."""
        return np.sum([process.variance for process in self.processes.values()], axis=0)

    def slope(self, nuisance: str) -> np.ndarray:
        """The derivative of `terms` at nu = 0, (B, T)."""
        return np.sum([process.slope(nuisance) for process in self.processes.values()], axis=0)


@dataclass(frozen=True, eq=False)
class Yields:
    """All channels.

    Attributes:
        nuisances: Whether each has a unit Gaussian constraint.
        points: Some that span what the data allow, individually and profiled, (K, d).
        ranges: How far from 0 a fit must let each coefficient go, (d,).
        observed: Whether the counts are data.
        renamed: For each kind of name, the new one of each that had to change.
    """

    basis: Basis
    nuisances: dict[str, bool]
    channels: dict[str, ChannelYields]
    points: np.ndarray
    ranges: np.ndarray
    observed: bool
    renamed: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, binned: Binned, counts: np.ndarray, points: np.ndarray, ranges: np.ndarray, observed: bool) -> "Yields":
        """From the templates of some bins, and the counts in all of them."""
        templates, channels, first = binned.templates.rescaled(np.ones(binned.templates.d)), {}, 0
        names, n_terms = [*templates.basis.names, *templates.nuisances], templates.basis.n_terms
        for channel, bins in binned.bins.items():
            processes = {}
            for one in (one for one in templates.processes if one.bins.start == first and one.terms.any()):
                odd, even = np.split(one.terms[1:], 2)
                shifts = {names[k]: np.stack([b + a, b - a]) for k, a, b in zip(one.shapes, odd, even, strict=True)}
                sizes = {names[k]: float(one.log_sizes[k]) for k in np.flatnonzero(one.log_sizes)}
                processes[one.name] = ProcessYields(one.terms[0], shifts, sizes, one.noise[:, :, :n_terms])
            channels[channel] = ChannelYields(
                processes, counts[first : first + bins.size], bins.channel.events.luminosity
            )
            first += bins.size
        return cls(templates.basis, dict(templates.nuisances), channels, points, ranges, observed)

    def processes(self) -> Iterator[tuple[str, str, ProcessYields]]:
        """Each process of each channel, after the names of both."""
        for channel, own in self.channels.items():
            for name, process in own.processes.items():
                yield channel, name, process

    @property
    def free(self) -> list[str]:
        """The nuisances without a constraint."""
        return [name for name, constrained in self.nuisances.items() if not constrained]

    def translated(self, translation: LinearMap) -> "Yields":
        """In the consumer's coefficients."""
        basis, axes = translation.parameters, translation.axes(self.basis)
        matrix = self.basis.substitution(axes)

        def mapped(one: ProcessYields) -> ProcessYields:
            shifts = {name: shift @ matrix for name, shift in one.shifts.items()}
            return ProcessYields(one.terms @ matrix, shifts, one.log_sizes, one.noise @ matrix)

        channels = {
            name: replace(channel, processes={key: mapped(one) for key, one in channel.processes.items()})
            for name, channel in self.channels.items()
        }
        inverse = np.linalg.pinv(axes)
        points, ranges = self.points @ inverse, self.ranges @ np.abs(inverse)
        return replace(self, basis=basis, channels=channels, points=points, ranges=np.where(ranges > 0, ranges, 1))

    def with_identifiers(self, taken: Iterable[str] = ()) -> "Yields":
        """With names that are identifiers, and none of those `taken`. No nuisance has the name of a coefficient."""
        taken = list(taken)
        coefficients = identifiers(self.basis.names, "c", taken)
        return self.named(
            coefficient=coefficients,
            nuisance=identifiers(self.nuisances, "nu", [*taken, *coefficients.values()]),
            channel=identifiers(self.channels, "ch", taken),
            process=identifiers(dict.fromkeys(name for _, name, _ in self.processes()), "p", taken),
        )

    def named(self, **changes: Mapping[str, str]) -> "Yields":
        """With other names for some of each kind: `coefficient`, `nuisance`, `channel` or `process`."""

        def keyed(kind: str, entries: Mapping[str, object]) -> dict:
            return {changes.get(kind, {}).get(name, name): entry for name, entry in entries.items()}

        def process(one: ProcessYields) -> ProcessYields:
            return replace(one, shifts=keyed("nuisance", one.shifts), log_sizes=keyed("nuisance", one.log_sizes))

        channels = {
            name: replace(own, processes=keyed("process", {key: process(one) for key, one in own.processes.items()}))
            for name, own in self.channels.items()
        }
        renamed = dict(self.renamed)
        for kind, names in changes.items():
            first = {new: old for old, new in renamed.get(kind, {}).items()}
            renamed[kind] = renamed.get(kind, {}) | {first.get(a, a): b for a, b in names.items() if a != b}
        basis, nuisances = (
            Basis(keyed("coefficient", dict.fromkeys(self.basis.names))),
            keyed("nuisance", self.nuisances),
        )
        return replace(self, basis=basis, nuisances=nuisances, channels=keyed("channel", channels), renamed=renamed)
