"""A few nuisance parameters in place of the many members of a PDF set, the same for every channel and process.

The k deviations d of a set (see `pdf_sets`) stand for k independent unit Gaussians, and so do those of any rotation
V^T d. One rotation for all events therefore keeps every correlation. It is chosen so that its last components can be
dropped: the covariance C = <d d^T> is taken in each part of the analysis that could matter by itself, V diagonalises
the sum of C / trace(C), and components are kept until every part has nearly all of its own variance.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import Variation, events_of, factor_of, varying
from eftlearn.events.weights.pdf_sets import Members, PdfChannel, PdfSet, pdf_sets

ALPHA_S = "alpha_s"
_VARIANCE_KEPT = 0.99  # of every part, whose PDF error is then at most 0.5% too small
_MOST_EVENTS = 50_000  # of a process, which bounds the memory of the choice
_LARGEST_DEVIATION = 1  # so that no single event at the edge of a PDF's range sets the components
_TAIL = 0.01  # the share of a process's events at either end of an observable, where a signal may stand out
_FEWEST_IN_TAIL = 50  # events, so that a tail's covariance is not that of a few
_NO_VARIANCE = 1e-12  # that of a factor which differs from 1 by rounding alone


@dataclass(frozen=True, eq=False)
class Combination:
    """A symmetric variation: 1 +- sum_m a_m (f_m - 1), with the `coefficients` a by process and name of weight."""

    coefficients: Mapping[str, Mapping[str, float]]

    def __call__(self, events: EventSample) -> tuple[np.ndarray, np.ndarray]:
        shift = np.zeros(len(events))
        for process, coefficients in self.coefficients.items():
            own = events_of(events, process)
            shift[own] = sum(a * (factor_of(events, name)[own] - 1) for name, a in coefficients.items())
        return 1 + shift, 1 - shift


def pdf_variations(channels: Mapping[str, PdfChannel]) -> dict[str, dict[str, Variation]]:
    """By channel, the components that change it and `alpha_s`. A name means the same in every channel."""
    sets = pdf_sets(channels)
    coefficients: dict[str, dict[str, dict[str, dict[str, float]]]] = {channel: {} for channel in channels}

    def add(nuisance: str, user: Members, of_members: np.ndarray) -> None:
        by_weight = dict(zip(user.weights.values(), of_members.tolist(), strict=True))
        coefficients[user.channel].setdefault(nuisance, {})[user.process] = by_weight

    for position, pdf_set in enumerate(sets, 1):
        prefix = "pdf" if len(sets) == 1 else f"pdf{pdf_set.label}" if pdf_set.label.isdigit() else f"pdf{position}"
        for number, user, of_members in _components(pdf_set, channels):
            add(f"{prefix}_{number}", user, of_members)
    for pdf_set in sets:
        for user in pdf_set.users:
            if (deviation := pdf_set.alpha_s_deviation(user)) is not None:
                add(ALPHA_S, user, deviation)
    return {channel: _as_variations(by_nuisance) for channel, by_nuisance in coefficients.items()}


def _as_variations(coefficients: Mapping[str, Mapping[str, Mapping[str, float]]]) -> dict[str, Variation]:
    return {nuisance: Combination(by_process) for nuisance, by_process in coefficients.items()}


def _components(pdf_set: PdfSet, channels: Mapping[str, PdfChannel]) -> Iterator[tuple[int, Members, np.ndarray]]:
    """The number of each component, a process that it changes, and its coefficients of that one's M members, (M,)."""
    covariances = {user: _covariances(pdf_set, user, channels[user.channel]) for user in pdf_set.users}
    axes = _leading_axes([covariance for own in covariances.values() for covariance in own])
    deviations = {user: pdf_set.deviations(user) for user in pdf_set.users}
    for number, axis in enumerate(axes, 1):
        for user, own in covariances.items():
            if any(axis @ covariance @ axis > _NO_VARIANCE for covariance in own):
                yield number, user, axis @ deviations[user]


def _leading_axes(covariances: Sequence[np.ndarray]) -> np.ndarray:
    """The first rows of V^T, (K, k), as many as keep the variance of each of the covariances, (k, k)."""
    normalised = [covariance / np.trace(covariance) for covariance in covariances]
    if not normalised:
        return np.empty((0, 0))
    axes = np.linalg.eigh(sum(normalised)).eigenvectors.T[::-1]
    kept = np.array([np.cumsum(np.sum(axes @ covariance * axes, axis=1)) for covariance in normalised])
    n_axes = 1 + np.count_nonzero(kept.min(axis=0) < _VARIANCE_KEPT)
    # An eigenvector has no sign of its own, and a pull should not change sign from one machine to the next.
    largest_entries = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return (np.sign(largest_entries)[:, None] * axes)[:n_axes]


def _covariances(pdf_set: PdfSet, user: Members, channel: PdfChannel) -> list[np.ndarray]:
    """C, (k, k), for each part of one process in one channel that varies at all.

    The parts are its SM weights, each coefficient's terms c and c^2, and the tails of each observable. For the terms,
    what is left without the change of their rate is a part too: data can measure the rate, and the shape then decides.
    """
    events = _some_events(channel, user)
    changes = np.column_stack([events.variations[name] - 1 for name in user.weights.values()])
    d = np.clip(changes @ pdf_set.deviations(user).T, -_LARGEST_DEVIATION, _LARGEST_DEVIATION)
    found = []
    for column in sorted({0, *(column for name in events.coefficients for column in events.basis.axis(name))}):
        sizes = np.abs(events.terms[:, column])
        if sizes.any():
            found.append(_mean_outer_product(d, sizes))
            found.append(_mean_outer_product(d - np.average(d, axis=0, weights=sizes), sizes))
    found += [_mean_outer_product(d[rows], np.ones(len(rows))) for rows in _tails(events)]
    return [covariance for covariance in found if np.trace(covariance) > _NO_VARIANCE]


def _some_events(channel: PdfChannel, user: Members) -> EventSample:
    """Those of the user's process. The events for choices serve, unless they lack that process or its members."""
    events = channel.events_for_choices
    names = user.weights.values()
    if not (set(names) <= set(events.variations) and varying(events, user.process, names)):
        events = channel.events
    rows = np.flatnonzero(events_of(events, user.process))
    return events.select(rows[:: 1 + (len(rows) - 1) // _MOST_EVENTS])


def _tails(events: EventSample) -> Iterator[np.ndarray]:
    """The rows of the events with the lowest and with the highest values of each observable."""
    share = min(max(_TAIL, _FEWEST_IN_TAIL / len(events)), 1)
    for x in events.observables.values():
        low, high = np.quantile(x, [share, 1 - share], method="nearest")
        yield np.flatnonzero(x <= low)
        yield np.flatnonzero(x >= high)


def _mean_outer_product(d: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of d d^T, (k, k), over the rows of d, (n, k), with the weights, (n,)."""
    return (d.T * weights) @ d / weights.sum()
