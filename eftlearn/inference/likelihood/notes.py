"""Notes on an interval that is valid, yet seems to contradict another result."""

import numpy as np

from eftlearn.inference.fisher import fisher, principal_of
from eftlearn.inference.likelihood.combination import Binned, Combination
from eftlearn.inference.likelihood.intervals import wilks_interval
from eftlearn.inference.records import Interval

_MUCH_WIDER = 1.2  # bins for all coefficients usually cost a few percent; a reader would wonder at this much
_MOSTLY = 0.5  # a reader takes a direction for a coefficient that has this much of its squared length
_PRECISE = 0.03  # the Fisher matrix finds the information behind an individual limit with so small a relative error


def notes_on(interval: Interval, combination: Combination, binned: Binned) -> tuple[str, ...]:
    """For an interval that was found in the bins `binned`."""
    if not interval.bounded or list(interval.direction.values()) != [1.0]:
        return binned.notes
    (name,) = interval.direction
    profiled = binned.templates.d > 1
    notes = list(binned.notes)
    if profiled:
        notes += _cost_of_the_bins(combination, binned, name)
    if combination.linear and (profiled or _relative_error(interval) > _PRECISE):
        notes += _against_fisher(combination, name, profiled)
    return tuple(notes)


def _cost_of_the_bins(combination: Combination, binned: Binned, name: str) -> list[str]:
    """A profiled interval can be wider than the individual one although no other coefficient is to blame."""

    def others_at_zero() -> Binned:
        return Binned(binned.bins, binned.templates.only(combination.basis.subset([name])))

    here = wilks_interval(combination.scan(combination.cached((binned, name), others_at_zero), name))
    own = wilks_interval(combination.scan(combination.binned([name]), name))
    if not (here.bounded and own.bounded):
        return []
    factor = (here.upper - here.lower) / (own.upper - own.lower)
    if factor < _MUCH_WIDER:
        return []
    return [
        f"A factor of {factor:.1f} between the profiled and the individual limit on {name} is due to the bins, not to "
        "the other coefficients: bins that serve them all lose that much even with the others at 0. More simulated "
        "events allow finer bins."
    ]


def _against_fisher(combination: Combination, name: str, profiled: bool) -> list[str]:
    """The Fisher matrix and the bins make the same test of noise on different statistics, so one can fail it alone."""
    names = combination.basis.names
    information = combination.cached("fisher", lambda: fisher(combination.channels.values(), names))
    index = combination.basis.index(name)
    if np.isinf(information.sigma[index]):
        return [
            f"The Fisher matrix cannot tell the linear effect of {name} from Monte Carlo noise. It weighs each event "
            "by its learned linear terms, so that a few extreme events set its noise. The bins of this limit average "
            "over those, and pass the same test of noise. Confirm the limit with more simulated events."
        ]
    if profiled and np.isinf(information.sigma_profiled[index]):
        return [
            f"The Fisher matrix gives no profiled error for {name}, since it takes a direction that it cannot tell "
            f"from Monte Carlo noise to be flat, and that direction has some part of {name}. This limit instead tests "
            "the change of the yields that no other coefficient cancels, which stands above the noise."
        ]
    principal = principal_of(information)
    flat = [label for label in principal.flat if principal.directions[label].get(name, 0) ** 2 > _MOSTLY]
    if flat and not profiled:
        return [
            f"The principal direction {flat[0]} is mostly {name}, and counts as flat. That direction is what remains "
            f"of {name} when the other coefficients cancel all they can of it; this limit holds them at 0."
        ]
    return []


def _relative_error(interval: Interval) -> float:
    return (interval.lower_error + interval.upper_error) / (interval.upper - interval.lower)
