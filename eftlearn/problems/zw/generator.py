"""The ideal ZW generator of section A.1: unweighted at the SM, and reweighted in latent space by eq. (65)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from eftlearn.common.streaming import allocate, allocate_columns
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.cache import cached
from eftlearn.machine.memory import require_memory
from eftlearn.machine.threads import in_threads, own_threads
from eftlearn.problems.zw import amplitudes, production

# The network inputs of eq. (35).
FEATURES = (
    "log(s)",
    "Theta",
    "theta_Z",
    "theta_W",
    "log(sqrt(s) / 2 * sin(Theta))",
    "Q",
    "sin(phi_Z)",
    "sin(phi_W)",
    "cos(phi_Z)",
    "cos(phi_W)",
)
# The pT distribution with which the paper validates the learned terms. Without the cuts, G_W's interference cancels.
DISTRIBUTIONS = [
    {
        "coefficient": "G_W",
        "observable": "sqrt(s) / 2 * sin(Theta)",
        "cuts": ["abs(cos(phi_W)) > 0.6", "abs(cos(phi_Z)) > 0.6"],
        "bins": [300, 350, 400, 500, 600, 750, 1000, 1500],
    }
]
BLOCK = 16384
_OPPOSITE = np.array([[1.0], [-1.0]])  # the helicities of a transverse Z and W
_REVISION = 2  # part of the cache key: raise it when the same seed gives other events


@dataclass(frozen=True)
class Latent:
    """The latent variables of eq. (63), less the rapidity, and which neutrino solution the reconstruction picks."""

    charge: np.ndarray
    s: np.ndarray
    cos_theta: np.ndarray
    cos_z: np.ndarray
    cos_w: np.ndarray
    phi_z: np.ndarray
    phi_w: np.ndarray
    right_handed: np.ndarray
    other_solution: np.ndarray

    def __len__(self) -> int:
        return len(self.s)

    def __getitem__(self, rows: slice | np.ndarray) -> "Latent":
        return Latent(**{name: column[rows] for name, column in vars(self).items()})

    def weight_ratios(self) -> np.ndarray:
        """The terms of w(c) / w(0) by eq. (65), (n, 6)."""
        phases = amplitudes.phase(self.phi_z), amplitudes.phase(self.phi_w)
        terms = amplitudes.squared_amplitude(self.charge, self.s, self.cos_theta, self.cos_z, self.cos_w, *phases)
        return terms / terms[:, :1]

    def observables(self) -> dict[str, np.ndarray]:
        """The observables x of eq. (64), with azimuths in [0, 2 pi)."""
        return {
            "Q": self.charge,
            "s": self.s,
            "Theta": np.arccos(self.cos_theta),
            "theta_W": np.arccos(self.cos_w),
            "phi_W": np.where(self.other_solution, np.pi - self.phi_w, self.phi_w) % (2 * np.pi),
            "theta_Z": np.arccos(np.where(self.right_handed, -self.cos_z, self.cos_z)),
            "phi_Z": (self.phi_z + np.pi * self.right_handed) % (2 * np.pi),
        }


Block = tuple[slice | np.ndarray, Callable[[], Latent]]  # rows of a sample, and what gives their events


def draw_latent(n: int, rng: np.random.Generator) -> Latent:
    """n unweighted SM events."""
    charge, s, cos_theta = production.draw(n, rng)
    cos_z, cos_w, difference = _draw_decays(np.stack(amplitudes.sm_amplitudes(charge, cos_theta)), rng)
    phi_w = 2 * np.pi * rng.random(n)
    right_handed = rng.random(n) < amplitudes.RIGHT_HANDED
    return Latent(charge, s, cos_theta, cos_z, cos_w, phi_w + difference, phi_w, right_handed, rng.random(n) < 0.5)


def _draw_decays(m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """cos theta_Z, cos theta_W and phi_Z - phi_W, (3, n), given the SM amplitudes m, (3, n).

    Angles are proposed from the incoherent sum over helicities, three times which bounds the coherent one.
    """
    angles = np.empty(m.shape)
    pending = np.arange(m.shape[1])
    while n := len(pending):
        m_00, m_mp, m_pm = m.take(pending, axis=1)
        square_00 = m_00**2
        below_pm = square_00 + m_mp**2
        choice = rng.random(n) * (below_pm + m_pm**2)
        longitudinal, helicity_z = choice < square_00, 1.0 - 2.0 * (choice < below_pm)
        # The largest of three uniform numbers follows d_+^2, and the middle one d_0^2.
        a, b, c = rng.uniform(-1, 1, (3, 2, n))
        high = np.maximum(a, b)
        middle, largest = np.minimum(np.maximum(c, np.minimum(a, b)), high), np.maximum(high, c)
        cos_z, cos_w = middle * longitudinal + largest * (helicity_z * ~longitudinal) * _OPPOSITE
        difference = 2 * np.pi * rng.random(n)
        d_00, d_mp, d_pm, _, _ = amplitudes.decay_factors(cos_z, cos_w)
        a_00, a_mp, a_pm = m_00 * d_00, m_mp * d_mp, m_pm * d_pm
        cos = 2 / (1 + np.tan(difference / 2) ** 2) - 1
        coherent = (a_00 + (a_mp + a_pm) * cos) ** 2 + (a_pm - a_mp) ** 2 * (1 - cos**2)
        keep = 3 * rng.random(n) * (a_00**2 + a_mp**2 + a_pm**2) < coherent
        for row, proposed in zip(angles, (cos_z, cos_w, difference), strict=True):
            row[pending] = proposed  # a later round replaces those that are not kept
        pending = pending.compress(~keep)
    return angles


def check_request(n_events: float, seed: float, stream: float) -> tuple[int, int, int]:
    """The arguments, checked and as integers, since a config gives 3e6 as a float."""
    if not (n_events >= 1 and seed >= 0 and stream >= 0 and n_events % 1 == seed % 1 == stream % 1 == 0):
        raise EftlearnError(
            f"Cannot generate {n_events} events with seed {seed} and stream {stream}. "
            "Give whole numbers: at least 1 for the events, at least 0 for the others."
        )
    return int(n_events), int(seed), int(stream)


def latent_blocks(n: int, seed: int, stream: int) -> Iterator[tuple[slice, Callable[[], Latent]]]:
    """The first n events for this seed and stream: the rows of each block in the sample, and a function to draw it."""

    def draw(start: int) -> Latent:
        return draw_latent(BLOCK, np.random.default_rng([seed, stream, start // BLOCK]))[: n - start]

    return ((slice(start, start + BLOCK), partial(draw, start)) for start in range(0, n, BLOCK))


def assemble(blocks: Iterable[Block], weights: np.ndarray) -> EventSample:
    """A sample from blocks of latent events. `weights`, (n,), are the SM weights in pb."""
    observables = allocate_columns(len(weights), amplitudes.OBSERVABLES)
    terms, exact = allocate(len(weights), 6), allocate(len(weights), 6)

    def fill(block: Block) -> None:
        rows, latent = block[0], block[1]()
        seen = latent.observables()
        terms[rows], exact[rows] = latent.weight_ratios() * weights[rows, None], amplitudes.exact_terms(seen)
        for name, column in seen.items():
            observables[name][rows] = column

    with own_threads():
        list(in_threads(fill, blocks))
    metadata = {
        "source": "ideal ZW generator",
        "features": list(FEATURES),
        "units": "TeV^-2",
        "distributions": DISTRIBUTIONS,
    }
    return EventSample(observables, terms, amplitudes.COEFFICIENTS, exact=exact, metadata=metadata)


def generate(n_events: int, seed: int = 0, *, stream: int = 0, cache: bool = False) -> EventSample:
    """Ideal ZW events with their exact ratio.

    Each (seed, stream) is an independent sequence of events, and a smaller sample is the start of a larger one.
    With `cache`, the events are kept on disk for the next call.

    >>> sample = generate(1000, seed=0)
    >>> len(sample), sample.coefficients
    (1000, ('G_phi', 'G_W'))
    >>> round(1000 * sample.cross_section(), 2)  # in fb
    1.05
    """
    n, seed, stream = check_request(n_events, seed, stream)
    if cache:
        key = [_REVISION, n, seed, stream]
        return cached("zw", key, lambda: generate(n, seed, stream=stream), EventSample.save, EventSample.load)
    require_memory(8 * n, f"Generating {n} ZW events", "Ask for fewer events.")
    return assemble(latent_blocks(n, seed, stream), np.broadcast_to(production.cross_section() / n, n))
