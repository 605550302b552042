"""A steep problem with a known ratio: p p -> l+ l- at 14 TeV with the seven four-fermion contact terms.

A channel is a quark flavour q, the chiralities of the quark and the lepton, and the beam that the quark came from.
Channels do not interfere. With s the squared mass of the pair, each has the amplitude and the rate

    A(s; c) = e^2 Q_q Q_l / s + g_q g_l / (s - M_Z^2 + i M_Z Gamma_Z) + C(c) / TeV^2
    dsigma / (dlog s dy dcos theta) = x_1 q(x_1) x_2 qbar(x_2) s |A|^2 (1 +- cos theta)^2 / (384 pi)

where C is clq1 -+ clq3 for left-handed up and down quarks and leptons, and otherwise the one Warsaw-basis coefficient
of that channel. The sign is + for equal chiralities, with theta the angle from the quark to the negative lepton.

The channel is hidden. An event's weight is |A(c) / A(0)|^2 in its own channel, and the exact ratio is the mean of that
over the channels at the observed mass, rapidity and angle. The linear terms grow like s while the rate falls by eight
decades, so a few events in a thousand hold nearly all the information. The parton densities are simple powers of x
and 1 - x with no scale dependence: the rates are only roughly those of the LHC.
"""

from collections.abc import Mapping
from functools import cache
from itertools import pairwise, product

import numpy as np
from scipy import special

from eftlearn.common.config import Count, Seed, parse
from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.cache import cached
from eftlearn.machine.memory import require_memory

__all__ = ["BASIS", "OBSERVABLES", "SLICES", "exact_terms", "generate"]

BASIS = Basis(("clq1", "clq3", "cqe", "clu", "ceu", "cld", "ced"))
"""The coefficients, in TeV^-2."""
OBSERVABLES = ("mass", "rapidity", "cos_theta")
"""The pair's mass in GeV, the size of its rapidity, and the angle from its boost to the negative lepton."""
SLICES = (60.0, 120.0, 200.0, 400.0, 800.0, 1400.0, 2300.0, 3500.0, 6000.0)
"""The edges of the mass slices in GeV. Unsliced events cover the same range."""

_ENERGY = 14_000.0
_Z_MASS, _Z_WIDTH, _SIN2, _E2 = 91.1876, 2.4952, 0.2312, 4 * np.pi / 128
_PB = 0.3893793721e9  # GeV^-2 in pb
_CELLS = (512, 48)  # of a slice, in log(mass) and in the rapidity over its largest value
_BLOCK = 4096
_REVISION = 1  # part of the cache key: raise it when the same seed gives other events

# The 16 channels: whether the quark is an up, is left-handed, meets a left-handed lepton, and moves along the boost.
_UP, _LEFT_QUARK, _LEFT_LEPTON, _ALONG = np.array(list(product((True, False), repeat=4))).T
_FORWARD = np.where((_LEFT_QUARK == _LEFT_LEPTON) == _ALONG, 1, -1)
_CONTACT = 1e-6 * np.column_stack(
    [
        _LEFT_QUARK & _LEFT_LEPTON,
        (_LEFT_QUARK & _LEFT_LEPTON) * np.where(_UP, -1, 1),
        _LEFT_QUARK & ~_LEFT_LEPTON,
        *(flavour & ~_LEFT_QUARK & lepton for flavour in (_UP, ~_UP) for lepton in (_LEFT_LEPTON, ~_LEFT_LEPTON)),
    ]
)


def _amplitudes(mass: np.ndarray) -> np.ndarray:
    """The SM's A in each channel, (n, 16)."""
    s, charge = mass[:, None] ** 2, np.where(_UP, 2 / 3, -1 / 3)
    couplings = (_LEFT_QUARK * np.where(_UP, 0.5, -0.5) - charge * _SIN2) * (_SIN2 - 0.5 * _LEFT_LEPTON)
    return _E2 * (couplings / (_SIN2 * (1 - _SIN2)) / (s - _Z_MASS**2 + 1j * _Z_MASS * _Z_WIDTH) - charge / s)


def _sea(x: np.ndarray) -> np.ndarray:
    """x qbar(x), of either flavour."""
    return 0.11 * x**-0.33 * (1 - x) ** 8


def _quarks(x: np.ndarray) -> np.ndarray:
    """x q(x) of each channel's flavour: the sea, and two up or one down valence quark."""
    up, down = (count * x**0.55 * (1 - x) ** power / special.beta(0.55, power + 1) for count, power in ((2, 4), (1, 5)))
    return _sea(x) + np.where(_UP, up, down)


def _rates(mass: np.ndarray, rapidity: np.ndarray) -> np.ndarray:
    """dsigma / (dlog s dy) of each channel in pb, (n, 16)."""
    fast, slow = ((mass / _ENERGY * np.exp(sign * rapidity))[:, None] for sign in (1, -1))
    partons = np.where(_ALONG, _quarks(fast) * _sea(slow), _quarks(slow) * _sea(fast))
    return partons * np.abs(mass[:, None] * _amplitudes(mass)) ** 2 * _PB / (144 * np.pi)


def _mean_terms(mass: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The terms of |1 + C(c) / A(0)|^2, (n, T), averaged over the channels with `shares`, (n, 16)."""
    inverse = 1 / _amplitudes(mass)
    products = BASIS.from_matrix(np.pad(_CONTACT[:, :, None] * _CONTACT[:, None], ((0, 0), (1, 0), (1, 0))))
    terms = (shares * np.abs(inverse) ** 2) @ products
    terms[:, 0], terms[:, BASIS.degrees == 1] = 1, 2 * (shares * inverse.real) @ _CONTACT
    return terms


@cache
def _cells(low: float, high: float) -> np.ndarray:
    """The cumulative SM cross section in pb over the cells of a slice, by the midpoint rule."""
    u, v = (grid.ravel() for grid in np.meshgrid(*((np.arange(n) + 0.5) / n for n in _CELLS), indexing="ij"))
    mass = low * (high / low) ** u
    widest = np.log(_ENERGY / mass)
    return np.cumsum(_rates(mass, v * widest).sum(axis=1) * widest) * 4 * np.log(high / low) / len(u)


def _draw(slices: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The observables, (3, n), and the terms of w(c) / w(0), (n, T), of SM events in the given slices."""
    in_cells, u, v, in_channels, in_angle = rng.random((5, len(slices)))
    mass = np.empty(len(slices))
    for number, (low, high) in enumerate(pairwise(SLICES)):
        own, cells = slices == number, _cells(low, high)
        i, j = np.unravel_index(np.searchsorted(cells, in_cells[own] * cells[-1]), _CELLS)
        mass[own], v[own] = low * (high / low) ** ((i + u[own]) / _CELLS[0]), (j + v[own]) / _CELLS[1]
    rapidity = v * np.log(_ENERGY / mass)
    cumulative = _rates(mass, rapidity).cumsum(axis=1)
    channel = (cumulative < in_channels[:, None] * cumulative[:, -1:]).sum(axis=1)
    cos_theta = _FORWARD[channel] * (2 * np.cbrt(in_angle) - 1)
    return np.stack([mass, rapidity, cos_theta]), _mean_terms(mass, np.eye(len(_UP))[channel])


def exact_terms(observables: Mapping[str, np.ndarray]) -> np.ndarray:
    """The terms of the true ratio, (n, T), in the order of `BASIS`.

    >>> terms = exact_terms({"mass": 1000.0, "rapidity": 0.5, "cos_theta": 0.3})
    >>> BASIS.evaluate(terms, {"clq3": 0.01}).round(2)
    array([1.12])
    """
    if missing := [name for name in OBSERVABLES if name not in observables]:
        raise EftlearnError(f"The Drell-Yan ratio lacks {', '.join(missing)}. Give all of {', '.join(OBSERVABLES)}.")
    x = np.array(np.broadcast_arrays(*(np.atleast_1d(np.asarray(observables[name], float)) for name in OBSERVABLES)))
    if not ((x[0] > 0) & (x[1] >= 0) & (x[0] * np.exp(x[1]) < _ENERGY) & (np.abs(x[2]) <= 1)).all():
        raise EftlearnError(
            "Some events lie outside the Drell-Yan phase space. Give a mass in GeV, a rapidity from 0 to "
            "log(14 TeV / mass), and a cos_theta from -1 to 1."
        )
    terms = allocate(x.shape[1], BASIS.n_terms)
    for start in range(0, len(terms), _BLOCK):
        mass, rapidity, cos_theta = x[:, start : start + _BLOCK]
        rates = _rates(mass, rapidity) * (1 + _FORWARD * cos_theta[:, None]) ** 2
        terms[start : start + _BLOCK] = _mean_terms(mass, rates / rates.sum(axis=1, keepdims=True))
    return terms


def generate(
    n_events: int, seed: int = 0, *, sliced: bool = False, stream: int = 0, cache: bool = False
) -> EventSample:
    """SM events in random order, with their exact ratio. Each (seed, stream) is an independent sequence.

    Args:
        sliced: Give each of `SLICES` an equal share of the events, whose weights then span eight decades. Otherwise
            the events are unweighted, and nearly all lie on the Z peak.

    >>> int(sum(generate(800, sliced=True).observables["mass"] > 3500))
    100
    """
    cross_sections = np.array([_cells(*edges)[-1] for edges in pairwise(SLICES)])
    n, seed, stream = parse(Count, n_events, "n_events"), parse(Seed, seed, "seed"), parse(Seed, stream, "stream")
    if sliced and n < len(cross_sections):
        raise EftlearnError(f"{n} events cannot fill {len(cross_sections)} mass slices. Ask for more events.")
    if cache:
        key, build = [_REVISION, n, seed, sliced, stream], lambda: generate(n, seed, sliced=sliced, stream=stream)
        return cached("drell_yan", key, build, EventSample.save, EventSample.load)
    require_memory(32 * n, f"Generating {n} Drell-Yan events", "Ask for fewer events.")
    rng = np.random.default_rng([seed, stream])
    if sliced:
        slices = rng.permutation(n) % len(cross_sections)
        weights = (cross_sections / np.bincount(slices))[slices]
    else:
        slices = rng.choice(len(cross_sections), n, p=cross_sections / cross_sections.sum())
        weights = np.full(n, cross_sections.sum() / n)
    x, terms = allocate(n, len(OBSERVABLES)).T, allocate(n, BASIS.n_terms)
    for start in range(0, n, _BLOCK):
        x[:, start : start + _BLOCK], terms[start : start + _BLOCK] = _draw(slices[start : start + _BLOCK], rng)
    terms *= weights[:, None]
    observables = dict(zip(OBSERVABLES, x, strict=True))
    metadata = {"source": "Drell-Yan problem" + " in mass slices" * sliced}
    return EventSample(observables, terms, BASIS.names, exact=exact_terms(observables), metadata=metadata)
