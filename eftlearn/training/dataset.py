"""Disjoint training, validation and test events, in each of which every process keeps its cross section."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.events.strata import stratified_order

SampleFactory = Callable[[], EventSample]
# Gives the events at some places of the order in which a sample is divided, normalised as a part of it.
TakePart = Callable[[np.ndarray | slice], EventSample]

_HELD_OUT = 0.2  # the default share of the test events, and of the validation events
_MOST_VALIDATION = 300_000  # more would slow each validation, and not change which model is kept
_FEWEST = 10  # events in a part, below which training cannot even start


@dataclass(frozen=True)
class Fold:
    """The events of one training, and the rows of the test sample that it has not seen. Samples are made on call."""

    train: SampleFactory
    validation: SampleFactory
    test_rows: slice


@dataclass(frozen=True)
class Dataset:
    """One fold or, when cross-fitting, several whose test rows cover the whole sample."""

    folds: list[Fold]
    test: SampleFactory


def part_sizes(n: int, n_train: int | None, n_validation: int | None, n_test: int | None) -> tuple[int, int, int]:
    """Fill in the sizes that are None: a fifth each for test and validation, and the rest for training."""
    free = n - sum(size or 0 for size in (n_train, n_validation, n_test))
    share = int(_HELD_OUT * n)
    if n_validation is None:
        n_validation = min(share, _MOST_VALIDATION, max(free, 0) // (1 + (n_train is None) + (n_test is None)))
        free -= n_validation
    if n_test is None:
        n_test = max(free, 0) if n_train else min(share, max(free, 0) // 2)
        free -= n_test
    n_train = max(free, 0) if n_train is None else n_train
    if n_train + n_validation + n_test > n or min(n_train, n_validation) < _FEWEST:
        raise EftlearnError(
            f"{n} events cannot give {n_train} for training, {n_validation} for validation and {n_test} for testing, "
            f"with at least {_FEWEST} in each. "
            "Use more events, or change data.n_train, data.n_validation or data.n_test."
        )
    return n_train, n_validation, n_test


def shuffled(sample: EventSample, seed: int) -> EventSample:
    return sample.select(np.random.default_rng(seed).permutation(len(sample)))


def stratified(sample: EventSample, sizes: Sequence[int]) -> TakePart:
    """Parts of shuffled events, in an order that gives consecutive parts of these sizes their share of each stratum."""
    strata = sample.strata()
    if not strata.any():
        return sample.part
    order = stratified_order(strata, sizes)
    return lambda places: sample.part(order[places])


def hold_out(
    sample: EventSample, n_train: int, n_validation: int, n_test: int, take: TakePart | None = None
) -> Dataset:
    """The first of the shuffled events for testing, the next for validation and the next for training."""
    sizes = [n_test, n_validation, n_train]
    take = take or stratified(sample, sizes)
    edges = np.cumsum([0, *sizes]).tolist()
    test, validation, train = (partial(take, slice(*ends)) for ends in pairwise(edges))
    return Dataset([Fold(train, validation, slice(0, n_test))], test)


def fewest_to_cross_fit(n_folds: int) -> int:
    """The smallest sample for so many folds."""
    return round(_FEWEST / _HELD_OUT) * n_folds


def fold_edges(n_events: int, n_folds: int) -> list[int]:
    """Where each fold begins, and where the last one ends."""
    if n_folds < 2 or n_events < fewest_to_cross_fit(n_folds):
        raise EftlearnError(
            f"{n_events} events cannot be cross-fitted in {n_folds} folds. Set data.folds to 2 or more, or to null."
        )
    return [k * n_events // n_folds for k in range(n_folds + 1)]


def cross_fit(sample: EventSample, n_folds: int, take: TakePart | None = None) -> Dataset:
    """Each fold of the shuffled events is tested on a model that the other folds trained and validated.

    By default the events are divided in the order that they have.
    """
    take_part = take or sample.part

    def others(test_rows: slice, for_validation: bool) -> EventSample:
        rows = np.arange(test_rows.stop, len(sample) + test_rows.start) % len(sample)
        _, n_validation, _ = part_sizes(len(rows), None, None, 0)
        return take_part(rows[:n_validation] if for_validation else rows[n_validation:])

    test_rows = [slice(start, stop) for start, stop in pairwise(fold_edges(len(sample), n_folds))]
    folds = [Fold(partial(others, rows, False), partial(others, rows, True), rows) for rows in test_rows]
    return Dataset(folds, partial(take, slice(None)) if take else lambda: sample)
