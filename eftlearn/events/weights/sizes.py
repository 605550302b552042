"""How large a coefficient must be to matter, and whether the weights are precise enough out there."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from eftlearn.events.sample import EventSample

_EVENTS = 200_000


def typical_size(sample: EventSample, name: str, change: float = 0.3) -> float:
    """The |c| at which sum |w(c) - w(0)| / sum |w(0)| is `change`, on average over both signs. It may be infinite."""
    basis, rows = sample.basis, slice(None, None, max(1, len(sample) // _EVENTS))
    sm, linear, square = (np.abs(sample.terms[rows, column]) for column in basis.axis(name))
    if not (sm.any() and (linear.any() or square.any())):
        return np.inf
    linear, square = linear / sm.sum(), square / sm.sum()
    strength = max(linear.sum() / change, np.sqrt(square.sum() / change))
    linear, square = linear / strength, square / strength**2
    # |a + b| + |a - b| = 2 max(|a|, |b|)
    # The arrays go in as arguments, since brentq keeps its function alive until the next garbage collection.
    found = brentq(lambda c, a, b: np.maximum(c * a, c * c * b).sum() - change, 0.4, 1.1, (linear, square))
    return float(found / strength)


def spread(sample: EventSample, name: str, size: float) -> float:
    """The share of the change in the weights at c = +-size that is not a mere rescaling of the SM."""
    rows = slice(None, None, max(1, len(sample) // _EVENTS))
    sm, *changes = (sample.terms[rows, column] * size**power for power, column in enumerate(sample.basis.axis(name)))
    left = sum(np.abs(change - sm * (change @ sm) / (sm @ sm)).sum() for change in changes)
    return float(left / (np.abs(changes).sum() or 1))


def imprecise(metadata: Mapping[str, Any], name: str, size: float) -> str | None:
    """A warning if `size` is beyond what the printed digits of the weights support."""
    limit = metadata.get("precise_range", {}).get(name, np.inf)
    if not limit < abs(size) < np.inf:
        return None
    return (
        f"The weights have too few digits for |{name}| above {limit:.3g}, and {abs(size):.3g} is in use: "
        "rounding there exceeds 1% of a weight. Reweight at points of that size."
    )
