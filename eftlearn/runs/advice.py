"""What to simulate where the sample cannot support a limit: how many events, and in which slice."""

from collections.abc import Mapping

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.inference import Interval

_NOISE_HELD = 0.8  # the share of the noise that a slice must hold
_SMALL_SLICE = 0.1  # of the events
_LOUDEST = 20  # no event counts for more than this one in rank, or a single one would pick the slice
_KINDS = {"likelihood": "individual", "likelihood_profiled": "profiled", "likelihood_linear": "linear-order"}


def advice(limits: Mapping[str, Mapping[str, Interval]], test: EventSample, cross_fitted: bool) -> list[str]:
    """One paragraph for all the intervals that rest on Monte Carlo noise, or none."""
    short = {
        kind: {name: row[kind] for name, row in limits.items() if kind in row and row[kind].shortfall > 1}
        for kind in _KINDS
    }
    short["likelihood_linear"] = {k: v for k, v in short["likelihood_linear"].items() if k not in short["likelihood"]}
    sizes = {
        kind: len(test) * np.median([x.shortfall for x in found.values()]) for kind, found in short.items() if found
    }
    needs = [f"the {_KINDS[kind]} limits on {', '.join(short[kind])} need {_count(n)}" for kind, n in sizes.items()]
    if not needs:
        return []
    text = (
        f"In these {len(test):,} test events some effects cannot be told from Monte Carlo noise, so no number is "
        f"given. Roughly, {'; '.join(needs)} test events or more."
    )
    names = [name for name in short["likelihood"] or short["likelihood_profiled"] if name in test.coefficients]
    if names and (where := noisy_slice(test, names)):
        text += f" {where}"
    if not cross_fitted and test.exact is None:
        text += " With data.folds=5 every event serves as a test event."
    return [text]


def noisy_slice(test: EventSample, names: list[str]) -> str | None:
    """The tail of one observable that holds most of the noise in these coefficients' terms, if it is a small one."""
    columns = np.array([test.basis.axis(name)[1:] for name in names]).ravel()
    noise, tails = np.zeros(len(test)), []
    for column in columns:
        squares = test.terms[:, column] ** 2
        squares = np.minimum(squares, np.sort(squares)[-min(_LOUDEST, len(test))])
        noise += squares / max(squares.sum(), 1e-300)
    for name, x in test.observables.items():
        for sign, word in ((1, ">"), (-1, "<")):
            order = np.argsort(-sign * x)
            edge = x[order[min(np.searchsorted(np.cumsum(noise[order]), _NOISE_HELD * noise.sum()), len(x) - 1)]]
            tails.append((np.mean(sign * x >= sign * edge), f"{name} {word} {edge:.3g}"))
    least = min((share for share, _ in tails), default=1)
    if least > _SMALL_SLICE or not noise.any():
        return None
    share, cut = next(tail for tail in tails if tail[0] <= 1.5 * least)  # the plainest observables come first
    return (
        f"{_NOISE_HELD:.0%} of the noise comes from the {share:.2%} of events with {cut}. It is far cheaper to "
        "generate that slice and the rest apart, and to read them with data.combine=add."
    )


def _count(n: float) -> str:
    return f"{float(f'{n:.1g}'):,.0f}"
