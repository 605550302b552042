"""The checked arrays of an experiment, and the lines and points that are cut from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample, combine, project
from eftlearn.inference.nuisances import Normalisation, Nuisance, Shape
from eftlearn.inference.records import Data

Direction = str | Point
_FB_PER_PB = 1000.0
_CACHED_CELLS = 2e7  # numbers held in the lines that are kept for reuse


class Arrays:
    """Weights and a ratio at a luminosity. The arrays are neither copied nor changed.

    Args:
        basis: The coefficients.
        weights: The terms of each event's weight in pb, (n, T), from events that the ratio was not trained on.
        ratio: The terms of r(x; c) for the same events, (n, T): learned, exact, or from a histogram.
        luminosity: In fb^-1.
        nuisances: Systematic uncertainties, which the likelihood profiles.
        processes: Which events, (n,), belong to each process, as in `{"signal": mask, "ttbar": ~mask}`.
        cross_fitted: Whether each event has also helped to train the ratio of the others. Every pair of events then
            enters twice, which up to doubles the Monte Carlo variance of a change from the SM.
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
        if not (isinstance(luminosity, int | float | np.number) and 0 < luminosity < np.inf):
            raise EftlearnError(f"The luminosity is {luminosity!r}. Give a positive number of fb^-1.")
        self.basis, self.luminosity, self.nuisances = basis, float(luminosity), tuple(nuisances)
        self.weights = self._checked("The weights", weights)
        self.ratio = self._checked_ratio("The ratio", ratio)
        if len(self.ratio) != len(self.weights):
            raise EftlearnError(
                f"There are {len(self.weights)} weights but {len(self.ratio)} ratios. Give both for the same events."
            )
        self.counts_per_pb = _FB_PER_PB * self.luminosity
        self.n_expected = self.counts_per_pb * float(self.weights[:, 0].sum(dtype=np.float64))
        if self.n_expected <= 0:
            raise EftlearnError(f"The SM expects {self.n_expected:.3g} events. Give weights with a positive sum.")
        if not all(isinstance(nuisance, Normalisation | Shape) for nuisance in self.nuisances):
            raise EftlearnError("A nuisance is neither a Normalisation nor a Shape. Give a list of those.")
        if len(set(names := [nuisance.name for nuisance in self.nuisances])) < len(names):
            raise EftlearnError(f"A nuisance is named twice in {', '.join(names)}. Rename one of them.")
        self.shapes = tuple(nuisance for nuisance in self.nuisances if isinstance(nuisance, Shape))
        for shape in self.shapes:
            if len(shape.up) != len(self.weights):
                raise EftlearnError(
                    f"The variation {shape.name!r} has {len(shape.up)} factors for {len(self.weights)} events. "
                    "Give one for each event."
                )
        self.cross_fitted, self.noise_factor = cross_fitted, 2.0 if cross_fitted else 1.0
        everything = {"signal": np.ones(len(self.weights), bool)}
        self.processes = {name: np.asarray(mask, bool) for name, mask in (processes or everything).items()}
        masks = self.processes.values()
        if any(mask.shape != (len(self.weights),) for mask in masks) or np.any(sum(masks) != 1):
            raise EftlearnError("The processes do not share out the events. Mark each event in exactly one of them.")
        for nuisance in self.nuisances:
            if nuisance.process not in (None, *self.processes):
                raise EftlearnError(
                    f"{nuisance.name} acts on the unknown process {nuisance.process!r}. "
                    f"Use one of: {', '.join(self.processes)}."
                )
        self._lines: dict[bytes, ReducedSample] = {}

    def changed(self, **arguments: Any) -> "Arrays":
        """The same events with other values for some of the constructor's arguments."""
        names = "basis", "weights", "ratio", "luminosity", "nuisances", "processes", "cross_fitted"
        return Arrays(**{name: getattr(self, name) for name in names} | arguments)

    def vector(self, direction: Direction) -> np.ndarray:
        """A coefficient's name or a point as an array, (d,), which must not be the SM."""
        return line_vector(self.basis, direction)

    def named(self, u: np.ndarray) -> dict[str, float]:
        """The coefficients of u, (d,), that are not 0."""
        return self.basis.named(u)

    def line(self, u: np.ndarray, data: Data | None = None) -> ReducedSample:
        """The cells of the line t * u. They do not depend on the `data`."""
        key = u.tobytes()
        if key not in self._lines:
            if sum(12 * line.ratio.shape[1] for line in self._lines.values()) > _CACHED_CELLS:
                self._lines.clear()
            self._lines[key] = self._project(u, self.basis.along(u)[:, 1:])
        return self._lines[key]

    def point(self, c: np.ndarray, data: Data | None = None) -> ReducedSample:
        """Fine cells for the single point c, which is t = 1."""
        return self._project(c, self.basis.along(c)[:, 1:].sum(axis=1, keepdims=True))

    def data(self, data: Data | np.ndarray) -> Data:
        """Observed events, checked."""
        data = data if isinstance(data, Data) else Data(data)
        ratio = self._checked_ratio("The ratio of the observed events", data.ratio, least=0)
        counts = None if data.counts is None else np.asarray(data.counts, dtype=np.float64)
        if counts is not None and (counts.shape != (len(ratio),) or not (np.isfinite(counts) & (counts >= 0)).all()):
            raise EftlearnError("The observed counts are not all finite and at least 0. Give one for each event.")
        return with_checked_columns(replace(data, ratio=ratio, counts=counts))

    @cached_property
    def _term_sizes(self) -> np.ndarray:
        return _sizes(self.weights)

    def _project(self, u: np.ndarray, to_ratio: np.ndarray) -> ReducedSample:
        to_counts = self.counts_per_pb * self.basis.along(u)
        line = project(self.weights, to_counts, self.ratio, to_ratio, self.noise_factor)
        if np.count_nonzero(u) > 1:
            sizes = np.sqrt(line.cells.products[[0, 3, 5]].sum(axis=1))
            if (rounding := _is_rounding(sizes, self._term_sizes, to_counts, self.weights.dtype)).any():
                line = project(self.weights, to_counts * ~rounding, self.ratio, to_ratio, self.noise_factor)
        return line

    def _checked(self, what: str, terms: np.ndarray, least: int = 1) -> np.ndarray:
        terms = np.asarray(terms)
        if (
            terms.ndim != 2
            or terms.shape[1] != self.basis.n_terms
            or len(terms) < least
            or terms.dtype.kind not in "fiu"
        ):
            raise EftlearnError(
                f"{what}: an array of shape {terms.shape} is not a polynomial in {', '.join(self.basis.names)}. "
                f"Give {self.basis.n_terms} terms for each event."
            )
        if not np.isfinite(terms.sum(dtype=np.float64)):
            bad = np.count_nonzero(~np.isfinite(terms).all(axis=1))
            raise EftlearnError(f"{what}: NaN or infinite in {bad} of {len(terms)} events. Remove those events.")
        return terms if terms.dtype.kind == "f" else terms.astype(np.float64)

    def _checked_ratio(self, what: str, terms: np.ndarray, least: int = 1) -> np.ndarray:
        terms = self._checked(what, terms, least)
        if np.abs(terms[:, 0] - 1).max(initial=0) > 1e-3:
            raise EftlearnError(f"{what} is not 1 at the SM. Give the terms of r(x; c), whose first term is 1.")
        return terms


def with_checked_columns(events: Data) -> Data:
    """The events with their observables and histograms as arrays, each of which must have a finite row for each."""
    groups = []
    for columns, shape in ((events.observables, (len(events.ratio),)), (events.histograms, (len(events.ratio), 3))):
        groups.append({name: np.asarray(x, dtype=np.float64) for name, x in columns.items()})
        for name, x in groups[-1].items():
            if x.shape != shape or not np.isfinite(x).all():
                raise EftlearnError(f"{name} is not a finite array of shape {shape}. Give it a row for each event.")
    return replace(events, observables=groups[0], histograms=groups[1])


def project_terms(basis: Basis, terms: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Polynomials in c, (n, T), as polynomials in the k numbers y for which c = y @ axes, (k, d)."""
    if np.array_equal(axes, np.eye(len(basis))):
        return terms
    matrix = basis.substitution(axes)
    found = combine(terms, matrix, allocate(len(terms), matrix.shape[1]).T).T
    if np.count_nonzero(axes, axis=1).max() > 1:
        found[:, _is_rounding(_sizes(found), _sizes(terms), matrix, terms.dtype)] = 0
    return found


def _sizes(terms: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("et,et->t", terms, terms, dtype=np.float64))


def _is_rounding(found: np.ndarray, given: np.ndarray, matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Which columns of terms @ matrix cancel but for rounding, as along a flat direction, by the `_sizes` of both."""
    return (found > 0) & (found < 1e3 * np.finfo(dtype).eps * (given @ np.abs(matrix)))


def line_vector(basis: Basis, direction: Direction) -> np.ndarray:
    """A coefficient's name or a point as an array, (d,), which must not be the SM."""
    u = basis.vector(direction if isinstance(direction, Mapping) else {str(direction): 1.0})
    if not u.any():
        raise EftlearnError(f"{basis.point(u)} is the SM itself. Give a coefficient that is not 0.")
    return u


def confidence_level(cl: float) -> float:
    if not (isinstance(cl, float | np.floating) and 0.5 < cl < 1 - 1e-9):
        raise EftlearnError(f"The confidence level is {cl!r}. Give a number between 0.5 and 1, such as 0.95.")
    return float(cl)


def whole_number(value: float, what: str, least: int) -> int:
    """A count, which may be written as 1e4."""
    if not (isinstance(value, int | float | np.number) and value >= least and value % 1 == 0):
        raise EftlearnError(f"{what} is {value!r}. Give a whole number of at least {least}.")
    return int(value)
