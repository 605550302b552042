"""A made-up collider with a known truth. It shares no code with eftlearn but the format of the files.

An event has an energy m, two angles, a channel and a hidden phase. The signal's weight is

    w(c) = w(0) |1 + sum_k c_k g_k|^2,

with complex couplings g_k that grow with m and depend on the angles and the phase. A nuisance parameter nu multiplies
the weight of an event by exp(a nu + b nu^2), with smooth functions a and b of its observables. The energy scale
multiplies the measured m by exp(size nu).
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from eftlearn import EventSample

OBSERVABLES = ["m", "cos", "phi"]
HIGHEST_ENERGY = 6.0
N_SHAPES = 5  # the smooth functions of which couplings and variations are made
PB_PER_FB = 1e-3


@dataclass(frozen=True)
class Variation:
    """The coefficients of a and b in the smooth functions, (N_SHAPES,) each."""

    a: np.ndarray
    b: np.ndarray

    def factor(self, events, nu):
        return np.exp(smooth_functions(events) @ (self.a * nu + self.b * nu**2))


@dataclass(frozen=True)
class Slice:
    """A range of the energy that is simulated apart."""

    low: float
    high: float
    n_events: int


@dataclass(frozen=True)
class Process:
    """One process. Its energy falls as exp(-m / mean_energy).

    Attributes:
        cross_section: At the SM, in fb.
        channels: The share of its events in each channel.
        couplings: The coefficients of each g_k in the smooth functions, (d, N_SHAPES), complex. None for a background.
        negative_share: Of the simulated weights.
        flattening: The simulation has this many times the mean energy, and weights that make up for it.
        rates: The relative uncertainties of its rate, by nuisance.
        energy_scale: The size of that uncertainty.
    """

    name: str
    cross_section: float
    mean_energy: float
    asymmetry: float
    channels: np.ndarray
    slices: list[Slice]
    couplings: np.ndarray | None = None
    negative_share: float = 0.0
    flattening: float = 1.0
    variations: dict[str, Variation] = field(default_factory=dict)
    rates: dict[str, float] = field(default_factory=dict)
    energy_scale: float = 0.0

    def draw(self, rng, n, part, flattening=1.0):
        """Unweighted events of a slice, as columns."""
        mean = self.mean_energy * flattening
        survival = rng.uniform(np.exp(-part.high / mean), np.exp(-part.low / mean), n)
        cos = rng.uniform(-1, 1, n)
        turned = rng.random(n) > (1 + self.asymmetry * cos) / 2
        return {
            "m": -mean * np.log(survival),
            "cos": np.where(turned, -cos, cos),
            "phi": rng.uniform(-np.pi, np.pi, n),
            "channel": rng.choice(len(self.channels), n, p=self.channels).astype(float),
            "phase": rng.normal(0, 0.6, n),
        }

    def share_of(self, part, flattening=1.0):
        """The share of a slice in the cross section."""
        mean = self.mean_energy * flattening
        return (np.exp(-part.low / mean) - np.exp(-part.high / mean)) / -np.expm1(-HIGHEST_ENERGY / mean)

    def amplitudes(self, events):
        """g, (n, d)."""
        growth = (0.3 + events["m"]) * np.exp(1j * events["phase"])
        return growth[:, None] * (smooth_functions(events) @ self.couplings.T)

    def relative_weight(self, events, c, nuisances):
        """w(c, nu) / w(0, 0), (n,)."""
        weight = np.ones(len(events["m"]))
        if self.couplings is not None:
            weight *= np.abs(1 + self.amplitudes(events) @ c) ** 2
        for name, variation in self.variations.items():
            weight *= variation.factor(events, nuisances[name])
        for name, size in self.rates.items():
            weight *= (1 + size) ** nuisances[name]
        return weight


def smooth_functions(events):
    """(n, N_SHAPES), each of order 1."""
    m = events["m"]
    return np.column_stack(
        [np.ones(len(m)), np.tanh(m - 1), events["cos"], np.sin(events["phi"]), events["channel"] - 0.5]
    )


def coefficient_names(d):
    return [f"c{k + 1}" for k in range(d)]


def simulate(process, part, rng):
    """What a generator would write for one slice of a process."""
    events = process.draw(rng, part.n_events, part, process.flattening)
    weights = np.exp(-events["m"] / process.mean_energy * (1 - 1 / process.flattening))
    weights *= np.where(rng.random(part.n_events) < process.negative_share, -1, 1)
    weights *= PB_PER_FB * process.cross_section * process.share_of(part) / weights.sum()
    names, terms = _relative_terms(process, events)
    factors, descriptions = _alternative_weights(process, events)
    columns = {name: events[name] for name in [*OBSERVABLES, "channel"]}
    return EventSample(columns, weights[:, None] * terms, names, factors, metadata={"variations": descriptions})


def _relative_terms(process, events):
    """The coefficients, and the terms 1, c_i, and c_i c_j for i <= j of each event's w(c) / w(0)."""
    ones = np.ones(len(events["m"]))
    if process.couplings is None:
        return [], ones[:, None]
    g = process.amplitudes(events)
    first, second = np.triu_indices(g.shape[1])
    products = (g[:, first] * g[:, second].conj()).real * np.where(first == second, 1, 2)
    return coefficient_names(g.shape[1]), np.column_stack([ones, 2 * g.real, products])


def _alternative_weights(process, events):
    """Their factors by name, and what a file's header would say of each."""
    factors = {}
    descriptions = {}
    for name, variation in process.variations.items():
        if name.startswith("member"):
            factors[name] = variation.factor(events, 1)
            member = 90_000 + int(name.removeprefix("member"))
            descriptions[name] = {"kind": "pdf", "member": member, "combine": "symmhessian"}
            continue
        for side, nu in (("up", 1), ("down", -1)):
            factors[f"{name}_{side}"] = variation.factor(events, nu)
            if name in ("muR", "muF"):
                descriptions[f"{name}_{side}"] = {"kind": "scale", "mur": 1.0, "muf": 1.0, name.lower(): 2.0**nu}
    return factors, descriptions


def pseudo_data(processes, luminosity, c, nuisances, rng):
    """The observables of one experiment, drawn by rejection from fresh events."""
    parts = [_accepted(process, part, luminosity, c, nuisances, rng) for process in processes for part in _steps()]
    order = rng.permutation(sum(len(part["m"]) for part in parts))
    return {name: np.concatenate([part[name] for part in parts])[order] for name in [*OBSERVABLES, "channel"]}


def _steps():
    """Narrow ranges of the energy, in each of which the weight has a bound that is not wasteful."""
    edges = np.linspace(0, HIGHEST_ENERGY, 7)
    return [Slice(low, high, 3000) for low, high in pairwise(edges)]


def _accepted(process, part, luminosity, c, nuisances, rng):
    bound = 1.3 * process.relative_weight(process.draw(rng, part.n_events, part), c, nuisances).max()
    n_tried = rng.poisson(bound * luminosity * process.cross_section * process.share_of(part))
    events = process.draw(rng, n_tried, part)
    kept = rng.random(n_tried) * bound < process.relative_weight(events, c, nuisances)
    events["m"] *= np.exp(process.energy_scale * nuisances.get("jes", 0))
    return {name: column[kept] for name, column in events.items()}


def write_data(path, columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.7g", ",", header=",".join(columns), comments="")
