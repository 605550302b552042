"""The input of all statistics: simulated events with their weights and a ratio, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError
from eftlearn.inference.arguments import Direction, line_vector
from eftlearn.inference.nuisances import Normalisation, Nuisance, Shape, check_shared_names
from eftlearn.inference.records import Data
from eftlearn.inference.shifts import Shift, ShiftedEvents

_FB_PER_PB = 1000.0
_RATIO_TOLERANCE = 1e-3  # of r(x; 0) = 1: well above rounding, and well below what the wrong array would give
_CROSS_FITTED_NOISE = 2.0


class Simulation:
    """Simulated events at a luminosity. The arrays are neither copied nor changed.

    Args:
        basis: The coefficients.
        weights: The terms of each event's weight in pb, (n, T), from events that the ratio was not trained on.
        ratio: The terms of r(x; c) for the same events, (n, T): learned, exact, or from a histogram.
        luminosity: In fb^-1.
        nuisances: Systematic uncertainties, which the likelihood profiles.
        processes: Which events, (n,), belong to each process, as in `{"signal": mask, "ttbar": ~mask}`.
        cross_fitted: Whether each event has also helped to train the ratio of the others. Every pair of events then
            enters twice, which up to doubles the Monte Carlo variance of a change from the SM.

    Attributes:
        counts_per_pb: Takes a weight to an expected number of events.
        n_expected: The number of events that the SM expects.
        shapes: Those of the nuisances that vary each event's weight.
        shifts: Those whose sides are other events.
        noise_factor: Multiplies the Monte Carlo variance of a change from the SM.
    """

    def __init__(
        self,
        basis: Basis,
        weights: np.ndarray,
        ratio: np.ndarray,
        luminosity: float,
        nuisances: Sequence[Nuisance] = (),
        *,
        processes: Mapping[str, np.ndarray] | None = None,
        cross_fitted: bool = False,
    ) -> None:
        self.basis = basis
        self.luminosity = _checked_luminosity(luminosity)
        self.weights = _checked_terms("The weights", weights, basis)
        self.ratio = _checked_ratio("The ratio", ratio, basis)
        n_events = len(self.weights)
        if len(self.ratio) != n_events:
            raise EftlearnError(
                f"There are {n_events} weights but {len(self.ratio)} ratios. Give both for the same events."
            )

        self.counts_per_pb = _FB_PER_PB * self.luminosity
        self.n_expected = self.counts_per_pb * float(self.weights[:, 0].sum(dtype=np.float64))
        if self.n_expected <= 0:
            raise EftlearnError(f"The SM expects {self.n_expected:.3g} events. Give weights with a positive sum.")

        self.processes = _checked_processes(processes, n_events)
        self.nuisances = _checked_nuisances(tuple(nuisances), list(self.processes), n_events)
        self.shapes = tuple(nuisance for nuisance in self.nuisances if isinstance(nuisance, Shape))
        self.shifts = tuple(nuisance for nuisance in self.nuisances if isinstance(nuisance, Shift))
        for shift in self.shifts:
            self._check_shift(shift)
        self.cross_fitted = cross_fitted
        self.noise_factor = _CROSS_FITTED_NOISE if cross_fitted else 1.0

    def changed(self, **arguments: Any) -> "Simulation":
        """The same events with other values for some of the constructor's arguments."""
        names = ("basis", "weights", "ratio", "luminosity", "nuisances", "processes", "cross_fitted")
        current = {name: getattr(self, name) for name in names}
        return Simulation(**current | arguments)

    def vector(self, direction: Direction) -> np.ndarray:
        """A coefficient's name or a point as an array, (d,), which must not be the SM."""
        return line_vector(self.basis, direction)

    def named(self, u: np.ndarray) -> dict[str, float]:
        """The coefficients of u, (d,), that are not 0."""
        return self.basis.named(u)

    def data(self, data: Data | np.ndarray) -> Data:
        """Observed events, checked."""
        if not isinstance(data, Data):
            data = Data(data)
        ratio = _checked_ratio("The ratio of the observed events", data.ratio, self.basis, fewest_events=0)
        counts = None if data.counts is None else _checked_counts(data.counts, len(ratio))
        return with_checked_columns(replace(data, ratio=ratio, counts=counts))

    def members_at(self, shift: Shift, side: ShiftedEvents) -> dict[str, np.ndarray]:
        """Which events of one side of a shift, (m,), belong to each process that it acts on."""
        if side.processes is None:
            return {shift.process or next(iter(self.processes)): np.ones(len(side.weights), bool)}
        return {name: np.asarray(mask, bool) for name, mask in side.processes.items() if shift.process in (None, name)}

    def shifted_processes(self, shift: Shift) -> list[str]:
        return list(self.members_at(shift, next(iter(shift.sides.values()))))

    def _check_shift(self, shift: Shift) -> None:
        try:
            for side in shift.sides.values():
                self._check_side(side)
                if side.processes is None and shift.process is None and len(self.processes) > 1:
                    raise EftlearnError(f"It could replace any of {', '.join(self.processes)}. Give `processes`.")
                acts_on = self.members_at(shift, side).keys()
                if not acts_on or acts_on != set(self.shifted_processes(shift)) or acts_on - self.processes.keys():
                    raise EftlearnError(
                        f"A side has the processes [{', '.join(acts_on)}]. Give each side the same, and some of: "
                        f"{shift.process or ', '.join(self.processes)}."
                    )
        except EftlearnError as error:
            raise EftlearnError(f"The shift {shift.name!r}: {error}") from None

    def _check_side(self, side: ShiftedEvents) -> None:
        n_events = len(_checked_terms("The weights", side.weights, self.basis))
        if len(_checked_ratio("The ratio", side.seen.ratio, self.basis)) != n_events:
            raise EftlearnError(f"There are {n_events} weights but {len(side.seen.ratio)} ratios. Give both for each.")
        with_checked_columns(side.seen)
        _checked_processes(side.processes, n_events)
        if side.nominal_rows is None:
            return
        rows = side.nominal_rows
        is_a_row_for_each = isinstance(rows, np.ndarray) and rows.shape == (n_events,) and rows.dtype.kind == "i"
        if not (is_a_row_for_each and -1 <= rows.min() <= rows.max() < len(self.weights)):
            raise EftlearnError(
                f"`nominal_rows` is not an array of {n_events} rows among {len(self.weights)} nominal events. Give "
                "one for each event, or -1 for none."
            )


def with_checked_columns(events: Data) -> Data:
    """The events with their observables and histograms as arrays, which must have a finite row for each event."""
    n_events = len(events.ratio)
    observables = _checked_columns(events.observables, (n_events,))
    histograms = _checked_columns(events.histograms, (n_events, 3))
    return replace(events, observables=observables, histograms=histograms)


def _checked_columns(columns: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(column, dtype=np.float64) for name, column in columns.items()}
    for name, array in arrays.items():
        if array.shape != shape or not np.isfinite(array).all():
            raise EftlearnError(f"{name} is not a finite array of shape {shape}. Give it a row for each event.")
    return arrays


def _checked_luminosity(luminosity: float) -> float:
    if not (isinstance(luminosity, int | float | np.number) and 0 < luminosity < np.inf):
        raise EftlearnError(f"The luminosity is {luminosity!r}. Give a positive number of fb^-1.")
    return float(luminosity)


def _checked_terms(what: str, terms: np.ndarray, basis: Basis, fewest_events: int = 1) -> np.ndarray:
    terms = np.asarray(terms)
    has_the_shape = terms.ndim == 2 and terms.shape[1] == basis.n_terms and len(terms) >= fewest_events
    if not has_the_shape or terms.dtype.kind not in "fiu":
        raise EftlearnError(
            f"{what}: an array of shape {terms.shape} is not a polynomial in {', '.join(basis.names)}. "
            f"Give {basis.n_terms} terms for each event."
        )
    if not np.isfinite(terms.sum(dtype=np.float64)):
        n_bad = np.count_nonzero(~np.isfinite(terms).all(axis=1))
        raise EftlearnError(f"{what}: NaN or infinite in {n_bad} of {len(terms)} events. Remove those events.")
    return terms if terms.dtype.kind == "f" else terms.astype(np.float64)


def _checked_ratio(what: str, terms: np.ndarray, basis: Basis, fewest_events: int = 1) -> np.ndarray:
    terms = _checked_terms(what, terms, basis, fewest_events)
    if np.abs(terms[:, 0] - 1).max(initial=0) > _RATIO_TOLERANCE:
        raise EftlearnError(f"{what} is not 1 at the SM. Give the terms of r(x; c), whose first term is 1.")
    return terms


def _checked_counts(counts: np.ndarray, n_events: int) -> np.ndarray:
    counts = np.asarray(counts, dtype=np.float64)
    if counts.shape != (n_events,) or not np.isfinite(counts).all() or (counts < 0).any():
        raise EftlearnError("The observed counts are not all finite and at least 0. Give one for each event.")
    return counts


def _checked_processes(processes: Mapping[str, np.ndarray] | None, n_events: int) -> dict[str, np.ndarray]:
    if not processes:
        return {"signal": np.ones(n_events, bool)}
    masks = {name: np.asarray(mask, bool) for name, mask in processes.items()}
    if any(mask.shape != (n_events,) for mask in masks.values()) or np.any(sum(masks.values()) != 1):
        raise EftlearnError("The processes do not share out the events. Mark each event in exactly one of them.")
    return masks


def _checked_nuisances(nuisances: tuple[Nuisance, ...], processes: list[str], n_events: int) -> tuple[Nuisance, ...]:
    if not all(isinstance(nuisance, Nuisance) for nuisance in nuisances):
        raise EftlearnError("A nuisance is neither a Normalisation nor a Shape nor a Shift. Give a list of those.")
    for nuisance in nuisances:
        if isinstance(nuisance, Shape) and len(nuisance.up) != n_events:
            raise EftlearnError(
                f"The variation {nuisance.name!r} has {len(nuisance.up)} factors for {n_events} events. "
                "Give one for each event."
            )
        if isinstance(nuisance, Normalisation) and nuisance.where is not None and nuisance.where.shape != (n_events,):
            raise EftlearnError(
                f"The normalisation {nuisance.name!r} marks {nuisance.where.size} events, and there are {n_events}. "
                "Give a mark for each event."
            )
        if nuisance.process not in (None, *processes):
            raise EftlearnError(
                f"{nuisance.name} acts on the unknown process {nuisance.process!r}. Use one of: {', '.join(processes)}."
            )
    check_shared_names(nuisances)
    return nuisances
