"""The yields of each process before and after the joint fit, with errors that are propagated linearly."""

from dataclasses import replace

import numpy as np

from eftlearn.inference.likelihood.combination import Binned
from eftlearn.inference.likelihood.scan import Profile
from eftlearn.inference.likelihood.templates import Templates, positive
from eftlearn.inference.records import Prediction, Yields


def yields_of(binned: Binned, profile: Profile, observed: bool) -> dict[str, Yields]:
    """By channel. Learned bins are in falling order of their SM yield."""
    templates, objective, d = binned.templates, profile.objective, binned.templates.d
    sm, best, counts = np.zeros_like(profile.best), profile.best, objective.counts[0]
    curvature, directions = np.linalg.eigh(objective.expansion(best[None], np.zeros(1, bool))[2][0])
    measured = curvature > 1e-12 * max(curvature[-1], 1)  # no yield changes along a flat direction
    fitted = (directions[:, measured] / np.sqrt(curvature[measured])).T
    constrained = np.diag(templates.constrained)[templates.constrained > 0]

    # The data pull each bin's Barlow-Beeston parameter by the share of its variance that is the simulation's.
    total, variance = positive(templates, templates.yields(best[None]))[0][0], objective.variance(best[None])[0]
    pull = np.minimum(variance / (total + variance), total / (total + 1))
    beta = 1 + pull * (counts / total - 1)
    at_sm = beta * templates.yields(np.append(np.zeros(d), best[d:])[None])[0]
    at_limits = templates.yields(templates.theta(np.diag(templates.units)))

    found, first = {}, 0
    for channel, bins in binned.bins.items():
        rows = first + np.arange(bins.size)
        rows = rows if bins.kind == "fixed" else rows[np.argsort(-templates.nominal[rows, 0], kind="stable")]
        own = {p.name: replace(templates, processes=(p,)) for p in templates.processes if p.bins.start == first}
        prefit = _prediction(own, rows, sm, constrained, 1.0, 0.0, finite=True)
        postfit = _prediction(own, rows, best, fitted, beta[rows], pull[rows], objective.finite)
        signals = {
            name: {"value": float(value), "total": yields[rows]}
            for name, value, yields in zip(templates.basis.names, templates.units, at_limits, strict=True)
        }
        found[channel] = Yields(bins.kind, bins.edges, counts[rows], observed, prefit, postfit, at_sm[rows], signals)
        first += bins.size
    return found


def _prediction(
    processes: dict[str, Templates],
    rows: np.ndarray,
    theta: np.ndarray,
    modes: np.ndarray,
    beta: np.ndarray | float,
    pull: np.ndarray | float,
    finite: bool,
) -> Prediction:
    """At theta, (P,), whose covariance is modes^T modes, (k, P), in the bins `rows`."""
    yields, shifts, variances = {}, {}, {}
    for name, templates in processes.items():
        (values,), (slopes,) = templates.slopes(theta[None])
        yields[name], shifts[name] = beta * values[rows], beta * (modes @ slopes[:, rows])
        variances[name] = finite * templates.variance(theta[None])[0][0, rows] * (1 - pull)
    total, shift, variance = (np.sum(list(part.values()), axis=0) for part in (yields, shifts, variances))
    for name in processes:  # beta takes back a part of any shift, from every process alike
        shifts[name] = shifts[name] - pull * shift * yields[name] / np.where(total == 0, 1, total)
    shift = shift * (1 - pull)

    def summed(values: np.ndarray, shift: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
        return float(values.sum()), float(np.sqrt(np.sum(shift.sum(axis=1) ** 2) + variance.sum()))

    sums = {name: summed(yields[name], shifts[name], variances[name]) for name in processes}
    error = np.sqrt(np.sum(shift**2, axis=0) + variance)
    return Prediction(yields, total, error, shift, np.sqrt(variance), sums, summed(total, shift, variance))
