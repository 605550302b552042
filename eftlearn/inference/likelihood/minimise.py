"""Many fits at once, by the Levenberg-Marquardt method.

Each fit repeats the step

    (H + lambda) step = -g

in its free parameters, where g and H are the gradient and the Hessian of -log L. A step that lowers -log L is taken.
The damping lambda falls when the step gains what H promised, and rises when it gains nothing.

That finds the nearest minimum. `minimise` then restarts wherever `sides` shows that a nuisance may do better on the
other side of 0.

Scans and toys take some 1e5 fits for a report, of which Minuit would do one at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.hessians import OwnHessians, SharedBlock, SharedHessians
from eftlearn.inference.likelihood.sides import restarts

FARTHEST = 1e5  # in units: a valley that reaches this far counts as flat
_OUT_OF_BOUNDS = 100 * FARTHEST  # no step goes beyond it

# Fits go in batches whose slopes stay in the processor's cache, unless that leaves too few to pay for NumPy's calls.
_CACHED_NUMBERS = 200_000
_SMALLEST_BATCH = 16

# The damping starts small beside the curvature of a parameter, which is about 1 in its unit. It rises a little faster
# than it falls, so that the two cannot cycle. A fit ends when even the most damped step gains nothing.
_FIRST_DAMPING = 1e-2
_DAMPING_FALL = 6
_DAMPING_RISE = 8
_LEAST_RAISED_DAMPING = 1e-9
_MOST_DAMPING = 1e14

# From this many nuisances and fits on, it pays to share their block of H. It is renewed after every few steps. Fits
# that it does not suit get their own after half of the steps, or after so many.
MANY_NUISANCES = 16
_MANY_FITS = 6
_STEPS_PER_BLOCK = 6
_MOST_SHARED_STEPS = 24
# Many nuisances can bend the yields to almost anything, so a search from afar spends most of its time on absurd pulls.
# After so many steps it gives up a fit whose constraints alone cost this much more than the best fit does in all.
_STEPS_OF_GRACE = 12
_HOPELESS = 100

# Fletcher and Xu's rule: Fisher scoring while a step gains this share of -2 log L, and Newton's method after that.
_HEADWAY = 0.2
# A step that owes this share of its promise to the damping was cut short: this many times more may be left to gain.
_CUT_SHORT = 0.2
_CUT_SHORT_FACTOR = 1e3

_LEAST_GAIN = 1e-3  # in -2 log L, for which other sides are tried
_MOST_RESTARTS = 20  # rounds of them, of which few fits need more than two
PLAUSIBLE = 25  # a minimum within this of the lowest -2 log L, or 5 sigma, may lead to an allowed region


class Minima(NamedTuple):
    """-2 log L, (M,), and theta, (M, P)."""

    values: np.ndarray
    theta: np.ndarray

    def or_lower(self, other: "Minima") -> "Minima":
        """The lower of the two in each row."""
        lower = other.values < self.values
        return Minima(np.where(lower, other.values, self.values), np.where(lower[:, None], other.theta, self.theta))


@dataclass(eq=False)
class _Fits:
    """M fits on their way.

    Attributes:
        values, theta: -2 log L, (M,), and where each fit stands, (M, P).
        damping: lambda, (M,).
        newton: Whether a fit has passed from Fisher scoring to Newton's method, (M,).
        remaining: By how much -2 log L may still fall, (M,).
    """

    values: np.ndarray
    theta: np.ndarray
    damping: np.ndarray
    newton: np.ndarray
    remaining: np.ndarray

    @classmethod
    def starting_at(cls, starts: np.ndarray) -> "_Fits":
        unknown = np.full(len(starts), np.inf)
        damping = np.full(len(starts), _FIRST_DAMPING)
        return cls(unknown, starts.astype(float), damping, np.zeros(len(starts), bool), unknown.copy())

    def typical(self, rows: np.ndarray) -> np.ndarray:
        """A point, (P,), that is like those of some fits: the lowest of them, or before the first step their median."""
        values = np.nan_to_num(self.values[rows], nan=np.inf, posinf=np.inf)
        return self.theta[rows[values.argmin()]] if np.isfinite(values).any() else np.median(self.theta[rows], axis=0)


class _Step(NamedTuple):
    """A step, (M, P), and each (M,): the gain that it promises, the damping's part in that, and -2 log L after it."""

    step: np.ndarray
    promised: np.ndarray
    held_back: np.ndarray
    after: np.ndarray

    @property
    def may_remain(self) -> np.ndarray:
        """What may be left to gain, (M,), as far as H can tell."""
        promised = np.abs(self.promised)
        return promised * np.where(self.held_back > _CUT_SHORT * promised, _CUT_SHORT_FACTOR, 1)


def minimise(
    objective: Deviance, starts: np.ndarray, fixed: tuple[int, ...] = (), tolerance: float = 1e-5, steps: int = 200
) -> Minima:
    """A minimum for each of the `starts`, (M, P), with the nuisances on their best sides. Those `fixed` do not move."""
    return on_best_sides(objective, descend(objective, starts, fixed, tolerance, steps), fixed, tolerance, steps)


def on_best_sides(
    objective: Deviance, minima: Minima, fixed: tuple[int, ...] = (), tolerance: float = 1e-5, steps: int = 200
) -> Minima:
    """The `minima`, or lower ones that have some nuisances on the other side of 0."""
    bent = np.setdiff1d(objective.templates.bent, fixed)
    if not len(bent):
        return minima
    best = Minima(minima.values.copy(), minima.theta.copy())
    least_gain = max(tolerance, _LEAST_GAIN)
    active = np.flatnonzero(np.isfinite(best.values))
    for attempt in range(_MOST_RESTARTS):
        if not len(active):
            break
        starts = restarts(objective.rows(active), best.theta[active], bent, least_gain, attempt)
        rows = active[starts.rows]
        found = descend(objective.rows(rows), starts.theta, fixed, tolerance, steps)
        lowest = _lowest_of_each(rows, found.values)
        better = lowest[found.values[lowest] < best.values[rows[lowest]] - least_gain]
        active = rows[better]
        best.values[active] = found.values[better]
        best.theta[active] = found.theta[better]
    return best


def _lowest_of_each(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The position of the lowest value in each group."""
    order = np.lexsort([values, groups])
    return order[np.diff(groups[order], prepend=-1) > 0]


def descend(
    objective: Deviance,
    starts: np.ndarray,
    fixed: tuple[int, ...] = (),
    tolerance: float = 1e-5,
    steps: int = 200,
    competing: int = 1,
) -> Minima:
    """The nearest minimum below each of the `starts`, (M, P). The parameters `fixed` keep their values.

    Each run of `competing` starts belongs to one problem, of which only the lower minima are wanted. A fit that is
    given up ends with an infinite value.
    """
    fits = _Fits.starting_at(starts)
    free = np.setdiff1d(np.arange(starts.shape[1]), fixed)
    if len(starts) and not len(free):
        return Minima(objective.value(fits.theta).deviance, fits.theta)
    many_nuisances = np.sum(free >= objective.templates.d) >= MANY_NUISANCES
    active = np.arange(len(starts))
    block = None
    with np.errstate(all="ignore"):
        for step in range(steps):
            if not len(active):
                break
            if not many_nuisances or len(active) < _MANY_FITS or step >= min(steps // 2, _MOST_SHARED_STEPS):
                block = None
            elif step % _STEPS_PER_BLOCK == 0:
                block = SharedBlock(objective, fits.typical(active), free)
            for rows in _batches(objective, active, shared=block is not None):
                _advance(fits, rows, objective.rows(rows), free, block)
            done = fits.remaining[active] < tolerance
            if many_nuisances and step >= _STEPS_OF_GRACE:
                hopeless = _are_hopeless(objective, fits, competing)[active]
                fits.values[active[hopeless]] = np.inf
                done |= hopeless
            active = active[~done]
    return Minima(np.where(np.isnan(fits.values), np.inf, fits.values), fits.theta)


def _are_hopeless(objective: Deviance, fits: _Fits, competing: int) -> np.ndarray:
    lowest = np.repeat(np.fmin.reduce(fits.values.reshape(-1, competing), axis=1), competing)
    return objective.constraints(fits.theta) > lowest + _HOPELESS


def best_of(objective: Deviance, starts: np.ndarray, fixed: tuple[int, ...] = (), steps: int = 200) -> Minima:
    """For each of M problems on one data set, the lowest minimum from its S starts, (M, S, P)."""
    n_problems, n_starts, n_parameters = starts.shape
    values, theta = descend(objective, starts.reshape(-1, n_parameters), fixed, steps=steps, competing=n_starts)
    close = values < np.repeat(values.reshape(n_problems, n_starts).min(axis=1), n_starts) + PLAUSIBLE
    values[close], theta[close] = on_best_sides(objective, Minima(values[close], theta[close]), fixed, steps=steps)
    best = values.reshape(n_problems, n_starts).argmin(axis=1) + n_starts * np.arange(n_problems)
    return Minima(values[best], theta[best])


def _batches(objective: Deviance, rows: np.ndarray, shared: bool) -> list[np.ndarray]:
    templates = objective.templates
    n_parameters = len(templates.constrained)
    if shared:
        numbers_per_fit = n_parameters * templates.basis.n_terms + templates.d * templates.n_bins
    else:
        numbers_per_fit = n_parameters * templates.n_bins
    size = max(_CACHED_NUMBERS // numbers_per_fit, _SMALLEST_BATCH)
    return np.array_split(rows, -(-len(rows) // size))


def _advance(fits: _Fits, rows: np.ndarray, objective: Deviance, free: np.ndarray, block: SharedBlock | None) -> None:
    """Try one step in some of the fits, take it where it helps, and adapt the damping and the kind of Hessian."""
    theta = fits.theta[rows]
    damping = fits.damping[rows]
    state = (objective, theta, free, damping, fits.newton[rows])
    hessians = OwnHessians(*state) if block is None else SharedHessians(*state, block)
    here = hessians.here
    tried = _try_step(objective, hessians, theta, damping)

    gain = here.value - tried.after
    accepted = (gain > 0) & (np.abs(theta + tried.step).max(axis=1) < _OUT_OF_BOUNDS)
    fits.theta[rows] = np.where(accepted[:, None], theta + tried.step, theta)
    fits.values[rows] = np.where(accepted, tried.after, here.value)

    lowered = np.where(gain > tried.promised / 2, damping / _DAMPING_FALL, damping)
    fits.damping[rows] = np.where(accepted, lowered, np.maximum(damping, _LEAST_RAISED_DAMPING) * _DAMPING_RISE)
    # A step that promises a rise shows that Newton's Hessian is not positive.
    fits.newton[rows] = np.where(accepted, gain < _HEADWAY * here.value, fits.newton[rows] & (tried.promised > 0))

    remaining = hessians.doubt * tried.may_remain + np.where(accepted, gain, 0)
    fits.remaining[rows] = np.where(fits.damping[rows] < _MOST_DAMPING, remaining, 0)


def _try_step(
    objective: Deviance, hessians: OwnHessians | SharedHessians, theta: np.ndarray, damping: np.ndarray
) -> _Step:
    """The damped step from theta, or the same with a second-order correction if that does better."""
    step = hessians.step()
    held_back = damping * np.sum(step**2, axis=1)
    promised = held_back - np.sum(hessians.here.gradient * step, axis=1)
    after, reached = objective.value(theta + step)

    # In a narrow curved valley a straight step climbs the wall. Fitting away the yields' overshoot brings it back down.
    poor = np.flatnonzero(~(hessians.here.value - after > promised / 2))
    if len(poor):
        corrected = step[poor] + hessians.correction(poor, step[poor], reached[poor])
        again = objective.rows(poor).value(theta[poor] + corrected).deviance
        better = again < np.nan_to_num(after[poor], nan=np.inf)
        step[poor[better]] = corrected[better]
        after[poor[better]] = again[better]
    return _Step(step, promised, held_back, after)


def cancelling(sm: np.ndarray, linear: np.ndarray, quadratic: np.ndarray) -> np.ndarray:
    """Where the quadratic term best cancels the linear one on each of k lines, from yields (B,), (B, k) and (B, k)."""
    scaled = quadratic / sm[:, None]
    return -np.sum(scaled * linear, axis=0) / np.maximum(np.sum(scaled * quadratic, axis=0), 1e-300)
