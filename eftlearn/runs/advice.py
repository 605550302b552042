"""What to simulate where the sample cannot support a limit: how many events, and in which slice."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.inference import Interval

_NOISE_HELD = 0.8  # the share of the noise that a slice must hold
_SMALL_SLICE = 0.1  # a slice with a larger share of the events saves too little to be worth generating apart
_NEARLY_AS_SMALL = 1.5  # a slice in a plainer observable is preferred, if it is at most this much larger
_LOUDEST = 20  # no event counts for more than this one in rank, or a single one would pick the slice
_KINDS = {
    "likelihood": "the individual limits",
    "likelihood_profiled": "the profiled limits",
    "likelihood_linear": "the linear-order limits",
    "likelihood_finite_simulation": "the limits with the sample's Monte Carlo error",
}
USE_FOLDS = "With data.folds=5, and without data.n_train, n_validation and n_test, every event is a test event."
_FEWEST_FOR_FOLDS = 50  # test events: a fifth of the smallest sample that can be cross-fitted

LimitRows = Mapping[str, Mapping[str, Interval]]  # by coefficient, and then by kind


@dataclass(frozen=True)
class _Tail:
    """The events beyond a `cut` in one observable, and their `share` of all."""

    cut: str
    share: float


def advice(limits: LimitRows, test: EventSample, held_out: bool) -> list[str]:
    """One paragraph for all the intervals that rest on Monte Carlo noise, or none.

    Args:
        held_out: Whether the test events are a part of a run's events, whose other parts only trained the model.
    """
    shortfalls = _shortfalls(limits)
    needs = [_events_needed(kind, by_name, len(test)) for kind, by_name in shortfalls.items() if by_name]
    if not needs:
        return []
    sentences = [
        f"In these {len(test):,} test events some effects cannot be told from Monte Carlo noise, so no number is "
        f"given. Roughly, {'; '.join(needs)} test events or more."
    ]
    lacking = shortfalls["likelihood"] or shortfalls["likelihood_profiled"]
    where = noisy_slice(test, [name for name in lacking if name in test.coefficients])
    if where:
        sentences.append(where)
    if folds_would_help(test, held_out):
        sentences.append(USE_FOLDS)
    return [" ".join(sentences)]


def folds_would_help(test: EventSample, held_out: bool) -> bool:
    """Whether cross-fitting is the way to more test events. A generator, which knows the ratio, makes more."""
    return held_out and test.exact is None and len(test) >= _FEWEST_FOR_FOLDS


def noisy_slice(test: EventSample, names: list[str]) -> str | None:
    """The tail of one observable that holds most of the noise in these coefficients' terms, if it is a small one."""
    if test.exact is not None:  # the limits then take the known ratio in place of these terms
        return None
    noise = _noise_of_events(test, names)
    if not noise.any():
        return None
    tails = [_tail(name, x, side, noise) for name, x in test.observables.items() for side in "><"]
    smallest = min((tail.share for tail in tails), default=1)
    if smallest > _SMALL_SLICE:
        return None
    # The plainest observables come first.
    chosen = next(tail for tail in tails if tail.share <= _NEARLY_AS_SMALL * smallest)
    fact = f"{_NOISE_HELD:.0%} of the noise comes from the {chosen.share:.2%} of events with {chosen.cut}."
    if _has_slices(test):
        return f"{fact} It is far cheaper to generate more events only in the slices that hold those."
    remedy = "It is far cheaper to generate that slice and the rest apart, and to read them with data.combine=add."
    return f"{fact} {remedy}"


def _has_slices(test: EventSample) -> bool:
    """Whether any process was read from several slices."""
    return len(np.unique(test.strata())) > len(np.unique(test.process_indices()))


def _shortfalls(limits: LimitRows) -> dict[str, dict[str, float]]:
    """By kind of limit and coefficient, how many times more events it needs, where that is more than once."""
    found: dict[str, dict[str, float]] = {kind: {} for kind in _KINDS}
    for name, row in limits.items():
        for kind in _KINDS:
            if kind in row and row[kind].shortfall > 1:
                found[kind][name] = row[kind].shortfall
    for name in found["likelihood"]:  # without an individual limit, the lack of a linear one goes without saying
        found["likelihood_linear"].pop(name, None)
    return found


def _events_needed(kind: str, shortfalls: Mapping[str, float], n_events: int) -> str:
    needed = n_events * np.median(list(shortfalls.values()))
    to_one_digit = float(f"{needed:.1g}")
    return f"{_KINDS[kind]} on {', '.join(shortfalls)} need {to_one_digit:,.0f}"


def _noise_of_events(test: EventSample, names: list[str]) -> np.ndarray:
    """Each event's share in the variance of a term, summed over the terms c and c^2 of these coefficients, (n,)."""
    noise = np.zeros(len(test))
    for name in names:
        for column in test.basis.axis(name)[1:]:
            squares = test.terms[:, column] ** 2
            ceiling = np.sort(squares)[-min(_LOUDEST, len(test))]
            squares = np.minimum(squares, ceiling)
            if squares.any():
                noise += squares / squares.sum()
    return noise


def _tail(observable: str, x: np.ndarray, side: str, noise: np.ndarray) -> _Tail:
    """The shortest tail of x, (n,), on the `side` > or <, that holds enough of the `noise`, (n,)."""
    outwards = x if side == ">" else -x
    order = np.argsort(-outwards)
    position = np.searchsorted(np.cumsum(noise[order]), _NOISE_HELD * noise.sum())
    innermost = order[min(position, len(x) - 1)]
    return _Tail(f"{observable} {side} {x[innermost]:.3g}", float(np.mean(outwards >= outwards[innermost])))
