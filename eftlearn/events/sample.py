"""Events whose weights are quadratic polynomials in the Wilson coefficients."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eftlearn.common.polynomial import Basis, Point
from eftlearn.common.storage import PathLike
from eftlearn.common.streaming import gather, gather_columns, is_on_disk, row_blocks
from eftlearn.errors import EftlearnError, EftlearnWarning, first_few
from eftlearn.events import file
from eftlearn.events.raw import SIGNAL, Weight
from eftlearn.events.strata import calibration_factors, rows_by_stratum, stratified_order
from eftlearn.events.thinning.in_memory import thin_terms
from eftlearn.events.weights.checks.leaks import EVENTS, find_leaks, leak_message
from eftlearn.events.weights.design import design_of
from eftlearn.events.weights.precision import keep_sm_positive, rounding
from eftlearn.events.weights.solver import Solver, apply, for_speed


@dataclass(frozen=True, eq=False, repr=False)
class EventSample:
    """n events. Their weights, in pb, sum to the cross section at every point.

    The arrays are NumPy's. Those that do not fit in memory are backed by a scratch file: see `eftlearn.streaming`.

    Attributes:
        observables: x, a column (n,) for each name.
        terms: The polynomial w(c) of each event, (n, T), in the order of `basis`.
        coefficients: The names of the Wilson coefficients.
        variations: Scale, PDF and other alternative weights, each as a factor (n,) on the nominal weight.
        exact: The terms of the true ratio r(x; c), (n, T), where a generator knows it.
        metadata: JSON data. `features` suggests network inputs, and `warnings` lists what the reader found suspect.
        process: The position in `processes` of each event's process, (n,). None if all belong to the first.
        processes: The names of the processes, such as the signal and its backgrounds.
        stratum: The number of each event's slice, or of its file among those that were added, (n,). Each slice of each
            process keeps its own cross section in `part` and `split`. None if no process has several.
    """

    observables: dict[str, np.ndarray]
    terms: np.ndarray
    coefficients: tuple[str, ...]
    variations: dict[str, np.ndarray] = field(default_factory=dict)
    exact: np.ndarray | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    process: np.ndarray | None = None
    processes: tuple[str, ...] = (SIGNAL,)
    stratum: np.ndarray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", tuple(self.coefficients))
        shape = (len(self.terms), self.basis.n_terms)
        object.__setattr__(self, "terms", _checked("The weight polynomial", self.terms, shape))
        if self.exact is not None:
            object.__setattr__(self, "exact", _checked("The exact ratio", self.exact, shape))
        for group in ("observables", "variations"):
            columns = {
                str(name): _checked(f"The {group[:-1]} {name!r}", values, shape[:1])
                for name, values in getattr(self, group).items()
            }
            object.__setattr__(self, group, columns)
        object.__setattr__(self, "processes", tuple(self.processes))
        if not self.processes or len(set(self.processes)) < len(self.processes):
            raise EftlearnError(f"The processes are {self.processes}. Give at least one name, and each name once.")
        if self.process is not None:
            object.__setattr__(self, "process", _checked_process(self.process, len(self), self.processes))
        if self.stratum is not None:
            object.__setattr__(self, "stratum", _checked_stratum(self.stratum, len(self)))

    @classmethod
    def from_points(
        cls, observables: Mapping[str, ArrayLike], weights: ArrayLike, points: Sequence[Point], tolerance: float = 1e-3
    ) -> "EventSample":
        """Fit each event's polynomial to its `weights`, (n, k), at k points.

        `metadata["residual"]` is the mean misfit over the mean weight. Above `tolerance` the weights are refused.

        >>> sample = EventSample.from_points({"pt": [250.0]}, [[2, 3, 1.5]], [{}, {"cW": 1}, {"cW": -1}])
        >>> sample.terms.round(6).tolist()
        [[2.0, 0.75, 0.25]]
        """
        basis = Basis.of_points(points)
        weights = _checked("The weight array", weights, (len(np.atleast_1d(weights)), len(points)))
        terms, residual = _fitted_terms(basis, weights, points, tolerance)
        columns = {name: np.asarray(x) for name, x in observables.items()}
        sample = cls(columns, terms, basis.names, metadata={"residual": residual})
        if leaks := find_leaks(sample.observables, sample.terms, basis, points):
            sample.metadata["leaks"] = leaks
            text = f"The observable {leak_message(leaks, leaks)}. As an input that leaks the answer."
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        return sample

    @classmethod
    def load(cls, path: PathLike) -> "EventSample":
        """Open a file written by `save`."""
        return cls(**file.read(path))

    def save(self, path: PathLike) -> None:
        """Write the versioned HDF5 event file."""
        file.write(vars(self), path)

    def __len__(self) -> int:
        return len(self.terms)

    def __repr__(self) -> str:
        return (
            f"EventSample({len(self)} events, coefficients {self.coefficients}, observables {tuple(self.observables)})"
        )

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.coefficients)

    def totals(self) -> np.ndarray:
        """The terms of the cross section in pb, (T,). A sample that another process has handed over knows them."""
        return np.array(vars(self)["_totals"]) if "_totals" in vars(self) else self.terms.sum(axis=0)

    @property
    def nbytes(self) -> int:
        """The size of all its arrays."""
        arrays = [self.terms, self.exact, self.process, self.stratum]
        arrays += [*self.observables.values(), *self.variations.values()]
        return sum(array.nbytes for array in arrays if array is not None)

    def unchecked(self, **changes: Any) -> "EventSample":
        """`dataclasses.replace` without its pass over the events, for fields that are known to be sound."""
        sample = object.__new__(type(self))
        vars(sample).update({entry.name: getattr(self, entry.name) for entry in fields(self)}, **changes)
        vars(sample).update(observables=dict(sample.observables), variations=dict(sample.variations))
        return sample

    def weights(self, point: Point | None = None) -> np.ndarray:
        """w(c) in pb, (n,). The default point is the SM."""
        return self.terms[:, 0].copy() if point is None else self.basis.evaluate(self.terms, point)

    def cross_section(self, point: Point | None = None) -> float:
        """sigma(c) in pb."""
        return float(self.weights(point).sum())

    def process_indices(self) -> np.ndarray:
        """The position in `processes` of each event's process, (n,), also where `process` is None."""
        return np.zeros(len(self), np.int32) if self.process is None else self.process

    def strata(self) -> np.ndarray:
        """A number for each event, (n,), counted from 0, that is shared by the events of one slice of one process."""
        if self.process is None and self.stratum is None:
            return np.zeros(len(self), np.int32)
        slices = 0 if self.stratum is None else self.stratum.astype(np.int64)
        pairs = slices * len(self.processes) + self.process_indices()
        return np.unique(pairs, return_inverse=True)[1]

    def process_cross_sections(self, point: Point | None = None) -> dict[str, float]:
        """sigma(c) of each process, in pb."""
        sums = np.bincount(self.process_indices(), self.weights(point), len(self.processes))
        return dict(zip(self.processes, sums.tolist(), strict=True))

    def effective_size(self) -> float:
        """(sum w)^2 / sum w^2 at the SM: as many equal weights measure the rate equally well."""
        sm = self.weights()
        return float(sm.sum() ** 2 / max(sm @ sm, 1e-300))

    def quiet_terms(self) -> np.ndarray:
        """Weights for limits: where the ratio is known, w(0) times it, which has their mean and far less noise."""
        return self.terms if self.exact is None else gather(self.exact, scale=self.terms[:, :1])

    def refuse_leaks(self, inputs: Iterable[str]) -> None:
        """Stop if one of the observables `inputs` is a weight by its values: a network would read the answer off it."""
        inputs = [name for name in inputs if name in self.observables]
        leaks = dict(self.metadata.get("leaks", {}))
        # A k-factor may make the weights follow a good observable. The reader has searched before it was applied.
        if not self.metadata.get("k_factor_varies"):
            leaks = self._search_for_leaks(inputs) | leaks
        if used := [name for name in inputs if name in leaks]:
            raise EftlearnError(
                f"{self.metadata.get('source', 'The sample')}: the input {leak_message(leaks, used)}. Data have no "
                "weights, so limits learned from one would be false. Leave it out of the observables or the features."
            )

    def _search_for_leaks(self, inputs: Sequence[str]) -> dict[str, str]:
        """Among the first events of each process."""
        leaks: dict[str, str] = {}
        process = self.process_indices()
        for index in np.unique(process):
            some = self.select(np.flatnonzero(process == index)[:EVENTS])
            leaks = find_leaks({name: some.observables[name] for name in inputs}, some.terms, self.basis) | leaks
        return leaks

    def select(self, rows: np.ndarray | slice, scale: float | np.ndarray = 1.0) -> "EventSample":
        """Some of the events, with their weights multiplied by `scale`. With the default this is a cut.

        The scale is one number, or a column (m, 1) for the m events. The terms are a copy. Only an unscaled slice of a
        sample too large for memory has a read-only view instead.
        """
        if not np.isfinite(scale).all():
            raise EftlearnError(f"The scale of the weights is {scale}. Give a finite number.")
        return self.unchecked(
            observables=gather_columns(self.observables, rows),
            terms=_rows_of(self.terms, rows, scale),
            variations=gather_columns(self.variations, rows),
            exact=None if self.exact is None else _rows_of(self.exact, rows, 1.0),
            process=None if self.process is None else self.process[rows],
            stratum=None if self.stratum is None else self.stratum[rows],
        )

    def part(self, rows: np.ndarray | slice) -> "EventSample":
        """A random subset of the events, in which each slice of each process keeps its SM cross section."""
        sm_weights = self.terms[:, 0]
        kept_weights = sm_weights[rows]
        if not (sm_weights.sum() > 0 and len(kept_weights)):
            raise EftlearnError(
                f"A part of the {len(self)} events has no positive SM cross section. Use more events, and check "
                "that the weights include the SM."
            )
        strata = self.strata()
        sizes = np.bincount(strata)
        cross_sections = np.bincount(strata, sm_weights) if len(sizes) > 1 else [sm_weights.sum()]
        factors = np.empty(len(kept_weights))
        for number, own in enumerate(rows_by_stratum(strata[rows], len(sizes))):
            calibrated = calibration_factors(kept_weights[own], sizes[number], cross_sections[number])
            if calibrated is None:
                self._warn_of_thin_stratum(strata == number, len(own))
            factors[own] = sizes[number] / max(len(own), 1) if calibrated is None else calibrated
        return self.select(rows, factors[:, None])

    def split(self, sizes: Sequence[int], seed: int = 0) -> list["EventSample"]:
        """Disjoint random parts of the given sizes. Each has its share of every slice of every process: see `part`."""
        if sum(sizes) > len(self):
            raise EftlearnError(f"{sum(sizes)} events are asked for, but there are {len(self)}. Ask for fewer.")
        shuffled = np.random.default_rng(seed).permutation(len(self))
        order = shuffled[stratified_order(self.strata()[shuffled], sizes)]
        return [self.part(rows) for rows in np.split(order, np.cumsum(sizes))[:-1]]

    def thin(self, n: int, seed: int = 0) -> "EventSample":
        """About n events, each kept with a probability that follows its information, and with its terms divided by it.

        Each slice of each process keeps its cross section at every point. `metadata["thinning"]` has the gain that is
        expected for each term, over as many events taken at random. See docs/thinning.md.
        """
        thinned = thin_terms(self.terms, self.strata(), self.basis, n, seed)
        sample = self.select(thinned.rows, thinned.factors[:, None])
        return sample.unchecked(metadata={**self.metadata, "thinning": asdict(thinned.summary)})

    def _warn_of_thin_stratum(self, members: np.ndarray, n_kept: int) -> None:
        process = self.process_indices()[np.argmax(members)]
        is_whole_process = members.sum() == np.count_nonzero(self.process_indices() == process)
        which = "the process" if is_whole_process else "a slice of the process"
        text = (
            f"{self.metadata.get('source', 'The sample')}: {which} {self.processes[process]} has too few events "
            f"({members.sum()}), and a part with {n_kept} of them cannot keep its cross section of "
            f"{self.terms[members, 0].sum():.3g} pb. Limits that are set on such a part are wrong where it matters. "
            "Simulate more of these events."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=3)

    def restrict(self, coefficients: Iterable[str]) -> "EventSample":
        """The same events with only these coefficients; the others are 0."""
        part = self.basis.subset(coefficients)
        if part == self.basis:
            return self
        columns = self.basis.columns(part)
        exact = None if self.exact is None else gather(self.exact, columns=columns)
        return self.unchecked(terms=gather(self.terms, columns=columns), coefficients=part.names, exact=exact)


def _fitted_terms(
    basis: Basis, weights: np.ndarray, points: Sequence[Point], tolerance: float
) -> tuple[np.ndarray, float]:
    """The terms, (n, T), of the `weights`, (n, k), at k points, and the mean misfit over the mean weight."""
    design = design_of(basis, [Weight("", basis.point(basis.vector(point))) for point in points])
    solver = Solver(basis, design)
    if not solver.determined.all():
        missing = first_few(np.array(basis.labels)[~solver.determined])
        raise EftlearnError(f"The {len(points)} points do not determine the terms {missing}. Add points.")
    total_size = np.abs(weights).max(axis=1).sum()
    residual = float(solver.misfit(weights).sum() / (total_size or 1))
    if residual > tolerance:
        raise EftlearnError(
            f"The weights are not quadratic in the coefficients: the fit misses them by {residual:.2g} on average. "
            "Check that the points match the columns, or raise the tolerance."
        )
    terms = apply(for_speed(solver.inverse), weights)
    sm_contributions = apply(abs(solver.inverse[[0]]), np.abs(weights))
    keep_sm_positive(terms, weights, sm_contributions[:, 0], rounding(weights))
    return terms, residual


def _rows_of(table: np.ndarray, rows: np.ndarray | slice, scale: float | np.ndarray) -> np.ndarray:
    if not (is_on_disk(table) and isinstance(rows, slice) and np.all(scale == 1)):
        return gather(table, rows, scale=scale)
    view = table[rows]
    view.flags.writeable = False
    return view


def _checked_stratum(values: ArrayLike, n: int) -> np.ndarray:
    numbers = np.asarray(values)
    if numbers.shape != (n,) or (n and (numbers.dtype.kind not in "iub" or numbers.min() < 0)):
        raise EftlearnError(f"The stratum of each of the {n} events must be a number. Give an integer of 0 or more.")
    return numbers.astype(np.int32, copy=False)


def _checked_process(values: ArrayLike, n: int, names: tuple[str, ...]) -> np.ndarray:
    index = np.asarray(values)
    if index.shape != (n,) or (n and (index.dtype.kind not in "iub" or index.min() < 0 or index.max() >= len(names))):
        raise EftlearnError(
            f"The process of each of the {n} events must be a position in {names}. "
            f"Give one integer from 0 to {len(names) - 1} for each event."
        )
    return index.astype(np.int32, copy=False)


def _checked(what: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise EftlearnError(f"{what} is not an array of numbers. Give one number for each event.") from None
    if array.shape != shape:
        raise EftlearnError(f"{what} has the shape {array.shape}. Give it the shape {shape}, a row for each event.")
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(array.sum()):  # which, unlike a test of each number, takes no memory
            return array
    table = array.reshape(len(array), -1)
    finite = np.concatenate([np.isfinite(table[rows]).all(axis=1) for rows in row_blocks(*table.shape)])
    if len(bad := np.flatnonzero(~finite)):
        raise EftlearnError(
            f"{what} is NaN or infinite in {len(bad)} of {len(array)} events, first in event {bad[0] + 1}. "
            "Remove those events or give them a value."
        )
    return array
