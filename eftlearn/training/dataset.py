"""Disjoint training, validation and test events, each normalised to the full cross section."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample

SampleFactory = Callable[[], EventSample]

_HELD_OUT = 0.2
_MOST_VALIDATION = 300_000
_FEWEST = 10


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


def hold_out(sample: EventSample, n_train: int, n_validation: int, n_test: int) -> Dataset:
    """The first of the shuffled events for testing, the next for validation and the next for training."""
    edges = np.cumsum([0, n_test, n_validation, n_train]).tolist()
    test, validation, train = (partial(sample.part, slice(*ends)) for ends in pairwise(edges))
    return Dataset([Fold(train, validation, slice(0, n_test))], test)


def cross_fit(sample: EventSample, n_folds: int) -> Dataset:
    """Each fold of the shuffled events is tested on a model that the other folds trained and validated."""
    n = len(sample)
    if n_folds < 2 or n < 5 * _FEWEST * n_folds:
        raise EftlearnError(
            f"{n} events cannot be cross-fitted in {n_folds} folds. Set data.folds to 2 or more, or to null."
        )

    def others(start: int, stop: int, validation: bool) -> EventSample:
        rows = np.arange(stop, n + start) % n
        n_validation = part_sizes(len(rows), None, None, 0)[1]
        return sample.part(rows[:n_validation] if validation else rows[n_validation:])

    edges = pairwise(k * n // n_folds for k in range(n_folds + 1))
    folds = [Fold(partial(others, *ends, False), partial(others, *ends, True), slice(*ends)) for ends in edges]
    return Dataset(folds, lambda: sample)
