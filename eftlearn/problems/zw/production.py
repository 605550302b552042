"""The SM rate of p p -> Z W at 14 TeV with boson pT > 300 GeV, and events drawn from it.

    dsigma / (dlog s dcos Theta) = L(s) / (384 pi s) * sum |M|^2 * cos^2(Cabibbo) * BR

This is eq. (60), summed over helicities and folded with the parton luminosity L.
`luminosity.csv` holds L: the integral over rapidity of x1 q(x1) x2 qbar(x2), both beam assignments, at the scale
sqrt(s) / 2, from the central member of CT14qed (CTEQ-TEA). The angle is sampled through u in (-1, 1), the Z's
pseudorapidity over its largest value, in which the rate is smooth.
"""

from functools import cache
from pathlib import Path

import numpy as np

from eftlearn.problems.zw.amplitudes import sm_amplitudes

MIN_PT = 300.0
_PB = 0.3893793721e9  # GeV^-2 in pb
_COUPLINGS = 0.974**2 * 0.216 * 0.0672
_CELLS = (400, 64)


@cache
def _luminosity() -> np.ndarray:
    """log s, log L(u dbar) and log L(d ubar)."""
    table = np.log(np.loadtxt(Path(__file__).with_name("luminosity.csv"), delimiter=",", skiprows=1)).T
    table[0] *= 2
    return table


def _rate(charge: np.ndarray, log_s: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """dsigma / (dlog s du) in pb, and cos Theta."""
    nodes, plus, minus = _luminosity()
    luminosity = np.exp(np.where(charge > 0, np.interp(log_s, nodes, plus), np.interp(log_s, nodes, minus)))
    s = np.exp(log_s)
    max_eta = np.arccosh(np.maximum(np.sqrt(s) / (2 * MIN_PT), 1))
    cos_theta = np.tanh(u * max_eta)
    squared = sum(m**2 for m in sm_amplitudes(charge, cos_theta))
    return luminosity / (384 * np.pi * s) * squared * _COUPLINGS * _PB * max_eta * (1 - cos_theta**2), cos_theta


@cache
def cross_section() -> float:
    """The SM cross section in pb, by Gauss-Legendre quadrature between the rows of the table."""
    nodes = _luminosity()[0]
    x, weight = np.polynomial.legendre.leggauss(48)
    half = np.diff(nodes)[:, None] / 2
    log_s = nodes[:-1, None] + half * (1 + x)
    rate = sum(_rate(np.array(charge), log_s[..., None], x)[0] for charge in (1, -1))
    return float((half * (rate @ weight) @ weight).sum())


@cache
def _envelope() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges in log s and u of a grid, and a bound on the rate in each cell for W+ and W-."""
    nodes = _luminosity()[0]
    log_s, u = np.linspace(nodes[0], nodes[-1], _CELLS[0] + 1), np.linspace(-1, 1, _CELLS[1] + 1)
    rate = _rate(np.array([1, -1])[:, None, None], log_s[:, None], u)[0]
    corners = np.maximum.reduce([rate[:, 1:, 1:], rate[:, 1:, :-1], rate[:, :-1, 1:], rate[:, :-1, :-1]])
    return log_s, u, 1.05 * corners


def draw(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q, s in GeV^2 and cos Theta of n unweighted SM events."""
    edges_s, edges_u, bound = _envelope()
    cumulative = np.cumsum(bound)
    found = np.empty((3, 0))
    while (missing := n - found.shape[1]) > 0:
        size = int(1.25 * missing) + 16
        sign, i, j = np.unravel_index(np.searchsorted(cumulative, rng.random(size) * cumulative[-1]), bound.shape)
        charge = 1.0 - 2 * sign
        log_s = edges_s[i] + rng.random(size) * (edges_s[1] - edges_s[0])
        rate, cos_theta = _rate(charge, log_s, edges_u[j] + rng.random(size) * (edges_u[1] - edges_u[0]))
        keep = rng.random(size) * bound[sign, i, j] < rate
        found = np.hstack([found, np.stack([charge, np.exp(log_s), cos_theta])[:, keep]])
    return found[0, :n], found[1, :n], found[2, :n]
