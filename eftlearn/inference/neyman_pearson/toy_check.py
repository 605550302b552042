"""The chi-squared and Asimov formulas of the binned test, checked against Poisson toys without nuisances."""

import numpy as np

from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.hypothesis_tests import Asimov
from eftlearn.inference.neyman_pearson.reach import reach
from eftlearn.inference.neyman_pearson.reduced_sample import ReducedSample
from eftlearn.inference.neyman_pearson.tau_bins import bin_point
from eftlearn.inference.records import Progress, ToyCheck

# The formulas fail the check if the toys move a limit by more than this share of it, beyond their own error.
TOLERANCE = 0.1
_FACTORS = np.array([0.85, 1.0, 1.18])


def toy_statistics(model: BinnedModel, mu: float, n_toys: int, rng: np.random.Generator) -> np.ndarray:
    """The statistic that tests mu = 1, (n_toys,), in toys drawn at `mu`. All are fitted at once, on a grid."""
    grid = np.linspace(-4, 5, 451)
    if (curvature := model.terms[2] @ (model.terms[2] / model.sm)) > 0:
        mirror = -(model.terms[1] @ (model.terms[2] / model.sm)) / curvature  # where a second solution would lie
        grid = np.concatenate([grid, mirror - grid[::2]]) if 1 < abs(mirror) < 1e6 else grid
    yields = np.maximum(np.vander(np.append(grid, [mu, 1]), 3, increasing=True) @ model.terms, 1e-6 * model.sm)
    counts = rng.poisson(yields[-2], (n_toys, model.n_bins))
    gain = counts.astype(float) @ np.log(yields / yields[-1]).T - (yields - yields[-1]).sum(axis=1)
    return 2 * gain.max(axis=1)


def toy_check(
    line: ReducedSample,
    direction: dict[str, float],
    cl: float,
    bins: int | None,
    n_toys: int,
    seed: int,
    progress: Progress | None,
) -> ToyCheck:
    """Run toys at three points round each Asimov limit, and interpolate to where they put the limit."""
    criterion, rng = Asimov(cl, bins=bins), np.random.default_rng(seed)
    interval = reach(line, criterion, direction)
    results, problems = np.full((2, 5), np.nan), list(interval.problems)
    for side, end in enumerate(interval.plain):
        if np.isinf((interval.lower, interval.upper)[side]):
            results[side, :3] = (interval.lower, interval.upper)[side]
            continue
        medians, quantiles, covered = [], [], []
        for step, factor in enumerate(_FACTORS):
            model = bin_point(line, factor * end, (), bins).model
            under_c = toy_statistics(model, 1, n_toys, rng)
            medians.append(np.sqrt(np.median(toy_statistics(model, 0, n_toys, rng))))
            quantiles.append(np.sqrt(np.quantile(under_c, cl)))
            covered.append(np.mean(under_c <= criterion.critical**2))
            if progress:
                progress(side * len(_FACTORS) + step + 1, 2 * len(_FACTORS))
        chi2, _ = _root(np.array(medians) - criterion.critical)
        toys, slope = _root(np.array(medians) - quantiles)
        density = np.sqrt(2 / np.pi) * np.exp(-(criterion.critical**2) / 2)
        error = np.sqrt((np.pi / 2 + cl * (1 - cl) / density**2) / n_toys / len(_FACTORS)) / slope
        results[side] = end, chi2 * end, toys * end, error * abs(end), covered[1]
        if not abs(toys - 1) <= TOLERANCE + 2 * error:
            problems.append(f"Toys put the limit at {toys * end:.3g}, and the asymptotic formulas at {end:.3g}.")
    asimov, with_chi2, with_toys, errors, coverage = ((float(low), float(high)) for low, high in results.T)
    agrees = len(problems) == len(interval.problems)
    spans = asimov, with_chi2, with_toys, errors, coverage
    return ToyCheck(direction, cl, n_toys, *spans, agrees, problems=tuple(problems))


def _root(values: np.ndarray) -> tuple[float, float]:
    """Where a straight line through the values at `_FACTORS` vanishes, and its slope."""
    slope, offset = np.polyfit(_FACTORS, values, 1)
    return (-offset / slope, slope) if slope > 0 else (np.nan, np.nan)
