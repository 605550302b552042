"""Hashes of the observables of events, which tell events apart wherever they stand in a file."""

from collections.abc import Mapping, Sequence

import numpy as np

# The constants of the SplitMix64 generator. Models store fingerprints, so they must never change.
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


def fingerprints(observables: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    """A 64-bit hash of the named observables for each event, (n,), taken in single precision."""
    n_events = len(next(iter(observables.values())))
    total = np.zeros(n_events, np.uint64)
    for name in names:
        bits = np.asarray(observables[name]).astype(np.float32).view(np.uint32)
        total = total * _GOLDEN_RATIO + bits
    return total


def deal_into_folds(observables: Mapping[str, np.ndarray], names: Sequence[str], n_folds: int) -> np.ndarray:
    """The fold of each event of the data, (n,): as good as random, and yet decided by its observables.

    Events with the very same observables go to one fold after another. The simulation has such events in every fold,
    so the data must not have them all in one.
    """
    prints = fingerprints(observables, names)
    first_fold = (_scrambled(prints) % np.uint64(n_folds)).astype(np.intp)
    return (first_fold + _earlier_copies(prints)) % n_folds


def _scrambled(values: np.ndarray) -> np.ndarray:
    """Each bit of the result depends on all bits. The low bits of rounded observables are otherwise all alike."""
    values = (values ^ (values >> np.uint64(30))) * _MIXERS[0]
    values = (values ^ (values >> np.uint64(27))) * _MIXERS[1]
    return values ^ (values >> np.uint64(31))


def _earlier_copies(values: np.ndarray) -> np.ndarray:
    """How often each value has occurred before, (n,)."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    copies = np.empty(len(values), np.intp)
    copies[order] = np.arange(len(values)) - np.searchsorted(ordered, ordered)
    return copies
