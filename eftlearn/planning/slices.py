"""The slices and generation points with which the fewest events reach a given variance.

Pilot event i adds h_i to a variance. A generator that draws n_s unweighted events in the slice s, at the point c_s,
draws m_i = n_s |w_i(c_s)| / sigma_s of them for that event, where sigma_s = sum_i |w_i(c_s)|. The variance becomes

    V = sum_i h_i / m_i = sum_s K_s^2 / n_s,    K_s^2 = sigma_s sum_i h_i / |w_i(c_s)|.

For a given total n it is least if n_s is proportional to K_s (Neyman's allocation), and is then (sum_s K_s)^2 / n. So
we choose the edges, and a point for each slice, with the least sum of the costs K_s.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

# A slice's cross section at its point rests on this many effective pilot events or more, and so is known to 20%.
_FEWEST_IN_PILOT = 25
# The shares of the SM cross section that lie above the edges that are tried. The far ones need a weighted pilot.
_TAIL_SHARES = 2.0 ** -np.append(np.arange(1, 12), np.arange(12, 38, 2))
_NEARLY_AS_CHEAP = 1.1  # in events: a further slice, or a point further from the SM, must save more than this


@dataclass(frozen=True, eq=False)
class Slice:
    """The events with low <= x < high, generated at one point.

    Attributes:
        observable: x, or None if the slice is the whole process.
        point: The position of c_s among the candidates.
        cost: K_s.
    """

    observable: str | None
    low: float
    high: float
    point: int
    cost: float

    def holds(self, observables: Mapping[str, np.ndarray]) -> np.ndarray | bool:
        """Which events lie in it, (n,)."""
        if self.observable is None:
            return True
        x = observables[self.observable]
        return (self.low <= x) & (x < self.high)


def cheapest_slices(
    observables: Mapping[str, np.ndarray], densities: np.ndarray, variances: np.ndarray, most_slices: int
) -> list[Slice]:
    """Those of one process, in ascending order of one of the `observables`.

    Args:
        densities: |w| at each of P candidate points, (n, P). The SM is the first, and the others lie ever further out.
        variances: h, (n,).
    """
    sums = _summands(densities, variances)
    whole = _Cells(None, np.array([-np.inf, np.inf]), sums.sum(axis=0)[None])
    axes = [_Cells.along(name, x, densities[:, 0], sums) for name, x in observables.items()]
    candidates = [[whole.slice(0, 1)]]
    for n_slices in range(2, most_slices + 1):
        slicings = [slicing for cells in axes for slicing in cells.slicings(n_slices)]
        if slicings:
            candidates.append(min(slicings, key=_total_cost))
    return candidates[_first_nearly_cheapest([_total_cost(slicing) for slicing in candidates])]


def rounded(value: float) -> float:
    """To two digits, as one would write it in a card."""
    return float(f"{value:.2g}")


def _total_cost(slicing: Sequence[Slice]) -> float:
    return sum(one.cost for one in slicing)


def _first_nearly_cheapest(costs: Sequence[float] | np.ndarray) -> int:
    """The position of the first that needs hardly more events than the cheapest."""
    events = np.square(costs)
    return int(np.argmax(events <= _NEARLY_AS_CHEAP * events.min()))


def _summands(densities: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """|w|, w^2 and h / |w| at each point, (n, 3, P). An event that matters and is never drawn costs infinitely much."""
    never_drawn = np.where(variances > 0, np.inf, 0)[:, None] * np.ones_like(densities)
    per_density = np.divide(variances[:, None], densities, out=never_drawn, where=densities > 0)
    return np.stack([densities, densities**2, per_density], axis=1)


class _Cells:
    """The C cells between the `edges`, (C + 1,), that a slice can have, and the `sums` of the summands, (C, 3, P)."""

    def __init__(self, observable: str | None, edges: np.ndarray, sums: np.ndarray) -> None:
        self.observable = observable
        self.edges = edges
        self.sums = sums
        self._slices = {ends: self.slice(*ends) for ends in combinations(range(len(edges)), 2)}

    @classmethod
    def along(cls, observable: str, x: np.ndarray, sm: np.ndarray, summands: np.ndarray) -> "_Cells":
        """Each cell of x, (n,), holds less of the `sm` cross section, (n,), than the one below."""
        weights = sm if sm.any() else np.ones(len(x))
        quantiles = np.quantile(x, 1 - _TAIL_SHARES, weights=weights, method="inverted_cdf")
        inner = np.unique([rounded(value) for value in quantiles])
        cells = np.digitize(x, inner)
        sums = np.array([summands[cells == cell].sum(axis=0) for cell in range(len(inner) + 1)])
        return cls(observable, np.concatenate([[-np.inf], inner, [np.inf]]), sums)

    def slice(self, first: int, last: int) -> Slice:
        """That between two edges, at its best point. If the pilot has too few events there, its cost is infinite."""
        cross_section, squares, per_density = self.sums[first:last].sum(axis=0)
        is_possible = (cross_section > 0) & np.isfinite(per_density)
        is_known = is_possible & (cross_section**2 >= _FEWEST_IN_PILOT * squares)
        if self.observable is None and not is_known.any():  # a process must be generated, however little is known
            is_known = is_possible
        costs = np.full(len(is_known), np.inf)
        costs[is_known] = np.sqrt(cross_section[is_known] * per_density[is_known])
        point = _first_nearly_cheapest(costs)
        return Slice(self.observable, float(self.edges[first]), float(self.edges[last]), point, float(costs[point]))

    def slicings(self, n_slices: int) -> list[list[Slice]]:
        """Every way to join the cells into so many slices."""
        n_cells = len(self.sums)
        cuts = combinations(range(1, n_cells), n_slices - 1)
        return [[self._slices[ends] for ends in pairwise([0, *inner, n_cells])] for inner in cuts]
