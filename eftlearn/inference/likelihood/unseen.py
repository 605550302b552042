"""The Monte Carlo error of a process in the bins where none of its simulated events fell.

The sum of squared weights is 0 there, as if the process were known to be absent. But one simulated event of a large
background may stand for a hundred in the data. Its tail then reaches further than its last simulated event, and the
data that lie there would pass for a signal.

By Good and Turing's estimate, as many events are missing from the empty bins as there are bins with a single one, and
we take at least one. They have the mean squared weight w^2 of the events in the process's sparsest bins. So an empty
bin b gets the variance

    V_b = w^2 min(1, overlap * singles * N_b / sum of N over the empty bins),

where N is the yield of the other processes. The overlap is the share of that yield in the bins which the process does
reach: one that lies apart from all others has no tail among them. No yield is changed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.inference.likelihood.binning.bins import Placement
from eftlearn.inference.likelihood.templates import Process


class WithUnseenEvents(NamedTuple):
    """The `processes` of a channel, and `notes` on those whose unseen events outweigh the Poisson error."""

    processes: list[Process]
    notes: list[str]


def allow_for_unseen_events(processes: list[Process], placement: Placement) -> WithUnseenEvents:
    """Add V to the noise of the `processes`, which fill the bins of a `placement`."""
    channel = placement.bins.channel
    if len(channel.events.processes) == 1:
        return WithUnseenEvents(processes, [])
    counts = channel.events.counts_per_pb * channel.sm
    total = np.bincount(placement.event_bins, counts, placement.bins.size)
    names = [process.part_of or process.name for process in processes]
    found = WithUnseenEvents(list(processes), [])
    for name, members in channel.events.processes.items():
        own = members & (counts != 0)
        variance = unseen_variance(placement.event_bins[own], counts[own], total)
        if variance.any():
            first_part = names.index(name)
            found.processes[first_part] = _with_variance(processes[first_part], variance)
        if variance.sum() > total[variance > 0].sum():
            found.notes.append(_note(name))
    return found


def unseen_variance(bins: np.ndarray, counts: np.ndarray, total: np.ndarray) -> np.ndarray:
    """V, (B,), from the `bins` and expected `counts` of a process's events, each (m,), and the `total` yields, (B,).

    >>> unseen_variance(np.array([0, 0]), np.array([10.0, 10.0]), np.array([80.0, 30.0, 10.0]))
    array([ 0., 45., 15.])
    """
    n_events = np.bincount(bins, minlength=len(total))
    others = np.maximum(total - np.bincount(bins, counts, len(total)), 0)
    in_empty_bins = np.where(n_events == 0, others, 0)
    if not (len(bins) and in_empty_bins.any()):
        return np.zeros(len(total))
    overlap = 1 - in_empty_bins.sum() / others.sum()
    singles = max(np.count_nonzero(n_events == 1), 1)
    missing_events = np.minimum(overlap * singles * in_empty_bins / in_empty_bins.sum(), 1)
    in_sparsest_bins = n_events[bins] == n_events[bins].min()
    return missing_events * np.mean(counts[in_sparsest_bins] ** 2)


def _with_variance(process: Process, variance: np.ndarray) -> Process:
    """With one more independent source of noise in its SM yields, (B,)."""
    source = np.zeros_like(process.noise[:, :1])
    source[:, 0, 0] = np.sqrt(variance)
    return replace(process, noise=np.concatenate([process.noise, source], axis=1))


def _note(process: str) -> str:
    return (
        f"No simulated event of {process} lies in some bins where a single one would outweigh the statistical error. "
        f"The Monte Carlo error allows for one. Simulate more of {process} there."
    )
