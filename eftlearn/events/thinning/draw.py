"""Which events are kept, and the factor on their weights. Only the kept events are ever held together."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import GrowingTable
from eftlearn.errors import EftlearnError
from eftlearn.events.thinning.calibration import calibrate
from eftlearn.events.thinning.rule import Rule, Stratum, is_mixed, optimal_rules

# Joined to the seed. `default_rng(seed)` itself may have generated the events, and would then choose by their values.
_STREAM = int.from_bytes(b"thin")


class Kept(NamedTuple):
    """The n events that are kept of one stratum.

    Attributes:
        rows: Their positions in it, rising, (n,).
        factors: g / p, (n,), by which their weights are multiplied.
        is_exact: Which terms keep their sum exactly, and not only on average, (T,).
    """

    rows: np.ndarray
    factors: np.ndarray
    is_exact: np.ndarray


@dataclass(frozen=True)
class ThinningSummary:
    """What a thinning has done.

    Attributes:
        gains: For each term that does not vanish, by its label: how many times more events, taken at random, are
            expected to give its templates the same noise.
        inexact_terms: Those whose sum is kept only within its Monte Carlo error, as too few events were left.
    """

    n_before: int
    n_kept: int
    seed: int
    gains: dict[str, float]
    inexact_terms: list[str]


class Draw(NamedTuple):
    """`kept` has an entry for each stratum."""

    kept: list[Kept]
    summary: ThinningSummary


def check_request(n: float, seed: float) -> tuple[int, int]:
    """The arguments, checked and as integers, since 3e4 is a float."""
    are_whole = all(isinstance(number, Real) and number % 1 == 0 for number in (n, seed))
    if not (are_whole and n >= 1 and seed >= 0):
        raise EftlearnError(
            f"Cannot keep {n!r} events with the seed {seed!r}. "
            "Give whole numbers: at least 1 for the events, and at least 0 for the seed."
        )
    return int(n), int(seed)


def draw(strata: Sequence[Stratum], basis: Basis, n: int, seed: int) -> Draw:
    """Keep about n events, each independently of the others, as Monte Carlo errors assume."""
    rules = optimal_rules(strata, basis, n)
    rng = np.random.default_rng([_STREAM, seed])
    kept = [_draw_from(stratum, rule, basis, rng) for stratum, rule in zip(strata, rules, strict=True)]
    is_exact = np.all([events.is_exact for events in kept], axis=0)
    summary = ThinningSummary(
        n_before=sum(len(terms) for stratum in strata for terms in stratum()),
        n_kept=sum(len(events.rows) for events in kept),
        seed=seed,
        gains=_gains(strata, rules, basis),
        inexact_terms=np.array(basis.labels)[~is_exact].tolist(),
    )
    if not summary.n_kept:
        raise EftlearnError("No event has a weight, so none is worth keeping. Check the weights.")
    return Draw(kept, summary)


def _draw_from(stratum: Stratum, rule: Rule, basis: Basis, rng: np.random.Generator) -> Kept:
    rows = []
    probabilities = []
    estimates = GrowingTable()
    totals = np.zeros(basis.n_terms)
    n_seen = 0
    for terms in stratum():
        p = rule.probabilities(terms)
        shares = rule.shares(terms)
        chosen = np.flatnonzero(rng.random(len(p)) < p)
        rows.append(n_seen + chosen)
        probabilities.append(p[chosen])
        estimates.append(shares[chosen] / p[chosen, None])
        totals += shares.sum(axis=0)
        n_seen += len(p)
    p = np.concatenate(probabilities)
    if not len(p) and rule.inverse_sizes.any():
        raise EftlearnError("Thinning would leave a process or slice without events. Keep more events.")
    calibration = calibrate(estimates.finish(), p, totals, _terms_to_calibrate(basis))
    return Kept(np.concatenate(rows), calibration.corrections / p, calibration.is_exact)


def _terms_to_calibrate(basis: Basis) -> list[np.ndarray]:
    """Masks, each (T,), from the most wanted: all terms, those along the axes, and the SM's."""
    return [np.ones(basis.n_terms, bool), ~is_mixed(basis), basis.degrees == 0]


def _gains(strata: Sequence[Stratum], rules: Sequence[Rule], basis: Basis) -> dict[str, float]:
    """V_t / S_t^2, summed over the strata, with one probability for all events over that with the rule's."""
    unthinned = np.zeros(basis.n_terms)
    thinned = np.zeros(basis.n_terms)
    n_events = 0
    n_expected = 0.0
    for stratum, rule in zip(strata, rules, strict=True):
        for terms in stratum():
            p = rule.probabilities(terms)
            squares = rule.shares(terms) ** 2
            unthinned += squares.sum(axis=0)
            thinned += np.divide(1, p, out=np.zeros_like(p), where=p > 0) @ squares
            n_events += len(p)
            n_expected += p.sum()
    return {
        label: float(unthinned[term] * n_events / n_expected / thinned[term])
        for term, label in enumerate(basis.labels)
        if thinned[term]
    }
