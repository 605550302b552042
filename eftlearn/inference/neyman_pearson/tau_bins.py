"""The binned test of one point c (eqs. 42 to 53): bins of equal SM yield in tau, on the line mu * c.

The expected yield sets the number of bins, about ten events to each. A small sample gets fewer if Akaike's criterion
prefers that. As in the paper, the bins are set on the events that fill them, so no quoted limit uses them. The fit,
the noise and the toys are those of `Likelihood`.
"""

from dataclasses import dataclass, replace

import numpy as np

from eftlearn.common.polynomial import Basis, log_of
from eftlearn.inference.arrays import project_terms
from eftlearn.inference.likelihood.binning.clusters import cell_sums
from eftlearn.inference.likelihood.binning.merit import shape_power
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.combination import Combination
from eftlearn.inference.likelihood.likelihood import Likelihood
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.grid import FINE_BITS, Grid
from eftlearn.inference.neyman_pearson.tau_histogram import equal_bins
from eftlearn.inference.records import BinnedTest, Data
from eftlearn.inference.shifts import Shift, ShiftedEvents
from eftlearn.inference.simulation import Simulation

MU = "mu"
EVENTS_PER_BIN = 10  # as in the paper, for the asymptotic formulas
MAX_BINS = 300  # as in the paper

_SIMULATED_PER_BIN = 25  # effective events, for a Monte Carlo error of 20%
_FEWER_BINS = 0.4 ** np.arange(8)  # the numbers of bins that are tried, as shares of the largest: from 300 down to 1
_AS_GOOD = 5e-3  # the finest bins are taken whose merit is within this share of the best


class TauBins:
    """The bins of the point c, (d,), and the `likelihood` of mu in them. `bins` overrides their number."""

    def __init__(self, simulation: Simulation, c: np.ndarray, bins: int | None) -> None:
        self.simulation = simulation
        self.c = c
        weights = project_terms(simulation.basis, simulation.weights, c[None])
        seen = self.observe(Data(simulation.ratio))
        self.edges = _inner_edges(seen.observables["tau"], simulation.counts_per_pb * weights, bins)
        nuisances = [
            one.with_sides(self._on_the_line) if isinstance(one, Shift) else one for one in simulation.nuisances
        ]
        on_the_line = simulation.changed(basis=Basis([MU]), weights=weights, ratio=seen.ratio, nuisances=nuisances)
        channel = Channel(on_the_line, seen, edges={"tau": [-np.inf, *self.edges, np.inf]})
        self.likelihood = Likelihood(Combination({"tau": channel}))

    def observe(self, data: Data) -> Data:
        """The events with their ratio in terms of mu, and with tau at the point as their observable."""
        ratio = project_terms(self.simulation.basis, data.ratio, self.c[None])
        return replace(data, ratio=ratio, observables={"tau": log_of(ratio.sum(axis=1))})

    def _on_the_line(self, side: ShiftedEvents) -> ShiftedEvents:
        weights = project_terms(self.simulation.basis, side.weights, self.c[None])
        return replace(side, weights=weights, seen=self.observe(side.seen))

    def model(self, data: Data | None) -> BinnedModel:
        binned = self.likelihood.combination.binned([MU])
        bins = binned.bins["tau"]
        counts = None if data is None else bins.counts(self.observe(data))
        unmerged_edges = self.edges[np.diff(bins.labels) != 0]
        return BinnedModel.of(binned.templates.rescaled(np.ones(1)), unmerged_edges, counts)

    def test(self, data: Data | None) -> BinnedTest:
        """The statistic of eq. 45, its p-value, and the Bayes factor of eq. 53.

        On the Asimov data the statistic is that of eq. 51, and the p-value the chi-squared one of eq. 48. On data,
        toys step in where that formula fails.
        """
        seen = None if data is None else self.observe(data)
        likelihood = self.likelihood.wilks() if data is None else self.likelihood
        of_point = likelihood.test({MU: 1.0}, seen)
        of_sm = likelihood.wilks().test({MU: 0.0}, seen)
        return BinnedTest(
            point=self.simulation.named(self.c),
            t=of_point.t,
            p=of_point.p,
            plain_t=of_point.plain_t,
            log_bayes_factor=(of_point.t - of_sm.t) / 2,
            mu=of_point.best_fit[MU],
            pulls=of_point.pulls,
            n_bins=len(likelihood.combination.binned([MU]).templates.nominal),
            problems=of_point.problems,
        )


@dataclass(frozen=True, eq=False)
class _FineBins:
    """B narrow bins in ascending tau.

    Attributes:
        tau: The mean in each, (B,).
        sums: Those of w, w w(0) and w^2, for the expected count w at the SM and at the point, (B, 3, 2).
    """

    tau: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, tau: np.ndarray, counts: np.ndarray) -> "_FineBins":
        keys = Grid.covering(tau, FINE_BITS).keys(tau)
        n_events = np.bincount(keys)
        filled = n_events > 0
        w = np.column_stack([counts[:, 0], counts.sum(axis=1)])
        sums = cell_sums(keys, len(n_events), np.column_stack([w, w * w[:, :1], w * w]))
        return cls(np.bincount(keys, tau)[filled] / n_events[filled], sums[filled].reshape(-1, 3, 2))

    @property
    def sm(self) -> np.ndarray:
        return self.sums[:, 0, 0]

    def most_bins(self) -> float:
        """As many as the expected and the simulated events allow."""
        n_expected = self.sm.sum()
        n_effective = n_expected**2 / self.sums[:, 2, 0].sum()
        return min(n_expected / EVENTS_PER_BIN, n_effective / _SIMULATED_PER_BIN, MAX_BINS)

    def merit(self, starts: np.ndarray) -> float:
        """Akaike's criterion for the wider bins that begin at `starts`: the power, less twice the noise in it."""
        power, noise = shape_power(np.add.reduceat(self.sums, starts))
        return float(power[0] - 2 * noise[0])


def _inner_edges(tau: np.ndarray, counts: np.ndarray, bins: int | None) -> np.ndarray:
    """From tau, (n,), and the terms in mu of the expected counts, (n, 3)."""
    fine = _FineBins.of(tau, counts)
    if bins:
        starts = equal_bins(fine.sm, bins)
    else:
        numbers = np.floor(fine.most_bins() * _FEWER_BINS + 1e-6).clip(1).astype(int)  # 299.9999999 is 300
        choices = [equal_bins(fine.sm, number) for number in numbers]
        merits = np.array([fine.merit(choice) for choice in choices])
        good_enough = merits >= merits.max() - _AS_GOOD * abs(merits.max())
        starts = choices[np.argmax(good_enough)]
    inner = starts[1:]
    return (fine.tau[inner - 1] + fine.tau[inner]) / 2
