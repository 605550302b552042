"""Random numbers that belong to an event, whichever chunk or process reads it.

NumPy's generators take one seed for a whole array. Here each element has its own, so they are hashed with the output
function of SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number generators").
"""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
from scipy.special import ndtri


@dataclass(frozen=True)
class Draws:
    """A stream for each of the `keys`, which are uint64."""

    keys: np.ndarray

    def mixed(self, values: np.ndarray | int | str) -> "Draws":
        """Other streams for other values. Numbers count in single precision, in which machines agree."""
        if isinstance(values, str):
            values = crc32(values.encode())
        elif isinstance(values, np.ndarray) and values.dtype.kind == "f":
            values = values.astype(np.float32).view(np.uint32)
        bits = (self.keys ^ np.asarray(values).astype(np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return Draws(bits ^ (bits >> np.uint64(31)))

    def uniform(self, purpose: str) -> np.ndarray:
        """Strictly between 0 and 1."""
        return ((self.mixed(purpose).keys >> np.uint64(12)) + 0.5) * 2.0**-52

    def normal(self, purpose: str) -> np.ndarray:
        return ndtri(self.uniform(purpose))
