"""Equal-SM bins in tau at one point, and how far the yields in them can be trusted.

The expected yield sets the number of bins, about ten events to each. The Asimov statistic is a sum of squares, so
Monte Carlo noise in the bins only ever adds to it. That noise is estimated and taken out, and a small sample gets
fewer bins if more of the statistic is then left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.reduced_sample import Cells, ReducedSample
from eftlearn.inference.neyman_pearson.tau_histogram import TauHistogram, equal_bins
from eftlearn.inference.noise import trusted_power_of
from eftlearn.inference.nuisances import Normalisation, Nuisance, Shape

EVENTS_PER_BIN = 10
MAX_BINS = 300
_SIMULATED_PER_BIN = 25  # fewer cannot tell their own noise


@dataclass(frozen=True, eq=False)
class Binning:
    """A binned model with its noise.

    Attributes:
        share: The part of the change from the SM that stands above the noise.
        bias: How far noise in the predicted yields can raise sqrt(t) on data, where it pulls the fit of mu.
        merit: The sensitivity that is left, by which binnings are compared.
    """

    model: BinnedModel
    histogram: TauHistogram
    share: float
    bias: float
    merit: float


def bin_point(
    line: ReducedSample, t: float, nuisances: Sequence[Nuisance], bins: int | None, *, for_data: bool = False
) -> Binning:
    """The binned model at the point t. `for_data` gives the predicted yields their Monte Carlo error."""
    tau, cells = line.at(t)
    total = cells.counts[0].sum()
    most = min(total / EVENTS_PER_BIN, total**2 / cells.products[0].sum() / _SIMULATED_PER_BIN, MAX_BINS)
    starts = equal_bins(cells.counts[0], bins or max(int(most + 1e-6), 1))
    cells, edges = cells.merged(starts), (tau[starts[1:] - 1] + tau[starts[1:]]) / 2
    best = _assess(cells, edges, t, nuisances, for_data)
    while bins is None and len(edges) and (best.share < 0.995 or best.bias > 0.05):
        starts = equal_bins(cells.counts[0], max((len(edges) + 1) * 2 // 5, min(len(edges), 2)))
        cells, edges = cells.merged(starts), edges[starts[1:] - 1]
        best = max(best, _assess(cells, edges, t, nuisances, for_data), key=lambda binning: binning.merit)
    return best


def _assess(cells: Cells, edges: np.ndarray, t: float, nuisances: Sequence[Nuisance], for_data: bool) -> Binning:
    histogram = cells.histogram(np.append(edges, np.inf), t)
    sm, relative = histogram.sm, histogram.change / histogram.sm
    # The relative error of the yield at c is taken to be no smaller than that at the SM.
    error = np.sqrt(np.maximum(histogram.variance(1, 1) / np.maximum(1 + relative, 0.5) ** 2, histogram.variance(1, 0)))
    error = error / sm * for_data
    variance = sm + (error * sm) ** 2
    signal, noise = histogram.change / np.sqrt(variance), histogram.variance(-relative, 1) / variance

    powers = np.array([1, t, t**2])[:, None]
    up, down = cells.shapes[:, :3] * powers, cells.shapes[:, 3:6] * powers
    for k, sums in enumerate(cells.shapes):
        mean = (sums[0] - sums[3]) / 2 / sm
        own_noise = np.maximum(sums[7] - 2 * mean * sums[6] + mean**2 * cells.products[0], 0) / variance
        up[k, 0], down[k, 0] = _smoothed(up[k, 0], down[k, 0], own_noise, signal, noise, np.sqrt(variance))
    norms = [nuisance for nuisance in nuisances if isinstance(nuisance, Normalisation)]
    names = (*(nuisance.name for nuisance in nuisances if isinstance(nuisance, Shape)), *(n.name for n in norms))
    observed = cells.observed if for_data else sm
    model = BinnedModel(
        edges, cells.counts * powers, up, down, np.array([n.size for n in norms]), names, error, observed
    )

    power, kept = float(signal @ signal), trusted_power_of(signal, noise)
    if names and kept:
        # What the nuisances cannot absorb may be all noise, even where the change as a whole is not.
        slopes = np.vstack([(up - down)[:, 0] / 2, np.log1p(model.sizes)[:, None] * sm]) / np.sqrt(variance)
        pulls = np.linalg.solve(np.eye(len(names)) + slopes @ slopes.T, slopes @ signal)
        left = signal - pulls @ slopes
        power = float(pulls @ pulls + left @ left)
        kept = min(kept, (pulls @ pulls + trusted_power_of(left, noise) * (left @ left)) / power)
    bias = 0.0
    if for_data and kept:
        pull = noise.sum() + 2 * abs(relative / np.maximum(1 + relative, 0.5) @ (1 - sm / variance) ** 2)
        bias = float(pull / np.sqrt(power))
    return Binning(model, histogram, float(np.sqrt(kept)), bias, float(np.sqrt(kept * power) / (1 + bias)))


def _smoothed(
    up: np.ndarray, down: np.ndarray, own_noise: np.ndarray, signal: np.ndarray, noise: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shifts of a variation, (B,), without the noise that would let the data pin it down.

    The part that mimics the signal is kept whole, and the rest only as far as it stands above the noise.
    """
    odd, even = (up - down) / 2 / width, (up + down) / 2 / width
    along = odd @ signal / (signal @ signal) if signal.any() else 0.0
    rest = odd - along * signal
    share = np.sqrt(trusted_power_of(rest, own_noise + along**2 * noise))
    odd = along * signal + share * rest
    if signal.any():
        even = share * even + (1 - share) * signal * (even @ signal) / (signal @ signal)
    return (even + odd) * width, (even - odd) * width


def asimov_model(binning: Binning) -> BinnedModel:
    """The model with the SM expectation for data."""
    return replace(binning.model, observed=binning.model.sm)
