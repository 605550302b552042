"""Random numbers that belong to an event, whichever chunk or process reads it.

NumPy's generators take one seed for a whole array. Here each element has its own, so they are hashed with the output
function of SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number generators").
"""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
from scipy.special import ndtri

SPLITMIX_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
SPLITMIX_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
SPLITMIX_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)
_MANTISSA_BITS = 52


@dataclass(frozen=True)
class Draws:
    """A stream for each of the `keys`, which are uint64."""

    keys: np.ndarray

    def mixed(self, values: np.ndarray | int | str) -> "Draws":
        """Other streams for other values."""
        return Draws(_splitmix(self.keys ^ bits_of(values)))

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


def _splitmix(bits: np.ndarray) -> np.ndarray:
    bits = bits + SPLITMIX_INCREMENT
    bits = (bits ^ (bits >> np.uint64(30))) * SPLITMIX_FIRST_FACTOR
    bits = (bits ^ (bits >> np.uint64(27))) * SPLITMIX_SECOND_FACTOR
    return bits ^ (bits >> np.uint64(31))
