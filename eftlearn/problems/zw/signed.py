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


def generate_signed(n_events: int, negative_fraction: float, seed: int = 0, *, stream: int = 0) -> EventSample:
    """Events of which about `negative_fraction` have negative weights. `metadata` has their `effective_size`.

    Those drawn from p itself are the first events of `generate` for the same seed and stream, so that a comparison
    with a positive sample shares its statistical fluctuations.
    """
    n, seed, stream = generator.check_request(n_events, seed, stream)
    if not 0 <= negative_fraction < 0.5:
        raise EftlearnError(f"negative_fraction={negative_fraction} leaves no rate. Give a value from 0 to below 0.5.")
    require_memory(40 * n, f"Generating {n} signed ZW events", "Ask for fewer events.")
    kind = np.random.default_rng([seed, stream, 0, 1]).random(n)
    signs = np.where(kind < negative_fraction, -1.0, 1.0)
    if signs.sum() <= 0:
        raise EftlearnError(f"The negative weights outnumber the positive ones in {n} events. Ask for more events.")
    plain, cancelling = np.flatnonzero(kind >= 2 * negative_fraction), np.flatnonzero(kind < 2 * negative_fraction)
    blocks = chain(
        ((plain[rows], draw) for rows, draw in generator.latent_blocks(len(plain), seed, stream)),
        _cancelling_blocks(cancelling, seed, stream),
    )
    sample = generator.assemble(blocks, signs * (production.cross_section() / signs.sum()))
    source = f"ideal ZW generator with {100 * negative_fraction:g}% negative weights"
    return replace(sample, metadata={**sample.metadata, "source": source, "effective_size": effective_size(sample)})


def effective_size(sample: EventSample) -> float:
    """About n (1 - 2F)^2 for a signed sample."""
    return sample.effective_size()


def _cancelling_blocks(rows: np.ndarray, seed: int, stream: int) -> Iterator[generator.Block]:
    """Blocks of events drawn from p h, to fill the sample's `rows`."""
    for block in count():
        if not len(rows):
            return
        rng = np.random.default_rng([seed, stream, block, 2])
        latent = generator.draw_latent(generator.BLOCK, rng)
        h = 0.1 + 0.9 * (1 - (2 * production.MIN_PT) ** 2 / latent.s) ** 2
        kept = latent[rng.random(len(h)) < h][: len(rows)]
        yield rows[: len(kept)], partial(replace, kept)
        rows = rows[len(kept) :]
