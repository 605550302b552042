"""How large a coefficient must be to matter, and whether the weights are precise enough out there."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from eftlearn.events.sample import EventSample

_ENOUGH_EVENTS = 200_000  # for an order of magnitude; larger samples are thinned
# In units of the c at which the larger term alone makes the change, both together make it between 1/2 and 1.
_BRACKET = (0.4, 1.1)


def typical_size(sample: EventSample, name: str, change: float = 0.3) -> float:
    """The |c| at which sum |w(c) - w(0)| / sum |w(0)| is `change`, on average over both signs. It may be infinite."""
    sm, linear, square = map(np.abs, _terms_along(sample, name))
    if not (sm.any() and (linear.any() or square.any())):
        return np.inf
    linear = linear / sm.sum()
    square = square / sm.sum()
    inverse_unit = max(linear.sum() / change, np.sqrt(square.sum() / change))
    # The arrays go in as arguments, since brentq keeps its function alive until the next garbage collection.
    root = brentq(_excess_change, *_BRACKET, args=(linear / inverse_unit, square / inverse_unit**2, change))
    return float(root / inverse_unit)


def _excess_change(c: float, linear: np.ndarray, square: np.ndarray, change: float) -> float:
    """The mean over both signs of c is a maximum, since |a + b| + |a - b| = 2 max(|a|, |b|)."""
    return np.maximum(c * linear, c * c * square).sum() - change


def spread(sample: EventSample, name: str, size: float) -> float:
    """The share of the change in the weights at c = +-size that is not a mere rescaling of the SM."""
    sm, linear, square = _terms_along(sample, name)
    sm = np.ascontiguousarray(sm)
    changes = [linear * size, square * size**2]
    change_of_shape = 0.0
    for change in changes:
        rescaling = sm * (change @ sm) / (sm @ sm)
        change_of_shape += np.abs(change - rescaling).sum()
    return float(change_of_shape / (np.abs(changes).sum() or 1))


def _terms_along(sample: EventSample, name: str) -> list[np.ndarray]:
    """The SM, linear and square terms of one coefficient, each (n,), of enough of the events."""
    stride = max(1, len(sample) // _ENOUGH_EVENTS)
    return [sample.terms[::stride, column] for column in sample.basis.axis(name)]


def imprecise(metadata: Mapping[str, Any], name: str, size: float) -> str | None:
    """A warning if `size` is beyond what the printed digits of the weights support."""
    limit = metadata.get("precise_range", {}).get(name, np.inf)
    if not limit < abs(size) < np.inf:
        return None
    return (
        f"The weights have too few digits for |{name}| above {limit:.3g}, and {abs(size):.3g} is in use: "
        "rounding there exceeds 1% of a weight. Reweight at points of that size."
    )
