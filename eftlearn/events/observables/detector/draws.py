"""Random numbers that belong to an event, whichever chunk or process reads it.

NumPy's generators take one seed for a whole array. Here each element has its own, so they are hashed with SplitMix64.
"""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
from scipy.special import ndtri

from eftlearn.events.fingerprints import scrambled

_MANTISSA_BITS = 52


@dataclass(frozen=True)
class Draws:
    """A stream for each of the `keys`, which are uint64."""

    keys: np.ndarray

    def mixed(self, values: np.ndarray | int | str) -> "Draws":
        """Other streams for other values."""
        return Draws(scrambled(self.keys ^ bits_of(values)))

    def uniform(self, purpose: str) -> np.ndarray:
        """Strictly between 0 and 1."""
        leading_bits = self.mixed(purpose).keys >> np.uint64(64 - _MANTISSA_BITS)
        return (leading_bits + 0.5) * 2.0**-_MANTISSA_BITS

    def normal(self, purpose: str) -> np.ndarray:
        return ndtri(self.uniform(purpose))


def bits_of(values: np.ndarray | int | str) -> np.ndarray:
    """As uint64. Floating-point numbers count in single precision, in which machines agree."""
    if isinstance(values, str):
        values = crc32(values.encode())
    elif isinstance(values, np.ndarray) and values.dtype.kind == "f":
        values = values.astype(np.float32).view(np.uint32)
    return np.asarray(values).astype(np.uint64)
