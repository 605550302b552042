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
from functools import cache, partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import special

from eftlearn.common.config import Count, Seed, parse
from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.pdg import M_Z
from eftlearn.events.sample import EventSample
from eftlearn.machine.cache import cached
from eftlearn.machine.memory import require_memory
from eftlearn.problems.columns import blocks, required_columns

__all__ = ["BASIS", "OBSERVABLES", "SLICES", "exact_terms", "generate"]

BASIS = Basis(("clq1", "clq3", "cqe", "clu", "ceu", "cld", "ced"))
"""The coefficients, in TeV^-2."""
OBSERVABLES = ("mass", "rapidity", "cos_theta")
"""The pair's mass in GeV, the size of its rapidity, and the angle from its boost to the negative lepton."""
SLICES = (60.0, 120.0, 200.0, 400.0, 800.0, 1400.0, 2300.0, 3500.0, 6000.0)
"""The edges of the mass slices in GeV. Unsliced events cover the same range."""

_ENERGY = 14_000.0  # GeV
_WIDTH_Z = 2.4952  # GeV
_SIN2_W = 0.2312
_E_SQUARED = 4 * np.pi / 128
_PER_TEV_SQUARED = 1e-6  # in GeV^-2
_PB = 0.3893793721e9  # GeV^-2 in pb
_VALENCE_POWER = 0.55  # of x

_N_SLICES = len(SLICES) - 1
# A slice is a grid in u, the share of the way through it in log(mass), and v, the rapidity over its largest value.
_U_CELLS = 512
_V_CELLS = 48
_BLOCK = 4096  # events drawn at once; another size gives other events
_BYTES_PER_EVENT = 32  # of what cannot go to the disk
_REVISION = 2  # part of the cache key: raise it when the same seed gives another sample

# The 16 channels: whether the quark is an up, is left-handed, meets a left-handed lepton, and moves along the boost.
_UP, _LEFT_QUARK, _LEFT_LEPTON, _ALONG_BOOST = np.array(list(product((True, False), repeat=4))).T
_QUARK_CHARGE = np.where(_UP, 2 / 3, -1 / 3)
# The sign in (1 +- cos theta)^2, with theta measured from the boost.
_ANGULAR_SIGN = np.where(_LEFT_QUARK == _LEFT_LEPTON, 1, -1) * np.where(_ALONG_BOOST, 1, -1)


def _contact_terms() -> np.ndarray:
    """What each coefficient adds to C / TeV^2 in each channel, in GeV^-2, (16, d)."""
    down = ~_UP
    right_quark = ~_LEFT_QUARK
    right_lepton = ~_LEFT_LEPTON
    factors = {
        "clq1": _LEFT_QUARK & _LEFT_LEPTON,
        "clq3": np.where(_LEFT_QUARK & _LEFT_LEPTON, np.where(_UP, -1, 1), 0),
        "cqe": _LEFT_QUARK & right_lepton,
        "clu": _UP & right_quark & _LEFT_LEPTON,
        "ceu": _UP & right_quark & right_lepton,
        "cld": down & right_quark & _LEFT_LEPTON,
        "ced": down & right_quark & right_lepton,
    }
    return _PER_TEV_SQUARED * np.column_stack([factors[name] for name in BASIS.names])


_CONTACT = _contact_terms()


class _Events(NamedTuple):
    """The `OBSERVABLES` of n events, (3, n), and the hidden `channel` of each, (n,)."""

    observables: np.ndarray
    channel: np.ndarray


def _sm_amplitudes(mass: np.ndarray) -> np.ndarray:
    """A(s; 0) in each channel, (n, 16). The Z couples with g = e (T_3 - Q sin^2) / (sin cos), and Q_l = -1."""
    s = mass[:, None] ** 2
    quark_coupling = np.where(_LEFT_QUARK, np.where(_UP, 0.5, -0.5), 0) - _QUARK_CHARGE * _SIN2_W
    lepton_coupling = np.where(_LEFT_LEPTON, -0.5, 0) + _SIN2_W
    photon = -_QUARK_CHARGE / s
    z_boson = quark_coupling * lepton_coupling / (_SIN2_W * (1 - _SIN2_W)) / (s - M_Z**2 + 1j * M_Z * _WIDTH_Z)
    return _E_SQUARED * (photon + z_boson)


def _sea(x: np.ndarray) -> np.ndarray:
    """x qbar(x), of either flavour."""
    return 0.11 * x**-0.33 * (1 - x) ** 8


def _valence(x: np.ndarray, n_quarks: int, power: int) -> np.ndarray:
    """x q_v(x), which falls like (1 - x)^power, and whose q_v integrates to `n_quarks`."""
    return n_quarks * x**_VALENCE_POWER * (1 - x) ** power / special.beta(_VALENCE_POWER, power + 1)


def _quarks(x: np.ndarray) -> np.ndarray:
    """x q(x) of each channel's flavour, (n, 16), for x, (n, 1)."""
    return _sea(x) + np.where(_UP, _valence(x, n_quarks=2, power=4), _valence(x, n_quarks=1, power=5))


def _largest_rapidity(mass: np.ndarray) -> np.ndarray:
    return np.log(_ENERGY / mass)


def _rates(mass: np.ndarray, rapidity: np.ndarray) -> np.ndarray:
    """dsigma / (dlog s dy) of each channel in pb, (n, 16). The angle integrates to 8/3."""
    x_fast = (mass / _ENERGY * np.exp(rapidity))[:, None]
    x_slow = (mass / _ENERGY * np.exp(-rapidity))[:, None]
    partons = np.where(_ALONG_BOOST, _quarks(x_fast) * _sea(x_slow), _quarks(x_slow) * _sea(x_fast))
    return partons * np.abs(mass[:, None] * _sm_amplitudes(mass)) ** 2 * _PB / (144 * np.pi)


def _mean_terms(mass: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The terms, (n, T), of |1 + C / A|^2 = 1 + 2 C Re(1 / A) + C^2 / |A|^2 for channels with `shares`, (n, 16)."""
    inverse = 1 / _sm_amplitudes(mass)
    contact = np.pad(_CONTACT, ((0, 0), (1, 0)))  # as a vector on (1, c)
    contact_squared = BASIS.from_matrix(contact[:, :, None] * contact[:, None, :])
    terms = (shares * np.abs(inverse) ** 2) @ contact_squared
    terms[:, BASIS.degrees == 1] = 2 * (shares * inverse.real) @ _CONTACT
    terms[:, 0] = 1
    return terms


@cache
def _cumulative_cross_section(low: float, high: float) -> np.ndarray:
    """At the SM in pb, over the cells of a slice, by the midpoint rule."""
    u = np.repeat((np.arange(_U_CELLS) + 0.5) / _U_CELLS, _V_CELLS)
    v = np.tile((np.arange(_V_CELLS) + 0.5) / _V_CELLS, _U_CELLS)
    mass = low * (high / low) ** u
    largest_rapidity = _largest_rapidity(mass)
    rates = _rates(mass, v * largest_rapidity).sum(axis=1)
    # dlog s dy = 2 log(high / low) du y_max dv, and twice that for both signs of y.
    return np.cumsum(rates * largest_rapidity) * 4 * np.log(high / low) / len(u)


def _draw(slices: np.ndarray, rng: np.random.Generator) -> _Events:
    """SM events in the given `slices`, (n,). Each variable inverts its cumulative distribution."""
    for_cell, for_u, for_v, for_channel, for_angle = rng.random((5, len(slices)))
    mass, rapidity = _mass_and_rapidity(slices, for_cell, for_u, for_v)
    cumulative_rates = _rates(mass, rapidity).cumsum(axis=1)
    channel = (cumulative_rates < for_channel[:, None] * cumulative_rates[:, -1:]).sum(axis=1)
    cos_theta = _ANGULAR_SIGN[channel] * (2 * np.cbrt(for_angle) - 1)
    return _Events(np.stack([mass, rapidity, cos_theta]), channel)


def _mass_and_rapidity(
    slices: np.ndarray, for_cell: np.ndarray, for_u: np.ndarray, for_v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From uniform random numbers, each (n,), that choose a cell and a place in it."""
    mass = np.empty(len(slices))
    v = np.empty(len(slices))
    for number, (low, high) in enumerate(pairwise(SLICES)):
        rows = slices == number
        cumulative = _cumulative_cross_section(low, high)
        u_cell, v_cell = np.divmod(np.searchsorted(cumulative, for_cell[rows] * cumulative[-1]), _V_CELLS)
        u = (u_cell + for_u[rows]) / _U_CELLS
        v[rows] = (v_cell + for_v[rows]) / _V_CELLS
        mass[rows] = low * (high / low) ** u
    return mass, v * _largest_rapidity(mass)


def exact_terms(observables: Mapping[str, np.ndarray]) -> np.ndarray:
    """The terms of the true ratio, (n, T), in the order of `BASIS`.

    >>> terms = exact_terms({"mass": 1000.0, "rapidity": 0.5, "cos_theta": 0.3})
    >>> BASIS.evaluate(terms, {"clq3": 0.01}).round(2)
    array([1.12])
    """
    mass, rapidity, cos_theta = required_columns(observables, OBSERVABLES, "The Drell-Yan ratio").values()
    is_inside = (mass > 0) & (rapidity >= 0) & (mass * np.exp(rapidity) < _ENERGY) & (np.abs(cos_theta) <= 1)
    if not is_inside.all():
        raise EftlearnError(
            "Some events lie outside the Drell-Yan phase space. Give a mass in GeV, a rapidity from 0 to "
            "log(14 TeV / mass), and a cos_theta from -1 to 1."
        )
    terms = allocate(len(mass), BASIS.n_terms)
    for rows in blocks(len(mass), _BLOCK):
        rates = _rates(mass[rows], rapidity[rows]) * (1 + _ANGULAR_SIGN * cos_theta[rows, None]) ** 2
        terms[rows] = _mean_terms(mass[rows], shares=rates / rates.sum(axis=1, keepdims=True))
    return terms


def generate(
    n_events: int, seed: int = 0, *, sliced: bool = False, stream: int = 0, cache: bool = False
) -> EventSample:
    """SM events in random order, with their exact ratio. Each (seed, stream) is an independent sequence.

    Args:
        sliced: Give each of `SLICES` an equal share of the events, whose weights then span eight decades. Each
            event's `stratum` is its slice, so every slice keeps its cross section in a split. Otherwise the
            events are unweighted, and nearly all lie on the Z peak.

    >>> int(sum(generate(800, sliced=True).observables["mass"] > 3500))
    100
    """
    n = parse(Count, n_events, "n_events")
    seed = parse(Seed, seed, "seed")
    stream = parse(Seed, stream, "stream")
    if sliced and n < _N_SLICES:
        raise EftlearnError(f"{n} events cannot fill {_N_SLICES} mass slices. Ask for more events.")
    build = partial(_sample, n, sliced, np.random.default_rng([seed, stream]))
    if cache:
        return cached("drell_yan", [_REVISION, n, seed, sliced, stream], build, EventSample.save, EventSample.load)
    return build()


def _sample(n: int, sliced: bool, rng: np.random.Generator) -> EventSample:
    require_memory(_BYTES_PER_EVENT * n, f"Generating {n} Drell-Yan events", "Ask for fewer events.")
    slices, sm_weights = _slices_and_weights(n, sliced, rng)
    columns = allocate(n, len(OBSERVABLES)).T
    observables = dict(zip(OBSERVABLES, columns, strict=True))
    terms = allocate(n, BASIS.n_terms)
    only_in_channel = np.eye(len(_UP))
    for rows in blocks(n, _BLOCK):
        events = _draw(slices[rows], rng)
        columns[:, rows] = events.observables
        terms[rows] = _mean_terms(observables["mass"][rows], shares=only_in_channel[events.channel])
    terms *= sm_weights[:, None]
    metadata = {"source": "Drell-Yan problem in mass slices" if sliced else "Drell-Yan problem"}
    return EventSample(
        observables,
        terms,
        BASIS.names,
        exact=exact_terms(observables),
        metadata=metadata,
        stratum=slices if sliced else None,
    )


def _slices_and_weights(n: int, sliced: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The slice of each event, and its SM weight in pb."""
    cross_sections = np.array([_cumulative_cross_section(low, high)[-1] for low, high in pairwise(SLICES)])
    if sliced:
        slices = rng.permutation(n) % _N_SLICES
        return slices, (cross_sections / np.bincount(slices))[slices]
    slices = rng.choice(_N_SLICES, n, p=cross_sections / cross_sections.sum())
    return slices, np.full(n, cross_sections.sum() / n)
