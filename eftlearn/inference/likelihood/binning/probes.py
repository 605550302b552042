"""The points near the limit at which bins must resolve the ratio, and the events that suffice to find them.

On Asimov data, -2 log L is about 4 H^2, with the squared Hellinger distance

    H^2(c) = sum_e n_e (sqrt r(x_e; c) - 1)^2

for expected counts n_e. So the 95% limit lies roughly where H^2 = 1.
"""

from dataclasses import dataclass

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.inference.likelihood.minimise import cancelling

_SUBSAMPLE_SIZE = 20_000  # about a hundred events for each cell
_TAIL_EMPHASIS = 2  # events that are drawn for the size of their terms, for each that is drawn for its SM weight
_TIE_BREAK = 1e-6  # well above rounding: events with terms of one size are sorted by their signs and their weights
# H^2 grows as a power of c between 1 and 4. Steps that assume 2.5 converge for all of those, if they are not too long.
_REACH_STEPS = 6
_REACH_POWER = 2.5
_TRUSTED_DISTANCES = (1e-2, 2)
_FLAT = 1e5  # a point this many times further out than the individual limits lies along a flat direction
_MANY_COEFFICIENTS = 10  # from here on each line gets one point and not two, for speed
# For one coefficient: both limits, three times those since systematics move them outwards, and the second solution.
_FURTHER_OUT = 3
_IMPORTANCE_ON_A_LINE = np.array([0.4, 0.4, 0.075, 0.075, 0.05])


@dataclass(frozen=True, eq=False)
class Probes:
    """K `points`, (K, d), and the `importance` of each, (K,), which sums to 1."""

    points: np.ndarray
    importance: np.ndarray


@dataclass(frozen=True, eq=False)
class Subsample:
    """The `rows` of m events, and the expected `counts` that each stands for, both (m,)."""

    rows: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class RatioSample:
    """Events or bins, with their expected `counts`, (n,), and the terms of a `ratio`, (n, T)."""

    counts: np.ndarray
    ratio: np.ndarray


def rough_reach(counts: np.ndarray, linear: np.ndarray, quadratic: np.ndarray) -> np.ndarray:
    """The c > 0 at which H^2 first reaches 1 on each of k lines, (k,). It is infinite where nothing changes.

    Args:
        counts: n, (n,).
        linear, quadratic: The terms of r on each line, each (n, k).
    """
    inverse_reach = np.sqrt(counts @ linear**2) / 2 + np.sqrt(np.sqrt(counts @ quadratic**2) / 2)
    reach = 1 / np.where(inverse_reach > 0, inverse_reach, np.nan)
    for _ in range(_REACH_STEPS):
        ratio = np.maximum(1 + reach * (linear + reach * quadratic), 0)
        squared_distance = counts @ (np.sqrt(ratio) - 1) ** 2
        reach = reach * np.clip(squared_distance, *_TRUSTED_DISTANCES) ** (-1 / _REACH_POWER)
    return np.nan_to_num(reach, nan=np.inf)


def subsample_with_tails(basis: Basis, counts: np.ndarray, ratios: list[np.ndarray]) -> Subsample:
    """An importance sample of events with expected `counts`, (n,), that keeps the tails of `ratios`, each (n, T).

    The events are sorted by their ratios and then taken at even steps of probability. So neither the sample nor its
    order depends on the order of the rows or of the coefficients, or on the units of those.
    """
    sizes = np.abs(counts)
    emphasis = sum(_relative_terms(basis, sizes, ratio) for ratio in ratios)
    probability = np.where(sizes > 0, 1.0, 0.0)
    if len(counts) > _SUBSAMPLE_SIZE:
        interest = sizes * (1 + _TAIL_EMPHASIS * emphasis)
        probability = np.minimum(_SUBSAMPLE_SIZE * interest / interest.sum(), 1)
    signs = sum(np.sign(ratios[0][:, basis.term(name)]) for name in basis.names)
    order = np.argsort(emphasis + _TIE_BREAK * (signs + sizes / sizes.max()))
    taken = np.diff(np.floor(np.cumsum(probability[order]) + 0.5), prepend=0) > 0
    rows = order[taken]
    return Subsample(rows, sizes[rows] / probability[rows] * counts.sum() / sizes.sum())


def points_near_the_limit(basis: Basis, samples: list[RatioSample], key_points: np.ndarray) -> Probes:
    """Points on the rough 95% boundary of whichever of the `samples` is the most sensitive in each direction.

    They lie along the axes, and along the principal directions of the first sample. Any `key_points`, (K, d), get half
    of the importance.
    """
    d = len(basis)
    on_axes = _on_boundary(basis, samples, np.vstack([np.eye(d), -np.eye(d)]))
    if d == 1:
        return _probes_on_a_line(samples[0], on_axes)

    half_widths = (on_axes[:d] - on_axes[d:]).sum(axis=0) / 2
    directions = _principal_directions(samples[0], half_widths)
    in_valleys = _on_boundary(basis, samples, np.vstack([directions, -directions]))
    if d >= _MANY_COEFFICIENTS:
        on_axes = _nearer_ends(on_axes, half_widths)
        in_valleys = _nearer_ends(in_valleys, half_widths)
    bounded = np.abs(in_valleys / half_widths).max(axis=1) < _FLAT
    points = np.vstack([on_axes, in_valleys[bounded]])
    groups = [points, key_points] if len(key_points) else [points]
    importance = np.concatenate([np.full(len(group), 1 / len(group)) for group in groups])
    return Probes(np.vstack(groups), importance / importance.sum())


def _relative_terms(basis: Basis, sizes: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """How large each event's terms of H^2 are, (n,), where the mean over events of these `sizes`, (n,), is 1."""
    total = np.zeros(len(sizes))
    for name in basis.names:
        linear = np.abs(ratio[:, basis.term(name)], dtype=np.float64)
        quadratic = np.abs(ratio[:, basis.term(name, name)], dtype=np.float64)
        for term in (linear, quadratic, linear**2):
            mean = sizes @ term / sizes.sum()
            if mean > 0:
                total += term / (3 * len(basis) * mean)
    return total


def _on_boundary(basis: Basis, samples: list[RatioSample], directions: np.ndarray) -> np.ndarray:
    """Each of the `directions`, (k, d), scaled to the nearest reach of any sample. One without a reach is kept."""
    monomials = basis.monomials(directions)
    to_linear = (monomials * (basis.degrees == 1)).T
    to_quadratic = (monomials * (basis.degrees == 2)).T
    reaches = [rough_reach(one.counts, one.ratio @ to_linear, one.ratio @ to_quadratic) for one in samples]
    nearest = np.min(reaches, axis=0)
    return directions * np.where(np.isfinite(nearest), nearest, 1)[:, None]


def _nearer_ends(ends: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Of k points and their opposites, (2 k, d), the one of each pair that is nearer to the SM in `units`, (d,)."""
    pairs = ends.reshape(2, -1, len(units))
    distances = np.linalg.norm(pairs / units, axis=2)
    return np.where((distances[0] <= distances[1])[:, None], pairs[0], pairs[1])


def _probes_on_a_line(sample: RatioSample, limits: np.ndarray) -> Probes:
    """For one coefficient, with its upper and lower `limits`, (2, 1)."""
    upper, lower = limits
    second_solution = cancelling(1 / sample.counts, sample.ratio[:, 1:2], sample.ratio[:, 2:])
    points = [limits, _FURTHER_OUT * limits, np.clip(second_solution, _FLAT * lower, _FLAT * upper)]
    return Probes(np.vstack(points), _IMPORTANCE_ON_A_LINE)


def _principal_directions(sample: RatioSample, units: np.ndarray) -> np.ndarray:
    """The eigenvectors of the Fisher matrix as rows, (d, d), where the coefficients are measured in `units`, (d,)."""
    scores = sample.ratio[:, 1 : len(units) + 1] * units
    information = scores.T @ (sample.counts[:, None] * scores)
    return np.linalg.eigh(information).eigenvectors.T * units
