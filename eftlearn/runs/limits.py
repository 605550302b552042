"""How limits and p-values are set up, both for a run's summary and for its evaluation, so that the two agree."""

from dataclasses import dataclass, replace

import numpy as np

from eftlearn.common.polynomial import Point, log_of
from eftlearn.common.streaming import is_on_disk
from eftlearn.events.sample import EventSample
from eftlearn.inference import Asimov, Experiment, Interval, Likelihood
from eftlearn.inference.baselines import rate_ratio
from eftlearn.runs.records import FB_PER_PB

_MUCH_WIDER = 1.1  # a smaller loss to the Monte Carlo error is within the precision that is asked of an expected limit
_BYTES_PER_EVENT = 200  # some 25 columns that a job holds at once
_BLOCK_BYTES = 5e8  # the blocks in which a job works through terms that are on the disk


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The SM and one point c, for n simulated events.

    Attributes:
        sm, at_point: The number of events in the data that each stands for under either, (n,).
        exact_tau: The true log r(x; c), (n,), where it is known.
    """

    sm: np.ndarray
    at_point: np.ndarray
    exact_tau: np.ndarray | None

    @classmethod
    def of(cls, sample: EventSample, point: Point, luminosity: float) -> "Hypotheses":
        """A known ratio stands in for the weights at the point, since it has their mean and less noise."""
        counts_per_pb = FB_PER_PB * luminosity
        sm = counts_per_pb * sample.weights()
        if sample.exact is None:
            return cls(sm, counts_per_pb * sample.weights(point), None)
        exact = sample.basis.evaluate(sample.exact, point)
        return cls(sm, sm * exact, log_of(exact))


def experiments_by_ratio(learned: Experiment, test: EventSample) -> dict[str, Experiment]:
    """The experiment of the `learned` ratio, and the same with the rate alone and with the exact ratio if known."""
    others = {"rate_only": rate_ratio(learned.weights)}
    if test.exact is not None:
        others["exact"] = test.exact
    found = {"learned": learned}
    for kind, ratio in others.items():
        found[kind] = Experiment(test.basis, learned.weights, ratio, learned.luminosity)
    return found


def beside_ample_limit(likelihood: Likelihood, name: str, expected: Asimov, cl: float) -> dict[str, Interval]:
    """By its kind, the `expected` individual limit with this sample's Monte Carlo error, if that is much wider.

    The two are compared at Wilks' threshold, so that no toys are drawn for a limit that is not given.
    """
    if expected.finite_simulation:
        return {}
    with_error = replace(expected, finite_simulation=True)
    ample = likelihood.wilks().interval(name, expected, cl=cl)
    if ample.shortfall > 1:
        return {}
    finite = likelihood.wilks().interval(name, with_error, cl=cl)
    if not np.any(_reaches(finite) > _MUCH_WIDER * _reaches(ample)):
        return {}
    return {"likelihood_finite_simulation": likelihood.interval(name, with_error, cl=cl)}


def bytes_per_job(experiment: Experiment) -> float:
    """The memory that a worker needs to set a limit: some columns, and two arrays of terms or blocks of them."""
    weights = experiment.weights
    terms = _BLOCK_BYTES if is_on_disk(weights) else 2 * weights.nbytes
    return _BYTES_PER_EVENT * len(weights) + terms


def _reaches(interval: Interval) -> np.ndarray:
    """The distance of each end from the best fit, (2,)."""
    return np.abs(np.array([interval.lower, interval.upper]) - interval.best_fit)
