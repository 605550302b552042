"""Which bins serve which result. No one set is the best for many coefficients, so each result has its own `Target`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from eftlearn.inference.likelihood.intervals import wilks_interval
from eftlearn.inference.likelihood.scan import Scan
from eftlearn.inference.likelihood.target import Target

if TYPE_CHECKING:
    from eftlearn.inference.likelihood.combination import Combination

_LARGER_BINS = (40, 160, 640)  # effective simulated events; each step halves the relative noise of a bin
_PRECISE = 0.03  # with a smaller relative error of the limit, the merit of the bins can be trusted to have chosen well
_WILKS_95 = 3.84
_JUST_PAST_95 = 4  # where a scan for the 95% limits can stop


@dataclass(frozen=True)
class _Width:
    """Of an expected interval, with its Monte Carlo error. It is infinite if an end has no limit."""

    value: float
    error: float

    def clearly_below(self, other: "_Width") -> bool:
        return bool(self.value + np.hypot(self.error, other.error) < other.value)


def target_of(combination: "Combination", names: list[str], profiled: bool) -> Target:
    """For a result on the coefficients `names`, with the others at 0 or else `profiled`."""
    every = combination.basis.names
    if len(names) == 1 and (not profiled or len(every) == 1):
        return _individual_target(combination, names[0])
    if not profiled:
        return Target.of(names, combination.linear)
    joint = Target.of(every, combination.linear)
    if len(names) > 1 or len(every) == 2 or combination.linear:  # linear valleys are straight: the joint bins see them
        return joint
    return replace(joint, key_points=_ends_of_profiled_interval(combination, joint, names[0]))


def _individual_target(combination: "Combination", name: str) -> Target:
    """In a noisy sample, bins grow until they support a limit, and give way to a baseline that is clearly better."""

    def width(target: Target) -> _Width:
        interval = wilks_interval(combination.scan(combination.binned_for(target), name))
        error = np.nan_to_num(interval.lower_error + interval.upper_error)
        return _Width(interval.upper - interval.lower, float(error))

    chosen = Target.of([name], combination.linear)
    if all(channel.edges for channel in combination.channels.values()):
        return chosen
    learned = width(chosen)
    if np.isfinite(learned.value) and learned.error < _PRECISE * learned.value:
        return chosen
    for least_simulated in _LARGER_BINS:
        if np.isinf(width(chosen).value) and combination.binned_for(chosen).kind != "rate":
            chosen = replace(chosen, least_simulated=least_simulated)
    for baseline in combination.baseline_targets(name).values():
        if width(baseline).clearly_below(width(chosen)):
            chosen = baseline
    return chosen


def _ends_of_profiled_interval(combination: "Combination", joint: Target, name: str) -> np.ndarray:
    """The points, (at most 2, d), at the outermost limits of one coefficient in the joint bins."""
    binned = combination.binned_for(joint)
    scan = Scan(combination.profile(binned), combination.basis.index(name), top=_JUST_PAST_95, thorough=False)
    allowed = scan.allowed(lambda _: _WILKS_95)
    ends = [scan.nearest(end) for end in (allowed[0][0], allowed[-1][1]) if np.isfinite(end)]
    return scan.theta[ends, : len(combination.basis)] * binned.templates.units
