"""Where the expected limits lie, and what each simulated event adds to their Monte Carlo variance.

The statistic is the Gaussian form in which the likelihood judges its noise, in bins so fine that each has one r:

    S(c) = sum_b (N_b(c) - N_b(0))^2 / ((N_b(c) + N_b(0)) / 2) = sum_i n_i(0) 2 (r_i - 1)^2 / (r_i + 1).

n_i(c) is the number of events in the data that simulated event i stands for. A 95% limit lies where S = 3.84. We find
it with the learned ratio, which is smooth, so a limit has a place even where the pilot's templates are all noise.

Event i enters S through the two yields of its bin. Its influence is

    g_i = s_i (n_i(c) - n_i(0)) - s_i^2 (n_i(c) + n_i(0)) / 8,    s = 4 (r - 1) / (r + 1).

The g_i sum to S as the weights have it, and their squares to its variance. A change dS moves the limit by the share
dS / (c . grad S) of itself. That holds for a profiled limit too, since S is stationary in the free coefficients.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize

from eftlearn.common.polynomial import Basis
from eftlearn.inference.likelihood.binning.probes import rough_reach, subsample_with_tails
from eftlearn.planning.pilot import Pilot

Kind = Literal["individual", "linear", "profiled", "profiled_linear"]
KINDS: tuple[Kind, ...] = ("individual", "linear", "profiled", "profiled_linear")

THRESHOLD = 3.84
# Where a limit is sought, in units of the rough individual one. Beyond these a direction counts as flat.
_DISTANCES = 2.0 ** np.arange(-4, 11)


@dataclass(frozen=True, eq=False)
class End:
    """One end of an expected interval.

    Attributes:
        point: c, (d,).
        monomials: What each term is multiplied by there, (T,). At linear order that is 0 for the quadratic ones.
        steepness: c . grad S.
    """

    coefficient: str
    kind: Kind
    point: np.ndarray
    monomials: np.ndarray
    steepness: float


@dataclass(frozen=True, eq=False)
class Influence:
    """What the n events do to one end.

    Attributes:
        on_statistic: g, (n,).
        on_sm_prediction: The part of the score's SM mean that each stands for, in units of its Poisson error, (n,).
    """

    on_statistic: np.ndarray
    on_sm_prediction: np.ndarray


def influence_on(end: End, pilot: Pilot, weights: np.ndarray) -> Influence:
    """Of the pilot's events, if the templates are filled with these `weights`, (n, T)."""
    at_sm = pilot.counts_per_pb * weights[:, 0]
    at_limit = pilot.counts_per_pb * (weights @ end.monomials)
    s = _slope(pilot.ratio @ end.monomials)
    g = s * (at_limit - at_sm) - s**2 * (at_limit + at_sm) / 8
    poisson_error = np.sqrt(np.abs(at_sm) @ s**2)
    return Influence(g, at_sm * s / poisson_error)


def expected_ends(pilot: Pilot, kinds: tuple[Kind, ...]) -> list[End]:
    """Both ends of each coefficient's interval of each kind. An end that lies along a flat direction is left out."""
    basis = pilot.events.basis
    counts = pilot.counts_per_pb * pilot.events.weights()
    subsample = subsample_with_tails(basis, counts, [pilot.ratio])
    ratio = np.asarray(pilot.ratio[subsample.rows], float)
    ends = []
    for kind in kinds:
        statistic = _Statistic(basis, subsample.counts, ratio, kind)
        ends += [statistic.end(name, side) for name in basis.names for side in (-1, 1)]
    return [end for end in ends if end is not None]


def _slope(r: np.ndarray) -> np.ndarray:
    """s. A ratio that is negative, as one at linear order can be, counts as 0."""
    r = np.maximum(r, 0)
    return 4 * (r - 1) / (r + 1)


class _Statistic:
    """S for one kind of limit, from m events with expected `counts`, (m,), and the terms of their `ratio`, (m, T)."""

    def __init__(self, basis: Basis, counts: np.ndarray, ratio: np.ndarray, kind: Kind) -> None:
        self.basis = basis
        self.counts = counts
        self.kind = kind
        self.is_used = basis.degrees <= (1 if "linear" in kind else 2)
        self.ratio = ratio * self.is_used
        linear = [basis.term(name) for name in basis.names]
        squares = [basis.term(name, name) for name in basis.names]
        reach = rough_reach(counts, self.ratio[:, linear], self.ratio[:, squares])
        self.units = np.where(np.isfinite(reach), reach, 0)

    def __call__(self, c: np.ndarray) -> float:
        r = np.maximum(self.ratio @ self.basis.monomials(c), 0)
        return float(self.counts @ (2 * (r - 1) ** 2 / (r + 1)))

    def gradient(self, c: np.ndarray) -> np.ndarray:
        """(d,)."""
        r = self.ratio @ self.basis.monomials(c)
        s = _slope(r)
        by_ratio = np.where(r > 0, s - s**2 / 8, 0)
        matrix = self.basis.to_matrix((self.counts * by_ratio) @ self.ratio)
        return 2 * matrix[1:] @ np.append(1, c)

    def end(self, name: str, side: int) -> End | None:
        """The lower (`side` -1) or upper end of one coefficient's interval."""
        index = self.basis.index(name)
        point = self._first_crossing(side * self.units * np.eye(len(self.basis))[index])
        if point is not None and "profiled" in self.kind:
            point = self._first_crossing(self._furthest(point, index))
        if point is None:
            return None
        monomials = self.basis.monomials(point) * self.is_used
        return End(name, self.kind, point, monomials, float(point @ self.gradient(point)))

    def _first_crossing(self, direction: np.ndarray) -> np.ndarray | None:
        """The point, (d,), at which S first reaches the threshold on a ray from the SM."""

        def excess(distance: float) -> float:
            return self(distance * direction) - THRESHOLD

        outside = next((distance for distance in _DISTANCES if excess(distance) > 0), None)
        return None if outside is None else optimize.brentq(excess, 0, outside, rtol=1e-4) * direction

    def _furthest(self, start: np.ndarray, index: int) -> np.ndarray:
        """The allowed point, (d,), with the most extreme coefficient `index`, on the side of its individual limit."""
        units = self.units
        inwards = -np.sign(start[index]) * np.eye(len(start))[index]
        is_allowed = {
            "type": "ineq",
            "fun": lambda u: THRESHOLD - self(u * units),
            "jac": lambda u: -self.gradient(u * units) * units,
        }
        found = optimize.minimize(
            lambda u: inwards @ u,
            -inwards * abs(start[index]) / units[index],
            jac=lambda _: inwards,
            method="SLSQP",
            bounds=[(-_DISTANCES[-1], _DISTANCES[-1])] * len(start),
            constraints=is_allowed,
            tol=1e-3,
        )
        return found.x * units
