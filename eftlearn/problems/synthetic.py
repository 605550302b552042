"""A stand-in for a global fit: any number of coefficients, latent noise and a known ratio.

An event has eight observables x and a hidden standard normal vector z. Its weight is a squared amplitude,

    w(c) / w(0) = |1 + sum_i c_i g_i(x) (u_i(x) + e_i . z)|^2

where g_i grows with the mass, the real shape u_i interferes with the SM, and e_i is a fixed complex vector.
The mean over z is the exact ratio:

    r(x; c) = (1 + sum_i c_i g_i u_i)^2 + sum_ij c_i c_j g_i g_j Re(e_i . e_j*)

The coefficients span two decades in size and grow as the mass to the power 0, 1 or 2. Of every four, the second
interferes weakly and leaves the rate alone at linear order, and the fourth nearly repeats the third. A problem with
fewer coefficients is the start of one with more.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate, allocate_columns
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.cache import cached

OBSERVABLES = ("mass", "pt_jet", "rapidity", "cos_theta", "cos_1", "cos_2", "phi_1", "phi_2")
FEATURES = ("log(mass)", "log(pt_jet)", *OBSERVABLES[2:6], "sin(phi_1)", "cos(phi_1)", "sin(phi_2)", "cos(phi_2)")
CROSS_SECTION = 1e-3  # pb, so 3000 events at 3000 fb^-1

_MIN_MASS, _MAX_MASS, _TYPICAL_MASS, _TYPICAL_PT = 500.0, 7000.0, 800.0, 60.0
_N_MODES = 17
_N_HIDDEN = 6
_BLOCK = 2048
_REVISION = 1  # part of the cache key: raise it when the same seed gives other events


@dataclass(frozen=True)
class _Operators:
    """The constants of d coefficients.

    Attributes:
        size, power: g_i = size_i (mass / 800 GeV)^power_i, each (d, 1).
        rate, single, double: u_i = rate_i + single_i . f(x) + double_i . p(x), with the modes f and, for each
            coefficient, the product p of the two modes in `factors`. Shapes (d, 1), (d, modes), (d, d) and (2, d).
        hidden: e_i, (d, hidden).
    """

    size: np.ndarray
    power: np.ndarray
    rate: np.ndarray
    single: np.ndarray
    double: np.ndarray
    factors: np.ndarray
    hidden: np.ndarray

    @classmethod
    def first(cls, d: int) -> "_Operators":
        i = np.arange(d)
        # Multiples of irrational numbers spread evenly over (0, 1), and no release of NumPy can change them.
        spread = (i[:, None] + 1) * np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43]) % 1
        weak, twins = i % 4 == 1, i[i % 4 == 3]
        power = (2 - i + i // 12) % 3
        power[twins] = power[twins - 1]
        strength = np.where(weak, 0.35, 1.0)[:, None]
        rate = np.where(weak, 0, np.where(spread[:, 0] < 0.5, 1, -1) * (0.2 + 0.2 * spread[:, 1]))[:, None]
        single, double = 0.8 * strength * np.eye(_N_MODES)[5 * i % _N_MODES], 0.4 * strength * np.eye(d)
        left = (3 * i + 1) % _N_MODES
        factors = np.stack([left, (left + 4 + i // _N_MODES) % _N_MODES])
        hidden = np.cos(2 * np.pi * spread[:, 2:8]) + 1j * np.cos(2 * np.pi * spread[:, 8:])
        hidden *= 1.2 / np.linalg.norm(hidden, axis=1, keepdims=True)
        for constants in (rate, single, double, hidden):
            constants[twins] = 0.92 * constants[twins - 1] + 0.4 * constants[twins]
        size = 10 ** (2 * ((i * (np.sqrt(5) - 1) / 2 + 0.5) % 1) - 2)
        return cls(size[:, None], power[:, None], rate, single, double, factors, hidden)

    def growth_and_shape(self, x: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """g and u, each (d, n)."""
        modes = _modes(x)
        shape = self.rate + self.single @ modes + self.double @ (modes[self.factors[0]] * modes[self.factors[1]])
        return self.size * (x["mass"] / _TYPICAL_MASS) ** self.power, shape


def _modes(x: Mapping[str, np.ndarray]) -> np.ndarray:
    """Orthonormal functions of the observables with zero mean, (17, n)."""
    polar = np.stack([x["cos_theta"], x["cos_1"], x["cos_2"]])
    one, two = x["phi_1"], x["phi_2"]
    azimuthal = [*np.cos([one, two, one - two, one + two, 2 * one]), *np.sin([one, two, one + two])]
    return np.vstack(
        [
            np.sqrt(3) * polar,
            np.sqrt(2) * np.stack(azimuthal),
            np.sqrt(5) / 2 * (3 * polar**2 - 1),
            3 * polar[1] * polar[2],
            x["rapidity"],
            np.log(x["pt_jet"] / _TYPICAL_PT) / 0.6,
        ]
    )


def _draw(n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    mass = _MIN_MASS * (_MAX_MASS / _MIN_MASS) ** rng.beta(1.5, 9, n)
    columns = [mass, _TYPICAL_PT * rng.lognormal(0, 0.6, n), rng.standard_normal(n)]
    return dict(
        zip(OBSERVABLES, [*columns, *rng.uniform(-1, 1, (3, n)), *rng.uniform(0, 2 * np.pi, (2, n))], strict=True)
    )


def _terms(real: np.ndarray, other: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """The terms, (n, T), of (1 + c . real)^2 + sum_ij c_i c_j other_i other_j overlap_ij; the arrays are (d, n)."""
    rows = [np.ones((1, real.shape[1])), 2 * real]
    for i in range(len(real)):
        row = real[i] * real[i:] + other[i] * other[i:] * overlap[i, i:, None]
        row[1:] *= 2
        rows.append(row)
    return np.vstack(rows).T


def _whole(value: float, least: int, what: str) -> int:
    if not (value >= least and value % 1 == 0):
        raise EftlearnError(f"The synthetic problem cannot have {what}={value}. Give a whole number from {least} up.")
    return int(value)


def basis(n_coefficients: int) -> Basis:
    """The coefficients `c1`, `c2` ..."""
    return Basis(f"c{i + 1}" for i in range(_whole(n_coefficients, 1, "n_coefficients")))


def exact_terms(observables: Mapping[str, np.ndarray], n_coefficients: int) -> np.ndarray:
    """The terms of the true ratio, (n, T), in the order of `basis(n_coefficients)`."""
    d = _whole(n_coefficients, 1, "n_coefficients")
    if missing := [name for name in OBSERVABLES if name not in observables]:
        raise EftlearnError(f"The synthetic ratio lacks {', '.join(missing)}. Give all of {', '.join(OBSERVABLES)}.")
    columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(observables[name], float)) for name in OBSERVABLES))
    n = len(columns[0])
    operators = _Operators.first(d)
    overlap = (operators.hidden @ operators.hidden.conj().T).real
    terms = allocate(n, basis(d).n_terms)
    for start in range(0, n, _BLOCK):
        x = {name: column[start : start + _BLOCK] for name, column in zip(OBSERVABLES, columns, strict=True)}
        growth, shape = operators.growth_and_shape(x)
        terms[start : start + _BLOCK] = _terms(growth * shape, growth, overlap)
    return terms


def generate(n_events: int, n_coefficients: int, seed: int = 0, *, stream: int = 0, cache: bool = False) -> EventSample:
    """Events that are unweighted at the SM, with their exact ratio.

    Each (seed, stream) is an independent sequence of events, and a smaller sample is the start of a larger one.
    """
    n, d = _whole(n_events, 1, "n_events"), _whole(n_coefficients, 1, "n_coefficients")
    seed, stream = _whole(seed, 0, "seed"), _whole(stream, 0, "stream")
    if cache:
        key = [_REVISION, n, d, seed, stream]
        return cached("synthetic", key, lambda: generate(n, d, seed, stream=stream), EventSample.save, EventSample.load)
    operators = _Operators.first(d)
    terms, observables = allocate(n, basis(d).n_terms), allocate_columns(n, OBSERVABLES)
    for start in range(0, n, _BLOCK):
        rng = np.random.default_rng([seed, stream, start // _BLOCK])
        x = _draw(_BLOCK, rng)
        growth, shape = operators.growth_and_shape(x)
        amplitude = growth * (shape + operators.hidden @ rng.standard_normal((_N_HIDDEN, _BLOCK)))
        terms[start : start + _BLOCK] = _terms(amplitude.real, amplitude.imag, np.ones((d, d)))[: n - start]
        for name, column in x.items():
            observables[name][start : start + _BLOCK] = column[: n - start]
    terms *= CROSS_SECTION / n
    metadata = {"source": f"synthetic problem with {d} coefficients", "features": list(FEATURES)}
    return EventSample(observables, terms, basis(d).names, exact=exact_terms(observables, d), metadata=metadata)
