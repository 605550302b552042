"""The ideal ZW generator of section A.1: unweighted at the SM, and reweighted in latent space by eq. (65)."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from eftlearn.common.streaming import allocate, allocate_columns
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.cache import cached
from eftlearn.machine.memory import require_memory
from eftlearn.machine.threads import in_threads, own_threads
from eftlearn.problems.columns import blocks
from eftlearn.problems.zw import amplitudes, production
from eftlearn.problems.zw.latent import Latent, draw_latent

# The network inputs of eq. (35).
ENERGY_AND_POLAR_FEATURES = ("log(s)", "Theta", "theta_Z", "theta_W", "log(sqrt(s) / 2 * sin(Theta))")
AZIMUTH_FEATURES = ("sin(phi_Z)", "sin(phi_W)", "cos(phi_Z)", "cos(phi_W)")
FEATURES = (*ENERGY_AND_POLAR_FEATURES, "Q", *AZIMUTH_FEATURES)
# The pT distribution with which the paper validates the learned terms. Without the cuts, G_W's interference cancels.
DISTRIBUTIONS = [
    {
        "coefficient": "G_W",
        "observable": "sqrt(s) / 2 * sin(Theta)",
        "cuts": ["abs(cos(phi_W)) > 0.6", "abs(cos(phi_Z)) > 0.6"],
        "bins": [300, 350, 400, 500, 600, 750, 1000, 1500],
    }
]
BLOCK = 16384  # events drawn at once; another size gives other events
_BYTES_PER_EVENT = 8  # of what cannot go to the disk
_REVISION = 2  # part of the cache key: raise it when the same seed gives other events


class Block(NamedTuple):
    """Some `rows` of a sample, and the function that draws their events, in whichever thread calls it."""

    rows: slice | np.ndarray
    draw: Callable[[], Latent]


def check_request(n_events: float, seed: float, stream: float) -> tuple[int, int, int]:
    """The arguments, checked and as integers, since a config gives 3e6 as a float."""
    are_whole = all(number % 1 == 0 for number in (n_events, seed, stream))
    if not (are_whole and n_events >= 1 and seed >= 0 and stream >= 0):
        raise EftlearnError(
            f"Cannot generate {n_events} events with seed {seed} and stream {stream}. "
            "Give whole numbers: at least 1 for the events, at least 0 for the others."
        )
    return int(n_events), int(seed), int(stream)


def latent_blocks(n: int, seed: int, stream: int) -> Iterator[Block]:
    """The first n events for this seed and stream."""

    def draw(number: int, n_left: int) -> Latent:
        """The last block is drawn whole too, so that its events do not depend on n."""
        return draw_latent(BLOCK, np.random.default_rng([seed, stream, number]))[:n_left]

    for number, rows in enumerate(blocks(n, BLOCK)):
        yield Block(rows, partial(draw, number, n - rows.start))


def assemble(latent_events: Iterable[Block], weights: np.ndarray) -> EventSample:
    """A sample from blocks of latent events. `weights`, (n,), are the SM weights in pb."""
    observables = allocate_columns(len(weights), amplitudes.OBSERVABLES)
    terms = allocate(len(weights), amplitudes.N_TERMS)
    exact = allocate(len(weights), amplitudes.N_TERMS)

    def fill(block: Block) -> None:
        latent = block.draw()
        x = latent.observables()
        terms[block.rows] = latent.weight_ratios() * weights[block.rows, None]
        exact[block.rows] = amplitudes.exact_terms(x)
        for name, column in x.items():
            observables[name][block.rows] = column

    with own_threads():
        list(in_threads(fill, latent_events))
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
    require_memory(_BYTES_PER_EVENT * n, f"Generating {n} ZW events", "Ask for fewer events.")
    weights = np.broadcast_to(production.cross_section() / n, n)
    return assemble(latent_blocks(n, seed, stream), weights)
