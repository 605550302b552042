"""Which bins serve which result. No one set is the best for many coefficients, so each result has its own `Target`.

Whatever is chosen for being better is chosen on the binning sample. The events that fill the bins are asked two things
only: whether a bin holds enough of them, and whether they support a limit at all. If they do not, the next of a fixed
list of coarser binnings is tried. Their limits are never compared, so no lucky fluctuation is picked out.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from eftlearn.inference.likelihood.intervals import wilks_interval
from eftlearn.inference.likelihood.scan import Scan
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.records import Interval

if TYPE_CHECKING:
    from eftlearn.inference.likelihood.combination import Combination

_LARGER_BINS = (40, 160, 640)  # effective simulated events; each step halves the relative noise of a bin
_LARGEST_BINS = (2560, 2**62)  # too few to profile in. The last leaves one bin of signal, and any of background.
_WILKS_95 = 3.84
_JUST_PAST_95 = 4  # where a scan for the 95% limits can stop


def target_of(combination: "Combination", names: list[str], profiled: bool) -> Target:
    """For a result on the coefficients `names`, with the others at 0 or else `profiled`."""
    every = combination.basis.names
    target = Target.of(every if profiled else names, combination.linear)
    if len(names) > 1 or all(channel.edges for channel in combination.channels.values()):
        return target
    (name,) = names
    if len(target.basis) > 1:
        target = _profiled_target(combination, target, name)
        return _first_with_a_limit(combination, name, [target, *_with_larger_bins(target, _LARGER_BINS)])
    coarser = _with_larger_bins(target, [*_LARGER_BINS, *_LARGEST_BINS])
    return _first_with_a_limit(combination, name, [target, *coarser, *combination.baseline_targets(name).values()])


def _with_larger_bins(target: Target, sizes: Iterable[int]) -> list[Target]:
    return [replace(target, least_simulated=size) for size in sizes]


def _profiled_target(combination: "Combination", joint: Target, name: str) -> Target:
    """Bins for all coefficients that attend to one's limits, and that know its histogram if that beat the network."""
    needs_histogram = any(bins.kind == "histogram" for bins in combination.binned([name]).bins.values())
    joint_bins_see_the_valleys = len(joint.basis) == 2 or combination.linear  # at linear order they are straight
    if joint_bins_see_the_valleys and not needs_histogram:
        return joint
    target = replace(joint, helped_by_histogram=name) if needs_histogram else joint
    return replace(target, key_points=_ends_of_profiled_interval(combination.of_binning_samples(), target, name))


def _first_with_a_limit(combination: "Combination", name: str, targets: list[Target]) -> Target:
    """The first target, unless noise withholds an end of its expected interval and a later one has both ends."""

    def expected(target: Target) -> Interval:
        return wilks_interval(combination.scan(combination.binned_for(target), name))

    first, *others = targets
    if expected(first).shortfall == 1:
        return first
    return next((target for target in others if expected(target).bounded), first)


def _ends_of_profiled_interval(combination: "Combination", joint: Target, name: str) -> np.ndarray:
    """The points, (at most 2, d), at the outermost limits of one coefficient in the joint bins.

    They only steer the clustering, so the simulation is taken at its word.
    """
    binned = combination.binned_for(joint)
    scan = Scan(combination.profile(binned), combination.basis.index(name), top=_JUST_PAST_95, thorough=False)
    allowed = scan.allowed(lambda _: _WILKS_95, uncorrected=True)
    ends = [scan.nearest(end) for end in (allowed[0][0], allowed[-1][1]) if np.isfinite(end)]
    return scan.theta[ends, : len(combination.basis)] * binned.templates.units
