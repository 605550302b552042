"""Whether the weights have so heavy a tail that their Monte Carlo error cannot be believed.

The sum of squared weights knows nothing of the largest weights that the sample lacks. If the sizes d of the weights'
changes fall as P(d > x) ~ x^(-1 / k), Hill's estimate of k from the m largest is

    k = mean of log(d_i / d_(m + 1)),    i = 1 ... m.

Above k = 0.7 no practical sample gives a reliable mean or error (Vehtari, Simpson, Gelman, Yao and Gabry, "Pareto
smoothed importance sampling"), and m is chosen as they choose it.
"""

import numpy as np

from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.combination import LINE, Combination
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.records import Interval

_UNRELIABLE = 0.7
_FEWEST_IN_TAIL = 20  # events, from which k is known to a quarter of itself

HEAVY_TAIL = (
    "A few very large weights carry the effect at this limit, so the simulation probably lacks still larger ones. Its "
    "Monte Carlo error is then too small, and the size of a signal would be overestimated. Simulate the tail in "
    "slices, or away from the SM."
)


def notes_on_tails(interval: Interval, combination: Combination) -> tuple[str, ...]:
    """For an observed interval, from the change of the weights at each of its ends."""
    ends = [end for end in (interval.lower, interval.upper) if np.isfinite(end)]
    line = Target({LINE: interval.direction}, linear=combination.linear)
    is_heavy = any(_has_heavy_tail(channel, line, ends) for channel in combination.channels.values())
    return (HEAVY_TAIL,) if is_heavy else ()


def tail_index(sizes: np.ndarray) -> float:
    """k of the `sizes`, (n,), that are not 0. It is 0 if they are too few to tell."""
    sizes = sizes[sizes > 0]
    n_tail = int(min(len(sizes) / 5, 3 * np.sqrt(len(sizes))))
    if n_tail < _FEWEST_IN_TAIL:
        return 0.0
    threshold, *tail = np.partition(sizes, -n_tail - 1)[-n_tail - 1 :]
    return float(np.mean(np.log(np.divide(tail, threshold))))


def _has_heavy_tail(channel: Channel, line: Target, ends: list[float]) -> bool:
    terms = channel.weights(channel.unmapped(line))
    return any(tail_index(np.abs(terms @ [0, end, end**2])) > _UNRELIABLE for end in ends)
