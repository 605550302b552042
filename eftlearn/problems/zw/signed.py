"""Ideal ZW events with negative weights, whose cross section and exact ratio are those of the positive ones.

With p the SM density and F the fraction of negative weights, events of equal |w(0)| are drawn independently from

    (1 - 2F) p  with a positive sign,    F p h / <h>  with a positive sign,    F p h / <h>  with a negative sign.

The last two cancel on average only, as in a matched NLO sample: no event has a partner. h grows tenfold with s, so
the negative weights gather in the tail that sets the limits. Each event is reweighted at its own latent point.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, count

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.machine.memory import require_memory
from eftlearn.problems.zw import generator, production
from eftlearn.problems.zw.generator import Block
from eftlearn.problems.zw.latent import draw_latent

# These follow the seed, the stream and the block, and keep the random numbers apart from those of `generate`.
_SIGN_STREAM = 1
_CANCELLING_STREAM = 2
_H_AT_THRESHOLD = 0.1
_BYTES_PER_EVENT = 40  # of what cannot go to the disk


def generate_signed(n_events: int, negative_fraction: float, seed: int = 0, *, stream: int = 0) -> EventSample:
    """Events of which about `negative_fraction` have negative weights. `metadata` has their `effective_size`.

    Those drawn from p itself are the first events of `generate` for the same seed and stream, so that a comparison
    with a positive sample shares its statistical fluctuations.
    """
    n, seed, stream = generator.check_request(n_events, seed, stream)
    if not 0 <= negative_fraction < 0.5:
        raise EftlearnError(f"negative_fraction={negative_fraction} leaves no rate. Give a value from 0 to below 0.5.")
    require_memory(_BYTES_PER_EVENT * n, f"Generating {n} signed ZW events", "Ask for fewer events.")
    uniform = np.random.default_rng([seed, stream, 0, _SIGN_STREAM]).random(n)
    signs = np.where(uniform < negative_fraction, -1.0, 1.0)
    if signs.sum() <= 0:
        raise EftlearnError(f"The negative weights outnumber the positive ones in {n} events. Ask for more events.")
    is_cancelling = uniform < 2 * negative_fraction
    blocks = chain(
        _sm_blocks(np.flatnonzero(~is_cancelling), seed, stream),
        _cancelling_blocks(np.flatnonzero(is_cancelling), seed, stream),
    )
    sample = generator.assemble(blocks, signs * (production.cross_section() / signs.sum()))
    source = f"ideal ZW generator with {100 * negative_fraction:g}% negative weights"
    return replace(sample, metadata={**sample.metadata, "source": source, "effective_size": effective_size(sample)})


def effective_size(sample: EventSample) -> float:
    """About n (1 - 2F)^2 for a signed sample."""
    return sample.effective_size()


def _sm_blocks(rows: np.ndarray, seed: int, stream: int) -> Iterator[Block]:
    """Blocks of events drawn from p, to fill the sample's `rows`."""
    for block in generator.latent_blocks(len(rows), seed, stream):
        yield Block(rows[block.rows], block.draw)


def _cancelling_blocks(rows: np.ndarray, seed: int, stream: int) -> Iterator[Block]:
    """Blocks of events drawn from p h, to fill the sample's `rows`."""
    for number in count():
        if not len(rows):
            return
        rng = np.random.default_rng([seed, stream, number, _CANCELLING_STREAM])
        latent = draw_latent(generator.BLOCK, rng)
        accepted = latent[rng.random(len(latent)) < _h(latent.s)]
        events = accepted[: len(rows)]
        yield Block(rows[: len(events)], draw=partial(replace, events))  # they are drawn already
        rows = rows[len(events) :]


def _h(s: np.ndarray) -> np.ndarray:
    """Rises to 1 far above the threshold."""
    threshold = (2 * production.MIN_PT) ** 2
    return _H_AT_THRESHOLD + (1 - _H_AT_THRESHOLD) * (1 - threshold / s) ** 2
