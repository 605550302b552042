"""Recognising generated events after another shower or detector, which change every observable but no weight.

An event's *direction* is the unit vector of its weight's terms, so no normalisation changes it. Files round weights in
different ways, so two events count as one if they are far nearer to each other than to the next event. How often
chance does that is measured among the sample's own events.
"""

import base64
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import pdtrik

from eftlearn.events.sample import EventSample

_KEPT = 2048  # events: ten of them are in a subset of half a percent
_MOST_COMPONENTS = 4  # of a direction, which is enough to set events well apart
_MOST_SEARCHED = 100_000  # events of the other sample, to bound the time and the memory
_MOST_TRIED = 20_000  # of those, for the rate of chance
# The distance to the nearest event over that to the next: for weights that were rounded coarsely, and finely.
_NEARNESS = np.array([1e-1, 1e-3])
_FALSE_ALARMS = 1e-5  # the probability with which independent samples are taken to overlap
_MARGIN = 2  # a subset is sure to show if it is expected to give this many times the matches that it takes

Overlap = Literal["found", "none", "unknown"]


class _Chance(NamedTuple):
    """For each `_NEARNESS`, the `rate` at which independent events match; and the share of events that stand apart."""

    rate: np.ndarray
    distinct: float


@dataclass(frozen=True)
class Sketch:
    """The directions of a few of the events that a model has seen, as plain data.

    Attributes:
        components: Which components of a direction are kept, as terms of the basis of `coefficients`.
        units: The coefficients' sizes in which the terms are taken, so that all count alike.
        directions: Those components, (K, len(components)), as little-endian float32 in base64.
        share: Of the events seen, the share that is kept.
        has_backgrounds: Whether some events had no EFT weights, and so cannot be recognised.
    """

    coefficients: list[str]
    components: list[int]
    units: list[float]
    directions: str
    share: float
    has_backgrounds: bool

    @classmethod
    def of_events(cls, sample: EventSample, n_seen: int) -> "Sketch":
        """From a random `sample` of the `n_seen` events."""
        some = sample.terms[:: 1 + len(sample) // _MOST_TRIED]
        signal = some[_has_eft_weights(some)]
        kept = np.random.default_rng(0).permutation(signal)[:_KEPT]
        units = _units(sample, kept)
        directions = _directions(kept * sample.basis.monomials(units))
        components = np.argsort(-directions.std(axis=0))[:_MOST_COMPONENTS]
        return cls(
            coefficients=list(sample.coefficients),
            components=components.tolist(),
            units=units.tolist(),
            directions=base64.b64encode(directions[:, components].astype("<f4").tobytes()).decode(),
            share=len(kept) / max(n_seen * len(signal) / len(some), 1),
            has_backgrounds=len(signal) < len(some),
        )

    def overlap_with(self, sample: EventSample) -> Overlap:
        """`none` says that the sample is no subset of the events seen, and that no part of it was recognised."""
        if not set(self.coefficients) <= set(sample.coefficients):
            return "unknown"
        searched = sample.select(slice(0, None, 1 + len(sample) // _MOST_SEARCHED)).restrict(self.coefficients)
        is_signal = _has_eft_weights(searched.terms)
        terms = searched.terms[is_signal] * searched.basis.monomials(np.array(self.units))
        tree = KDTree(_directions(terms)[:, self.components])
        kept = np.frombuffer(base64.b64decode(self.directions), "<f4").reshape(-1, len(self.components))
        if min(tree.n, len(kept)) < 3:
            return "unknown"

        chance = _chance(tree)
        most_by_chance = pdtrik(1 - _FALSE_ALARMS, len(kept) * chance.rate) + 1
        if (_count_matches(tree.query(kept, k=2)[0]) > most_by_chance).any():
            return "found"
        of_a_subset = min(self.share * tree.n, len(kept)) * chance.distinct
        would_show = of_a_subset > _MARGIN * most_by_chance[0]
        may_share_backgrounds = self.has_backgrounds and not is_signal.all()
        return "none" if would_show and not may_share_backgrounds else "unknown"


def _has_eft_weights(terms: np.ndarray) -> np.ndarray:
    return np.count_nonzero(terms[:, 1:], axis=1) > 0


def _units(sample: EventSample, terms: np.ndarray) -> np.ndarray:
    """The size of each coefficient, (d,), at which a term of it, among `terms`, (n, T), is as large as the SM's."""
    sizes = np.abs(terms).sum(axis=0)
    sm = sizes[0] or 1
    units = []
    for name in sample.coefficients:
        _, linear, squared = sizes[sample.basis.axis(name)] / sm
        units.append(1 / (max(linear, np.sqrt(squared)) or 1))
    return np.array(units)


def _directions(terms: np.ndarray) -> np.ndarray:
    return terms / np.linalg.norm(terms, axis=1, keepdims=True)


def _chance(tree: KDTree) -> _Chance:
    """From the tree's own events, each against the others. The rates are upper estimates, and never 0."""
    distances, _ = tree.query(tree.data[:: 1 + tree.n // _MOST_TRIED], k=3)
    to_others = distances[:, 1:]
    matches = _count_matches(to_others)
    rate = (matches + 1 + 2 * np.sqrt(matches)) / len(to_others)
    return _Chance(rate, distinct=float(np.mean(to_others[:, 0] > np.finfo(np.float32).eps)))


def _count_matches(distances: np.ndarray) -> np.ndarray:
    """For each `_NEARNESS`, from the distances to the nearest event and to the next, (n, 2)."""
    nearest, following = distances.T
    return (nearest < _NEARNESS[:, None] * following).sum(axis=1)
