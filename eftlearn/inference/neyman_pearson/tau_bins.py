"""The paper's binned test of one point c (eqs. 42 to 51): equal-SM bins in tau, on the line mu * c.

The expected yield sets the number of bins, about ten events to each. A small sample gets fewer if Akaike's criterion
prefers that. The fit, the noise and the toys are those of `Likelihood`.
"""

from dataclasses import replace

import numpy as np

from eftlearn.common.polynomial import Basis, log_of
from eftlearn.inference.arrays import Arrays, project_terms
from eftlearn.inference.likelihood.binning import cell_sums, shape_power
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.combination import Combination
from eftlearn.inference.likelihood.likelihood import Likelihood
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.tau_histogram import Grid, equal_bins
from eftlearn.inference.records import BinnedTest, Data

EVENTS_PER_BIN = 10
MAX_BINS = 300
MU = "mu"
_SIMULATED_PER_BIN = 25


class TauBins:
    """The bins of the point c, (d,), and the `likelihood` of mu in them. `bins` overrides their number."""

    def __init__(self, source: Arrays, c: np.ndarray, bins: int | None) -> None:
        self.source, self.c = source, c
        weights, seen = project_terms(source.basis, source.weights, c[None]), self.observe(Data(source.ratio))
        self.edges = _edges(seen.observables["tau"], source.counts_per_pb * weights, bins)
        events = source.changed(basis=Basis([MU]), weights=weights, ratio=seen.ratio)
        channel = Channel(events, seen, edges={"tau": [-np.inf, *self.edges, np.inf]})
        self.likelihood = Likelihood(Combination({"tau": channel}))

    def observe(self, data: Data) -> Data:
        ratio = project_terms(self.source.basis, data.ratio, self.c[None])
        return replace(data, ratio=ratio, observables={"tau": log_of(ratio.sum(axis=1))})

    def model(self, data: Data | None) -> BinnedModel:
        binned = self.likelihood.combination.binned([MU])
        bins = binned.bins["tau"]
        counts = None if data is None else bins.counts(self.observe(data))
        return BinnedModel.of(binned.templates.rescaled(np.ones(1)), self.edges[np.diff(bins.labels) != 0], counts)

    def test(self, data: Data | None) -> BinnedTest:
        """On the Asimov data the p-value is the paper's chi-squared formula. On data, toys step in where it fails."""
        likelihood, seen = (self.likelihood.wilks(), None) if data is None else (self.likelihood, self.observe(data))
        found, sm = likelihood.test({MU: 1.0}, seen), likelihood.wilks().test({MU: 0.0}, seen)
        n_bins, point = len(likelihood.combination.binned([MU]).templates.nominal), self.source.named(self.c)
        factor, mu = (found.t - sm.t) / 2, found.best_fit[MU]
        return BinnedTest(
            point, found.t, found.p, found.plain_t, factor, mu, found.pulls, n_bins, problems=found.problems
        )


def _edges(tau: np.ndarray, counts: np.ndarray, bins: int | None) -> np.ndarray:
    """The inner edges, from tau, (n,), and the terms of the expected counts, (n, 3)."""
    keys, w = Grid.covering(tau, bits=9).keys(tau), np.column_stack([counts[:, 0], counts.sum(axis=1)])
    sums = cell_sums(keys, keys.max() + 1, np.column_stack([w, w * w[:, :1], w * w, tau, np.ones(len(tau))]))
    sums = sums[sums[:, -1] > 0]
    total, centres = sums[:, 0].sum(), sums[:, -2] / sums[:, -1]
    most = min(total / EVENTS_PER_BIN, total**2 / sums[:, 2].sum() / _SIMULATED_PER_BIN, MAX_BINS)
    numbers = [bins] if bins else [max(int(most * 0.4**k + 1e-6), 1) for k in range(8)]

    def merit(starts: np.ndarray) -> float:
        power, noise, _ = shape_power(np.add.reduceat(sums[:, :6], starts).reshape(-1, 3, 2))
        return float(power[0] - 2 * noise[0])

    choices = [equal_bins(sums[:, 0], number) for number in numbers]
    merits = np.array([merit(starts) for starts in choices])
    starts = choices[np.argmax(merits >= merits.max() - 5e-3 * abs(merits.max()))][1:]
    return (centres[starts - 1] + centres[starts]) / 2
