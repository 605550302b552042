"""The templates of a `Shift`: the yields of other events in the nominal bins, less the nominal yields.

Such a difference is a sum over events, D = sum_e d_e, where d_e is what an event's shifted copy adds to each bin less
what the nominal event adds. So its Monte Carlo covariance is sum_e d_e d_e^T. A copy that keeps its bin and its weight
adds nothing, while in independent samples every event adds its squared weight.

The data would measure the nuisance by that noise, so D is smoothed and pruned. In units of the Poisson errors it is
split into three orthogonal parts:

    signal-like     what a coefficient changes near its limit, and the rate if a normalisation can absorb that
    smooth          the rate, the process itself, and the learned response to the shift
    the rest

The last two can only constrain the nuisance. Each loses the mean of its noise, and counts as 0 unless it clearly stands
above that. The first widens the limits, and is kept whole, unless no part of the shift can be told from noise.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from eftlearn.common.polynomial import Basis
from eftlearn.inference.likelihood.binning.bins import Placement
from eftlearn.inference.likelihood.binning.clusters import cell_sums
from eftlearn.inference.likelihood.binning.probes import rough_reach
from eftlearn.inference.likelihood.noise import fraction_not_noise
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.likelihood.templates import Process
from eftlearn.inference.nuisances import Normalisation
from eftlearn.inference.shifts import Shift, ShiftedEvents

_PRUNING_LEVEL = 0.01  # far laxer than the test for a constraint, since it is safer to keep a shift than to drop it
_SAME_DIRECTION = 0.03  # unit vectors that differ by less than this span one direction, not two
_COULD_MATTER = 0.2  # in Poisson variances: a signal-like effect of this size widens a limit by a tenth


class Smoothed(NamedTuple):
    """A difference without its noise, (p,), and whether pruning it may have hidden an effect that matters."""

    values: np.ndarray
    doubtful: bool


class EventSums(NamedTuple):
    """What each of m events adds to p sums, (m, p), and the row of its nominal event, if it is known, (m,)."""

    contributions: sparse.csr_array
    nominal_rows: np.ndarray | None = None


def without_noise(difference: sparse.csr_array, signal_like: np.ndarray, smooth: np.ndarray) -> Smoothed:
    """D from the d_e, (events, p). All are in units of the Poisson errors, as are the directions, each (p, k)."""
    total = difference.sum(axis=0)
    covariance = (difference.T @ difference).toarray()
    signal_basis = _orthonormal(smooth[:, :0], signal_like)
    smooth_basis = _orthonormal(signal_basis, smooth)
    rest_basis = linalg.null_space(np.hstack([signal_basis, smooth_basis, np.zeros((len(total), 1))]).T)
    signal, *others = (_Part.of(basis, total, covariance) for basis in (signal_basis, smooth_basis, rest_basis))
    constraining = sum(part.values * np.sqrt(part.fraction_not_noise) for part in others)
    if np.any(constraining) or signal.p_value < _PRUNING_LEVEL:
        return Smoothed(signal.values + constraining, doubtful=False)
    return Smoothed(np.zeros_like(total), doubtful=signal.noise > _COULD_MATTER)


def differences(nominal: sparse.csr_array, sides: dict[int, EventSums]) -> dict[int, sparse.csr_array]:
    """The d_e of each side. Their rows are the n `nominal` events, (n, p), and then each side's events without one."""
    n_rows = nominal.shape[0] + sum(side.contributions.shape[0] for side in sides.values())

    def in_rows(contributions: sparse.csr_array, rows: np.ndarray) -> sparse.csr_array:
        return _indicator(rows, n_rows).T @ contributions

    padded_nominal = in_rows(nominal, np.arange(nominal.shape[0]))
    first_free_row = nominal.shape[0]
    found = {}
    for nu, side in sides.items():
        rows = first_free_row + np.arange(side.contributions.shape[0])
        first_free_row += len(rows)
        if side.nominal_rows is not None:
            rows = np.where(side.nominal_rows >= 0, side.nominal_rows, rows)
        found[nu] = sparse.csr_array(in_rows(side.contributions, rows) - padded_nominal)
    return found


def odd_part(by_side: dict[int, Any]) -> Any:
    """The slope by nu, from the differences at nu = +1, -1 or both."""
    return sum(nu * difference for nu, difference in by_side.items()) / len(by_side)


@dataclass(frozen=True, eq=False)
class _Part:
    """The projection of D on a subspace, (p,), with the mean and the degrees of freedom of its squared `noise`."""

    values: np.ndarray
    noise: float
    dof: float

    @classmethod
    def of(cls, basis: np.ndarray, total: np.ndarray, covariance: np.ndarray) -> "_Part":
        projected = basis.T @ covariance @ basis
        noise = max(float(np.trace(projected)), 0)
        dof = max(noise**2 / np.sum(projected**2), 1) if noise else 1  # Satterthwaite's
        return cls(basis @ (basis.T @ total), noise, dof)

    @property
    def fraction_not_noise(self) -> float:
        return float(fraction_not_noise(self.values @ self.values, self.noise, self.dof))

    @property
    def p_value(self) -> float:
        if not self.noise:
            return 0.0
        return float(special.chdtrc(self.dof, self.dof * (self.values @ self.values) / self.noise))


class _Placed(NamedTuple):
    """m events after the cuts: the terms of their `weights`, (m, T), and their `bins`, (m,)."""

    weights: np.ndarray
    bins: np.ndarray

    def sums(self, members: np.ndarray, n_bins: int) -> np.ndarray:
        """The terms in each bin, (B, T), of the events that are marked in `members`, (m,)."""
        with_a_bin_for_the_others = np.where(members, self.bins, n_bins)
        return cell_sums(with_a_bin_for_the_others, n_bins + 1, self.weights)[:n_bins]


class _Nominal(NamedTuple):
    """A whole process, and the `terms` of its yields, (B, T)."""

    name: str
    terms: np.ndarray


class ShiftFiller:
    """Adds a channel's shifts to its `processes`, which hold the nominal events in the B bins of a `placement`.

    Attributes:
        doubtful: The shifts that were pruned although an effect of the size of their noise would matter.
    """

    def __init__(self, placement: Placement, target: Target, processes: list[Process]) -> None:
        self.bins = placement.bins
        self.channel = channel = placement.bins.channel
        self.target = channel.unmapped(target)
        self.event_bins = placement.event_bins
        self.processes = processes
        self.doubtful: list[str] = []
        total = np.sum([process.terms[0] for process in processes], axis=0)
        self.poisson_errors = np.sqrt(total[:, 0])
        self.signal_like = _changes_near_the_limits(target.basis, total) / self.poisson_errors[:, None]
        if any(isinstance(nuisance, Normalisation) for nuisance in channel.events.nuisances):
            self.signal_like = np.column_stack([self.signal_like, self.poisson_errors])

    def add(self, shift: Shift, place: int) -> None:
        """To the processes that it acts on. Its nuisance has this `place` in theta."""
        sides = {nu: self._placed(side) for nu, side in shift.sides.items()}
        for name in self.channel.events.shifted_processes(shift):
            numbers = [number for number, part in enumerate(self.processes) if (part.part_of or part.name) == name]
            nominal = np.array([self.processes[number].terms[0] for number in numbers])
            templates = self._templates(shift, sides, _Nominal(name, nominal.sum(axis=0)))
            for number, share in zip(numbers, _shares(nominal[:, :, 0]), strict=True):
                self.processes[number] = _with_shape(self.processes[number], templates * share[:, None], place)

    def _placed(self, side: ShiftedEvents) -> _Placed:
        weights = self.channel.weights_after_cuts(self.target, side.weights, side.seen)
        return _Placed(weights, self.bins.labels[self.bins.cells(side.seen)])

    def _templates(self, shift: Shift, sides: dict[int, _Placed], process: _Nominal) -> np.ndarray:
        """The odd and the even part, (2, B, T)."""
        events = self.channel.events
        terms = {}
        sm = {}
        for nu, side in shift.sides.items():
            members = events.members_at(shift, side)[process.name]
            terms[nu] = events.counts_per_pb * sides[nu].sums(members, self.bins.size) - process.terms
            contributions = self._in_poisson_errors(sides[nu].weights[:, 0] * members, sides[nu].bins)
            sm[nu] = EventSums(contributions, side.nominal_rows)
        nominal = self._in_poisson_errors(self.channel.sm * events.processes[process.name], self.event_bins)
        by_event = differences(nominal, sm)
        odd = self._smoothed(shift, process, odd_part(terms), odd_part(by_event))
        if len(sides) == 1:
            return np.array([odd, np.zeros_like(odd)])
        even = self._smoothed(shift, process, (terms[1] + terms[-1]) / 2, (by_event[1] + by_event[-1]) / 2)
        return np.array([odd, even])

    def _in_poisson_errors(self, sm: np.ndarray, bins: np.ndarray) -> sparse.csr_array:
        """What events with these `sm` weights and `bins`, each (m,), add to each bin, (m, B)."""
        return _indicator(bins, self.bins.size, self.channel.events.counts_per_pb * sm / self.poisson_errors[bins])

    def _smoothed(self, shift: Shift, process: _Nominal, terms: np.ndarray, by_event: sparse.csr_array) -> np.ndarray:
        """The `terms` of a difference, (B, T), without the noise of their SM part, which is `by_event`.

        An event that changes its bin takes all its terms along, so all are corrected by the same part of the process.
        """
        smoothed = without_noise(by_event, self.signal_like, self._smooth_directions(shift, process))
        if smoothed.doubtful and shift.name not in self.doubtful:
            self.doubtful.append(shift.name)
        sm = smoothed.values * self.poisson_errors
        nominal = process.terms
        correction = np.divide(sm - terms[:, 0], nominal[:, 0], out=np.zeros(len(sm)), where=nominal[:, 0] > 0)
        corrected = terms + np.clip(correction, -1, 1)[:, None] * nominal
        corrected[:, 0] = sm
        return corrected

    def _smooth_directions(self, shift: Shift, process: _Nominal) -> np.ndarray:
        channel = self.channel
        response = channel.seen.observables.get(shift.name, 1.0)
        learned = np.bincount(self.event_bins, channel.sm * response, self.bins.size)
        yields = np.column_stack([self.poisson_errors**2, process.terms[:, 0], learned])
        return yields / self.poisson_errors[:, None]


def _shares(sm: np.ndarray) -> np.ndarray:
    """How a shift is shared in each bin among the k parts of a process with these SM yields. Both are (k, B)."""
    sizes = np.abs(sm)
    return np.divide(sizes, sizes.sum(axis=0), out=np.full(sm.shape, 1 / len(sm)), where=sizes.any(axis=0))


def _with_shape(process: Process, templates: np.ndarray, place: int) -> Process:
    """With one more odd and even part, (2, B, T), for the nuisance at this `place` in theta."""
    odd, even = np.split(templates, 2)
    first_even = 1 + len(process.shapes)
    terms = np.concatenate([process.terms[:first_even], odd, process.terms[first_even:], even])
    return replace(process, terms=terms, shapes=np.append(process.shapes, place))


def _changes_near_the_limits(basis: Basis, yields: np.ndarray) -> np.ndarray:
    """The change of the `yields`, (B, T), at the rough limits of each coefficient that has any, (B, k)."""
    sm = yields[:, :1]
    changes = [sm[:, :0]]
    for name in basis.names:
        _, linear, quadratic = np.split(yields[:, basis.axis(name)], 3, axis=1)
        for sign in (1, -1):
            (reach,) = rough_reach(sm[:, 0], sign * linear / sm, quadratic / sm)
            if np.isfinite(reach):
                changes.append(sign * reach * linear + reach**2 * quadratic)
    return np.hstack(changes)


def _orthonormal(known: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """A basis, (p, k), of what the `directions` add to the span of the orthonormal columns of `known`."""
    lengths = np.linalg.norm(directions, axis=0)
    units = directions[:, lengths > 0] / lengths[lengths > 0]
    vectors, sizes, _ = np.linalg.svd(units - known @ (known.T @ units), full_matrices=False)
    return vectors[:, sizes > _SAME_DIRECTION]


def _indicator(columns: np.ndarray, n_columns: int, values: np.ndarray | None = None) -> sparse.csr_array:
    """A matrix, (m, n_columns), with one entry in each row: 1, or one of the `values`, (m,)."""
    m = len(columns)
    return sparse.csr_array((np.ones(m) if values is None else values, columns, np.arange(m + 1)), (m, n_columns))
