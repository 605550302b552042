"""The yields of each process before and after the joint fit, with errors that are propagated linearly.

After the fit, the Barlow-Beeston parameter of a bin has moved its total N towards the count n:

    beta = 1 + u (n / N - 1),    u = V / (N + V).

So it also takes back the share u of any shift in N, and of the Monte Carlo variance V.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.inference.likelihood.combination import Binned
from eftlearn.inference.likelihood.profile import Profile
from eftlearn.inference.likelihood.templates import Templates, positive
from eftlearn.inference.records import Prediction, Yields

_FLAT = 1e-12  # of the largest curvature. No yield changes along a flat direction, so it is left out of the errors.


class _Knowledge(NamedTuple):
    """What is known of the parameters, before or after the fit.

    Attributes:
        theta, modes: Their values, (P,), whose covariance is modes^T modes, (k, P).
        beta, taken_back: beta and u, each (B,).
        finite: Whether the Monte Carlo variance counts.
    """

    theta: np.ndarray
    modes: np.ndarray
    beta: np.ndarray
    taken_back: np.ndarray
    finite: bool


class _Estimate(NamedTuple):
    """Yields, (B,), their shift along each mode, (k, B), and their Monte Carlo variance, (B,)."""

    yields: np.ndarray
    shifts: np.ndarray
    variance: np.ndarray

    def summed(self) -> tuple[float, float]:
        """The yield of all bins together, and its error."""
        return float(self.yields.sum()), float(np.sqrt(np.sum(self.shifts.sum(axis=1) ** 2) + self.variance.sum()))


def yields_of(binned: Binned, profile: Profile, observed: bool) -> dict[str, Yields]:
    """By channel, in the order of its bins."""
    templates = binned.templates
    after = _after_the_fit(profile)
    without_eft = np.append(np.zeros(templates.d), profile.best[templates.d :])
    postfit_sm = after.beta * templates.yields(without_eft[None])[0]
    found = {}
    first = 0
    for channel, bins in binned.bins.items():
        rows = first + np.arange(bins.size)
        found[channel] = Yields(
            binning=bins.kind,
            edges=bins.edges,
            data=profile.objective.counts[0, rows],
            observed=observed,
            prefit=_prediction(templates, rows, _before_the_fit(templates)),
            postfit=_prediction(templates, rows, after),
            postfit_sm=postfit_sm[rows],
            signals=_signals(templates, rows),
        )
        first += bins.size
    return found


def _before_the_fit(templates: Templates) -> _Knowledge:
    modes = np.diag(templates.constrained)[templates.constrained > 0]
    sm = np.zeros_like(templates.constrained)
    return _Knowledge(sm, modes, np.ones(templates.n_bins), np.zeros(templates.n_bins), finite=True)


def _after_the_fit(profile: Profile) -> _Knowledge:
    objective = profile.objective
    at_best = objective.expansion(profile.best[None], newton=np.zeros(1, bool))
    curvature, directions = np.linalg.eigh(at_best.hessian[0])
    measured = curvature > _FLAT * max(curvature[-1], 1)
    modes = (directions[:, measured] / np.sqrt(curvature[measured])).T

    total = positive(profile.templates, at_best.yields).yields[0]
    variance = objective.variance(profile.best[None])[0]
    taken_back = np.minimum(variance / (total + variance), total / (total + 1))  # a bin counts as one event at least
    beta = 1 + taken_back * (objective.counts[0] / total - 1)
    return _Knowledge(profile.best, modes, beta, taken_back, objective.finite)


def _signals(templates: Templates, rows: np.ndarray) -> dict[str, dict]:
    """The total yields in the bins `rows` with each coefficient at its unit, which is near its limit."""
    at_limits = templates.yields(templates.theta(np.diag(templates.units)))
    return {
        name: {"value": float(value), "total": yields[rows]}
        for name, value, yields in zip(templates.basis.names, templates.units, at_limits, strict=True)
    }


def _prediction(templates: Templates, rows: np.ndarray, knowledge: _Knowledge) -> Prediction:
    """Of the channel whose bins are `rows`."""
    taken_back = knowledge.taken_back[rows]
    parts = defaultdict(list)
    for process in templates.processes:
        if process.bins.start == rows.min():
            parts[process.part_of or process.name].append(process)
    processes = {
        name: _estimate(replace(templates, processes=tuple(own)), rows, knowledge) for name, own in parts.items()
    }
    total = _Estimate(*(np.sum(field, axis=0) for field in zip(*processes.values(), strict=True)))
    sums = {}
    for name, own in processes.items():  # beta takes its part of a shift back from every process alike
        own_part = taken_back * total.shifts * own.yields / np.where(total.yields == 0, 1, total.yields)
        sums[name] = own._replace(shifts=own.shifts - own_part).summed()
    total = total._replace(shifts=total.shifts * (1 - taken_back))
    return Prediction(
        processes={name: own.yields for name, own in processes.items()},
        total=total.yields,
        error=np.sqrt(np.sum(total.shifts**2, axis=0) + total.variance),
        modes=total.shifts,
        mc_error=np.sqrt(total.variance),
        sums=sums,
        sum=total.summed(),
    )


def _estimate(templates: Templates, rows: np.ndarray, knowledge: _Knowledge) -> _Estimate:
    (yields,), (slopes,) = templates.slopes(knowledge.theta[None])
    variance = np.zeros(len(rows))
    if knowledge.finite:
        variance = templates.variance(knowledge.theta[None]).values[0, rows] * (1 - knowledge.taken_back[rows])
    beta = knowledge.beta[rows]
    return _Estimate(beta * yields[rows], beta * (knowledge.modes @ slopes[:, rows]), variance)


def yields_in_other_bins(binned: Binned, profile: Profile, counts: np.ndarray | None) -> Yields:
    """Those of one channel, with the parameters of a fit in the joint bins, whose betas do not carry over.

    Without observed `counts`, (B,), the post-fit yields stand in for the data.
    """
    templates = binned.templates.rescaled(profile.templates.units)
    (bins,) = binned.bins.values()
    rows = np.arange(bins.size)
    after = _after_the_fit(profile)._replace(beta=np.ones(bins.size), taken_back=np.zeros(bins.size))
    postfit = _prediction(templates, rows, after)
    without_eft = np.append(np.zeros(templates.d), profile.best[templates.d :])
    return Yields(
        binning="fixed",
        edges=bins.edges,
        data=postfit.total if counts is None else counts,
        observed=counts is not None,
        prefit=_prediction(templates, rows, _before_the_fit(templates)),
        postfit=postfit,
        postfit_sm=templates.yields(without_eft[None])[0],
        signals=_signals(templates, rows),
    )
