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

if TYPE_CHECKING:
    from eftlearn.inference.likelihood.combination import Combination

# In effective simulated events. Each step halves the relative noise of a bin, until only signal and background are left.
_LARGER_BINS = (40, 160, 640, 2560, 2**62)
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
        return _profiled_target(combination, target, name)
    coarser = [replace(target, least_simulated=least) for least in _LARGER_BINS]
    return _first_with_a_limit(combination, name, [target, *coarser, *combination.baseline_targets(name).values()])


def _profiled_target(combination: "Combination", joint: Target, name: str) -> Target:
    if len(joint.basis) == 2 or combination.linear:  # linear valleys are straight: the joint bins see them
        return joint
    return replace(joint, key_points=_ends_of_profiled_interval(combination.of_binning_samples(), joint, name))


def _first_with_a_limit(combination: "Combination", name: str, targets: Iterable[Target]) -> Target:
    """The first in whose bins noise withholds neither end of the expected interval, or else the first with one end."""
    ends_given = {}
    for target in targets:
        interval = wilks_interval(combination.scan(combination.binned_for(target), name))
        ends_given[target] = np.isfinite([interval.lower, interval.upper]).sum()
        nothing_to_mend = len(ends_given) == 1 and interval.shortfall == 1
        if interval.bounded or nothing_to_mend:
            return target
    return max(ends_given, key=ends_given.__getitem__)


def _ends_of_profiled_interval(combination: "Combination", joint: Target, name: str) -> np.ndarray:
    """The points, (at most 2, d), at the outermost limits of one coefficient in the joint bins.

    They only steer the clustering, so the simulation is taken at its word.
    """
    binned = combination.binned_for(joint)
    scan = Scan(combination.profile(binned), combination.basis.index(name), top=_JUST_PAST_95, thorough=False)
    allowed = scan.allowed(lambda _: _WILKS_95, uncorrected=True)
    ends = [scan.nearest(end) for end in (allowed[0][0], allowed[-1][1]) if np.isfinite(end)]
    return scan.theta[ends, : len(combination.basis)] * binned.templates.units
