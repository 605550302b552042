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
from functools import partial

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate, allocate_columns
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.cache import cached
from eftlearn.problems.columns import blocks, required_columns

OBSERVABLES = ("mass", "pt_jet", "rapidity", "cos_theta", "cos_1", "cos_2", "phi_1", "phi_2")
FEATURES = (
    *("log(mass)", "log(pt_jet)", "rapidity"),
    *("cos_theta", "cos_1", "cos_2"),
    *("sin(phi_1)", "cos(phi_1)", "sin(phi_2)", "cos(phi_2)"),
)
CROSS_SECTION = 1e-3  # pb, so 3000 events at 3000 fb^-1

# The numbers below define the problem. They are chosen to resemble a diboson process at high energy, in GeV.
_MIN_MASS = 500.0
_MAX_MASS = 7000.0
_TYPICAL_MASS = 800.0
_LOG_MASS_BETA = (1.5, 9)  # the parameters of its beta distribution between those ends
_TYPICAL_PT = 60.0
_LOG_PT_WIDTH = 0.6

_N_MODES = 17
_N_HIDDEN = 6
_LEAST_RATE = 0.2  # the constant part of u_i is between this and twice this in size
_SINGLE_MODE_SIZE = 0.8
_DOUBLE_MODE_SIZE = 0.4
_HIDDEN_SIZE = 1.2  # |e_i|
_WEAK = 0.35  # the factor on the modes of a coefficient that interferes weakly
# A twin has these shares of its neighbour and of its own constants. Their squares sum to about 1.
_TWIN_SHARED = 0.92
_TWIN_OWN = 0.4
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43)  # two for the rate, and two for each hidden variable

_BLOCK = 2048  # events drawn at once; another size gives other events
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
        uniform = (i[:, None] + 1) * np.sqrt(_PRIMES) % 1
        is_weak = i % 4 == 1
        strength = np.where(is_weak, _WEAK, 1.0)[:, None]
        operators = cls(
            size=_sizes(i)[:, None],
            power=((2 - i + i // 12) % 3)[:, None],  # the shift after 12 gives each role in the four each power
            rate=np.where(is_weak, 0, _rates(uniform[:, 0], uniform[:, 1]))[:, None],
            single=_SINGLE_MODE_SIZE * strength * np.eye(_N_MODES)[5 * i % _N_MODES],  # steps of 5 visit all modes
            double=_DOUBLE_MODE_SIZE * strength * np.eye(d),
            factors=_pairs_of_modes(i),
            hidden=_hidden_vectors(uniform[:, 2:]),
        )
        operators._make_twins(i[i % 4 == 3])
        return operators

    def _make_twins(self, twins: np.ndarray) -> None:
        """Make these coefficients nearly repeat those before them."""
        self.power[twins] = self.power[twins - 1]
        for constants in (self.rate, self.single, self.double, self.hidden):
            constants[twins] = _TWIN_SHARED * constants[twins - 1] + _TWIN_OWN * constants[twins]

    def growth(self, x: Mapping[str, np.ndarray]) -> np.ndarray:
        """g, (d, n)."""
        return self.size * (x["mass"] / _TYPICAL_MASS) ** self.power

    def shape(self, x: Mapping[str, np.ndarray]) -> np.ndarray:
        """u, (d, n)."""
        modes = _modes(x)
        first, second = self.factors
        return self.rate + self.single @ modes + self.double @ (modes[first] * modes[second])

    def weight_terms(self, x: Mapping[str, np.ndarray], z: np.ndarray) -> np.ndarray:
        """The terms of w(c) / w(0), (n, T), for the hidden variables z, (hidden, n)."""
        amplitude = self.growth(x) * (self.shape(x) + self.hidden @ z)
        d = len(amplitude)
        return _terms(amplitude.real, amplitude.imag, overlap=np.ones((d, d)))

    def ratio_terms(self, x: Mapping[str, np.ndarray]) -> np.ndarray:
        """The terms of r(x; c), (n, T)."""
        growth = self.growth(x)
        return _terms(growth * self.shape(x), growth, overlap=(self.hidden @ self.hidden.conj().T).real)


def _sizes(i: np.ndarray) -> np.ndarray:
    """From 0.01 to 1, spread evenly in the logarithm by the golden ratio."""
    uniform = (i * (np.sqrt(5) - 1) / 2 + 0.5) % 1
    return 10 ** (2 * uniform - 2)


def _rates(for_sign: np.ndarray, for_size: np.ndarray) -> np.ndarray:
    return np.where(for_sign < 0.5, 1, -1) * (_LEAST_RATE + _LEAST_RATE * for_size)


def _pairs_of_modes(i: np.ndarray) -> np.ndarray:
    """(2, d). The gap within a pair widens after each round through the modes, so that pairs do not repeat."""
    first = (3 * i + 1) % _N_MODES
    gap = 4 + i // _N_MODES
    return np.stack([first, (first + gap) % _N_MODES])


def _hidden_vectors(uniform: np.ndarray) -> np.ndarray:
    """e_i, (d, hidden), from twice as many numbers in (0, 1)."""
    vectors = np.cos(2 * np.pi * uniform[:, :_N_HIDDEN]) + 1j * np.cos(2 * np.pi * uniform[:, _N_HIDDEN:])
    return vectors * (_HIDDEN_SIZE / np.linalg.norm(vectors, axis=1, keepdims=True))


def _modes(x: Mapping[str, np.ndarray]) -> np.ndarray:
    """Orthonormal functions f of the observables with zero mean, (17, n)."""
    cosines = np.stack([x["cos_theta"], x["cos_1"], x["cos_2"]])
    phi_1 = x["phi_1"]
    phi_2 = x["phi_2"]
    return np.vstack(
        [
            np.sqrt(3) * cosines,
            np.sqrt(2) * np.cos([phi_1, phi_2, phi_1 - phi_2, phi_1 + phi_2, 2 * phi_1]),
            np.sqrt(2) * np.sin([phi_1, phi_2, phi_1 + phi_2]),
            np.sqrt(5) / 2 * (3 * cosines**2 - 1),
            3 * x["cos_1"] * x["cos_2"],
            x["rapidity"],
            np.log(x["pt_jet"] / _TYPICAL_PT) / _LOG_PT_WIDTH,
        ]
    )


def _draw(n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    return {
        "mass": _MIN_MASS * (_MAX_MASS / _MIN_MASS) ** rng.beta(*_LOG_MASS_BETA, n),
        "pt_jet": _TYPICAL_PT * rng.lognormal(0, _LOG_PT_WIDTH, n),
        "rapidity": rng.standard_normal(n),
        "cos_theta": rng.uniform(-1, 1, n),
        "cos_1": rng.uniform(-1, 1, n),
        "cos_2": rng.uniform(-1, 1, n),
        "phi_1": rng.uniform(0, 2 * np.pi, n),
        "phi_2": rng.uniform(0, 2 * np.pi, n),
    }


def _terms(a: np.ndarray, b: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """The terms, (n, T), of (1 + c . a)^2 + sum_ij c_i c_j b_i b_j overlap_ij, for a and b, (d, n)."""
    d, n = a.shape
    rows = [np.ones((1, n)), 2 * a]
    for i in range(d):
        with_later = a[i] * a[i:] + b[i] * b[i:] * overlap[i, i:, None]
        with_later[1:] *= 2  # a mixed term counts for ij and ji
        rows.append(with_later)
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
    columns = required_columns(observables, OBSERVABLES, "The synthetic ratio")
    operators = _Operators.first(d)
    terms = allocate(len(columns["mass"]), basis(d).n_terms)
    for rows in blocks(len(terms), _BLOCK):
        terms[rows] = operators.ratio_terms({name: column[rows] for name, column in columns.items()})
    return terms


def generate(n_events: int, n_coefficients: int, seed: int = 0, *, stream: int = 0, cache: bool = False) -> EventSample:
    """Events that are unweighted at the SM, with their exact ratio.

    Each (seed, stream) is an independent sequence of events, and a smaller sample is the start of a larger one.
    """
    n = _whole(n_events, 1, "n_events")
    d = _whole(n_coefficients, 1, "n_coefficients")
    seed = _whole(seed, 0, "seed")
    stream = _whole(stream, 0, "stream")
    build = partial(_sample, n, d, seed, stream)
    if cache:
        return cached("synthetic", [_REVISION, n, d, seed, stream], build, EventSample.save, EventSample.load)
    return build()


def _sample(n: int, d: int, seed: int, stream: int) -> EventSample:
    operators = _Operators.first(d)
    terms = allocate(n, basis(d).n_terms)
    observables = allocate_columns(n, OBSERVABLES)
    for number, rows in enumerate(blocks(n, _BLOCK)):
        # The last block is drawn whole too, so that its events do not depend on n.
        rng = np.random.default_rng([seed, stream, number])
        x = _draw(_BLOCK, rng)
        needed = slice(n - rows.start)
        terms[rows] = operators.weight_terms(x, z=rng.standard_normal((_N_HIDDEN, _BLOCK)))[needed]
        for name in OBSERVABLES:
            observables[name][rows] = x[name][needed]
    terms *= CROSS_SECTION / n
    metadata = {"source": f"synthetic problem with {d} coefficients", "features": list(FEATURES)}
    return EventSample(observables, terms, basis(d).names, exact=exact_terms(observables, d), metadata=metadata)
