"""The response a(x) = d log sigma / d nu to a shift, as a smooth function of x.

The networks that learn responses need a factor for each event, and a shifted event has none. For a(x) = theta . phi(x)
with fixed functions phi, the mean squared error over the SM events is, up to a constant,

    J = theta G theta / 2 - theta . D,    G = sum_e w_e phi phi^T,    D = d / d nu of sum_e w_e phi

and D needs only sums over the shifted and the nominal events (Kanamori, Hido and Sugiyama, "A least-squares approach to
direct importance estimation"). The minimum is theta = (G + lambda)^-1 D. The ridge lambda is chosen by fitting one half
of the events and computing J on the other, so noise gives no response.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from eftlearn.common.streaming import gather_columns, row_blocks
from eftlearn.evaluation.shifts.following import UNTESTED
from eftlearn.events.fingerprints import scrambled
from eftlearn.events.sample import EventSample

Columns = Mapping[str, np.ndarray]

_MOST_EVENTS = 200_000  # in D, which bounds the time
_EVENTS_IN_G = 30_000  # plenty for a few hundred functions
_SCORES = np.linspace(-3.5, 3.5, 57)  # each observable is mapped to these quantiles of a unit Gaussian
_STEPS = np.linspace(-3, 3, 9)  # where the steps in each observable stand
_STEP_WIDTH = 0.75  # their distance, so that they overlap
_MIXED_STEPS = 100  # across pairs of observables, for a response that is no sum
_RIDGES = np.logspace(-6, 2, 17)  # in units of the cross section
_LARGEST_SLOPE = 0.9  # so that the factors 1 +- a stay positive


class StepFunctions:
    """phi(x): 1, and the Gaussian score z of each observable, with smooth steps along each z and across pairs."""

    def __init__(self, events: EventSample, names: Sequence[str]) -> None:
        some = gather_columns(events.observables, slice(_EVENTS_IN_G))
        self._quantiles = {name: np.quantile(some[name], ndtr(_SCORES)) for name in names}
        d = len(names)
        rng = np.random.default_rng(0)
        n_mixed = _MIXED_STEPS if d > 1 else 0
        pairs = rng.permuted(np.tile(np.arange(d) < 2, (n_mixed, 1)), axis=1)
        along_axes = np.repeat(np.eye(d), len(_STEPS), axis=0) / _STEP_WIDTH
        self._directions = np.vstack([along_axes, pairs * rng.normal(size=(n_mixed, d))]).astype(np.float32)
        self._offsets = np.append(np.tile(_STEPS, d) / _STEP_WIDTH, rng.normal(size=n_mixed)).astype(np.float32)
        self.size = 1 + d + len(self._offsets)

    def __call__(self, x: Columns, rows: slice) -> np.ndarray:
        """Of some rows of the observables, (n, size)."""
        n = len(next(iter(x.values()))[rows])
        scores = np.empty((n, len(self._quantiles)), np.float32)
        for column, (name, quantiles) in enumerate(self._quantiles.items()):
            scores[:, column] = np.interp(x[name][rows], quantiles, _SCORES)
        steps = np.tanh(scores @ self._directions.T - self._offsets)
        return np.column_stack([np.ones(n), scores, steps])

    def sums(self, x: Columns, weights: np.ndarray) -> np.ndarray:
        """sum_e w_e phi, (k, size), for k sets of `weights`, (k, n)."""
        total = np.zeros((len(weights), self.size))
        for rows in row_blocks(weights.shape[1], self.size):
            total += weights[:, rows] @ self(x, rows)
        return total


@dataclass(frozen=True, eq=False)
class Slope:
    """a(x), as a variation: the factors 1 + a and 1 - a of any events."""

    functions: StepFunctions
    theta: np.ndarray

    def __call__(self, sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
        def of_rows(rows: slice) -> np.ndarray:
            return self.functions(sample.observables, rows) @ self.theta[:, None]

        blocks = [of_rows(rows)[:, 0] for rows in row_blocks(len(sample), self.functions.size)]
        slope = np.concatenate(blocks).clip(-_LARGEST_SLOPE, _LARGEST_SLOPE)
        return 1 + slope, 1 - slope


@dataclass(frozen=True, eq=False)
class Teachers:
    """n events from which the folds learn. A copy has the `fold` and the `key` of its original.

    Attributes:
        fold: Where each event is tested, or `UNTESTED`, (n,). It teaches all other folds.
        key: A whole number for each event, (n,), by which some are chosen, and divided in halves.
        shares: For each fold, the share of such events that teach it, (folds,).
        n_whole: How many such events there are.
    """

    events: EventSample
    fold: np.ndarray
    key: np.ndarray
    shares: np.ndarray
    n_whole: int

    @classmethod
    def of(cls, events: EventSample, fold: np.ndarray, key: np.ndarray, n_folds: int) -> "Teachers":
        n_tested = np.bincount(fold[fold != UNTESTED], minlength=n_folds)
        return cls(events, fold, key, 1 - n_tested / max(len(fold), 1), len(fold))

    def copied(self, copies: EventSample, originals: np.ndarray) -> "Teachers":
        return Teachers(copies, self.fold[originals], self.key[originals], self.shares, self.n_whole)

    def sums(self, functions: StepFunctions) -> np.ndarray:
        """sum_e w_e phi as each half of each fold's teachers estimates it for all events, (folds, 2, size)."""
        stride = 1 + self.n_whole // _MOST_EVENTS
        lot = scrambled(scrambled(self.key.astype(np.uint64))) % np.uint64(2 * stride)
        chosen = np.flatnonzero(lot < 2)
        weights = []
        for number, share in enumerate(self.shares):
            for half in (0, 1):
                teaches = (self.fold[chosen] != number) & (lot[chosen] == half)
                weights.append(teaches * self.events.terms[chosen, 0] * 2 * stride / (share or 1))
        sums = functions.sums(gather_columns(self.events.observables, chosen), np.array(weights))
        return sums.reshape(len(self.shares), 2, functions.size)


class SlopeFitter:
    """It solves for theta with the G of one fold's training events."""

    def __init__(self, functions: StepFunctions, train: EventSample) -> None:
        self._functions = functions
        self._cross_section = train.cross_section()
        phi = functions(train.observables, slice(_EVENTS_IN_G))
        weights = np.abs(train.terms[:_EVENTS_IN_G, 0])  # with their signs, G might not be positive
        sizes, self._axes = np.linalg.eigh(phi.T @ (phi * weights[:, None]) / weights.sum())
        self._sizes = sizes.clip(min=0)

    def fit(self, halves: np.ndarray) -> Slope:
        """From the D of each half of the events, (2, size)."""
        first, second = halves @ self._axes / self._cross_section
        losses = [self._loss(first, second, ridge) + self._loss(second, first, ridge) for ridge in _RIDGES]
        ridge = _RIDGES[np.argmin(losses)]
        return Slope(self._functions, self._axes @ ((first + second) / 2 / (self._sizes + ridge)))

    def _loss(self, fitted: np.ndarray, held_out: np.ndarray, ridge: float) -> float:
        """J. Both D are along the axes of G."""
        theta = fitted / (self._sizes + ridge)
        return float(self._sizes @ theta**2 / 2 - theta @ held_out)
