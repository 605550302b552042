"""The SM rate of p p -> Z W at 14 TeV with boson pT > 300 GeV, and events drawn from it.

    dsigma / (dlog s dcos Theta) = L(s) / (384 pi s) * sum |M|^2 * cos^2(Cabibbo) * BR

This is eq. (60), summed over helicities and folded with the parton luminosity L.
`luminosity.csv` holds L: the integral over rapidity of x1 q(x1) x2 qbar(x2), both beam assignments, at the scale
sqrt(s) / 2, from the central member of CT14qed (CTEQ-TEA). The angle is sampled through u in (-1, 1), the Z's
pseudorapidity over its largest value, in which the rate is smooth.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eftlearn.problems.zw.amplitudes import sm_amplitudes

MIN_PT = 300.0  # GeV
_PB = 0.3893793721e9  # GeV^-2 in pb
_COS_CABIBBO = 0.974
# To electrons or muons.
_BRANCHING_W = 0.216
_BRANCHING_Z = 0.0672
_COUPLINGS = _COS_CABIBBO**2 * _BRANCHING_W * _BRANCHING_Z
_CHARGES = np.array([1.0, -1.0])

_QUADRATURE_POINTS = 48
# Events are drawn by rejection below a bound that is constant in each cell of a grid. Other numbers give other events.
_LOG_S_CELLS = 400
_U_CELLS = 64
_BOUND_MARGIN = 1.05  # over the highest corner of a cell, since the rate may peak inside
# So many are proposed for each event that is needed, and so many more, that one round is usually enough.
_PROPOSALS_PER_EVENT = 1.25
_SPARE_PROPOSALS = 16


class BosonPair(NamedTuple):
    """The `charge` Q, `s` in GeV^2 and cos Theta, each (n,)."""

    charge: np.ndarray
    s: np.ndarray
    cos_theta: np.ndarray


class _Luminosity(NamedTuple):
    """The rows of the table: log s, and log L of u dbar, which makes a W+, and of d ubar."""

    log_s: np.ndarray
    log_plus: np.ndarray
    log_minus: np.ndarray

    def at(self, charge: np.ndarray, log_s: np.ndarray) -> np.ndarray:
        log_plus = np.interp(log_s, self.log_s, self.log_plus)
        log_minus = np.interp(log_s, self.log_s, self.log_minus)
        return np.exp(np.where(charge > 0, log_plus, log_minus))


class _Rate(NamedTuple):
    """dsigma / (dlog s du) in pb, and the cos Theta that u stands for."""

    value: np.ndarray
    cos_theta: np.ndarray


class _Envelope(NamedTuple):
    """The edges of the grid, and the `bound` on the rate by charge, log s and u, with its running sum."""

    log_s_edges: np.ndarray
    u_edges: np.ndarray
    bound: np.ndarray
    cumulative_bound: np.ndarray


@cache
def _luminosity() -> _Luminosity:
    table = np.loadtxt(Path(__file__).with_name("luminosity.csv"), delimiter=",", skiprows=1)
    log_mass, log_plus, log_minus = np.log(table).T
    return _Luminosity(2 * log_mass, log_plus, log_minus)


def _rate(charge: np.ndarray, log_s: np.ndarray, u: np.ndarray) -> _Rate:
    s = np.exp(log_s)
    max_eta = np.arccosh(np.maximum(np.sqrt(s) / (2 * MIN_PT), 1))
    cos_theta = np.tanh(u * max_eta)
    squared_amplitudes = sum(m**2 for m in sm_amplitudes(charge, cos_theta))
    per_cos_theta = _luminosity().at(charge, log_s) / (384 * np.pi * s) * squared_amplitudes * _COUPLINGS * _PB
    return _Rate(per_cos_theta * max_eta * (1 - cos_theta**2), cos_theta)


@cache
def cross_section() -> float:
    """The SM cross section in pb, by Gauss-Legendre quadrature in u, and in log s between the rows of the table."""
    edges = _luminosity().log_s
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    half_widths = np.diff(edges)[:, None] / 2
    log_s = edges[:-1, None] + half_widths * (1 + nodes)
    rate = sum(_rate(charge, log_s[..., None], u=nodes).value for charge in _CHARGES)
    return float((half_widths * (rate @ weights) @ weights).sum())


@cache
def _envelope() -> _Envelope:
    table = _luminosity().log_s
    log_s = np.linspace(table[0], table[-1], _LOG_S_CELLS + 1)
    u = np.linspace(-1, 1, _U_CELLS + 1)
    rate = _rate(_CHARGES[:, None, None], log_s[:, None], u).value
    highest_corner = np.maximum.reduce([rate[:, 1:, 1:], rate[:, 1:, :-1], rate[:, :-1, 1:], rate[:, :-1, :-1]])
    bound = _BOUND_MARGIN * highest_corner
    return _Envelope(log_s, u, bound, np.cumsum(bound))


def draw(n: int, rng: np.random.Generator) -> BosonPair:
    """n unweighted SM events."""
    accepted = np.empty((len(BosonPair._fields), 0))
    while accepted.shape[1] < n:
        n_proposed = int(_PROPOSALS_PER_EVENT * (n - accepted.shape[1])) + _SPARE_PROPOSALS
        accepted = np.hstack([accepted, _accepted_of(n_proposed, rng)])
    return BosonPair(*accepted[:, :n])


def _accepted_of(n: int, rng: np.random.Generator) -> np.ndarray:
    """The fields of `BosonPair`, (3, m), of those among n proposals that are accepted."""
    envelope = _envelope()
    cells = np.searchsorted(envelope.cumulative_bound, rng.random(n) * envelope.cumulative_bound[-1])
    charge_cell, log_s_cell, u_cell = np.unravel_index(cells, envelope.bound.shape)
    charge = _CHARGES[charge_cell]
    log_s = _uniform_in_cells(envelope.log_s_edges, log_s_cell, rng)
    u = _uniform_in_cells(envelope.u_edges, u_cell, rng)
    rate = _rate(charge, log_s, u)
    is_accepted = rng.random(n) * envelope.bound.take(cells) < rate.value
    return np.stack([charge, np.exp(log_s), rate.cos_theta])[:, is_accepted]


def _uniform_in_cells(edges: np.ndarray, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return edges[cells] + rng.random(len(cells)) * (edges[1] - edges[0])
