"""Hashes of the observables of events, which tell events apart wherever they stand in a file."""

from collections.abc import Mapping, Sequence

import numpy as np

# Of SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number generators"). Models store fingerprints, so
# these must never change.
SPLITMIX_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
SPLITMIX_FACTORS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_ROUNDED_BITS = 16  # the last of a double, in which two machines may differ


def fingerprints(observables: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    """A 64-bit hash of the named observables for each event, (n,), taken in single precision."""
    n_events = len(next(iter(observables.values())))
    total = np.zeros(n_events, np.uint64)
    for name in names:
        bits = np.asarray(observables[name]).astype(np.float32).view(np.uint32)
        total = total * SPLITMIX_INCREMENT + bits
    return total


def fine_fingerprints(observables: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    """The same in nearly double precision, in which events of different samples do not agree by chance."""
    total = np.zeros(len(next(iter(observables.values()))), np.uint64)
    for name in names:
        bits = np.ascontiguousarray(observables[name], np.float64).view(np.uint64)
        rounded = (bits + np.uint64(2 ** (_ROUNDED_BITS - 1))) >> np.uint64(_ROUNDED_BITS)
        total = scrambled(total ^ rounded)
    return total


def deal_into_folds(observables: Mapping[str, np.ndarray], names: Sequence[str], n_folds: int) -> np.ndarray:
    """The fold of each event of the data, (n,): as good as random, and yet decided by its observables.

    Events with the very same observables go to one fold after another. The simulation has such events in every fold,
    so the data must not have them all in one.
    """
    prints = fingerprints(observables, names)
    # Without the scrambling, the low bits of rounded observables would all be alike.
    first_fold = (scrambled(prints) % np.uint64(n_folds)).astype(np.intp)
    return (first_fold + earlier_copies(prints)) % n_folds


def scrambled(values: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64: each bit of the result depends on all bits of a uint64."""
    values = values + SPLITMIX_INCREMENT
    values = (values ^ (values >> np.uint64(30))) * SPLITMIX_FACTORS[0]
    values = (values ^ (values >> np.uint64(27))) * SPLITMIX_FACTORS[1]
    return values ^ (values >> np.uint64(31))


def earlier_copies(values: np.ndarray) -> np.ndarray:
    """How often each value has occurred before, (n,)."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    copies = np.empty(len(values), np.intp)
    copies[order] = np.arange(len(values)) - np.searchsorted(ordered, ordered)
    return copies
