"""Bins that are narrowest near the median of a variable, and widen in proportion to the distance from it.

The bin of x is the exponent and the leading bits of the float32 number 1 + |x - centre| / unit. Each octave of that
number therefore has 2^bits equal bins, and finding a bin costs neither a sort nor a logarithm.
"""

from dataclasses import dataclass

import numpy as np

FINE_BITS = 9  # bins so narrow that they lose under one part in 1e6 of the information

_OCTAVES = 20  # on each side of the centre
_MEDIAN_SAMPLE = 1000  # values that place the centre
_EQUAL_WEIGHTS = 1e-6  # the relative spread below which weights count as equal
_ROUNDING = 1e-9  # values that differ by less than this share of their size stay together
_FLOAT32_MANTISSA_BITS = 23
_FLOAT32_EXPONENT_BIAS = 127
_FLOAT32_RANGE = 1e30


@dataclass(frozen=True)
class Grid:
    centre: float
    unit: float
    bits: int

    @classmethod
    def covering(cls, x: np.ndarray, bits: int, weights: np.ndarray | None = None) -> "Grid":
        """A grid for the values x, (n,). With their `weights`, (n,), it is centred on the expected events."""
        typical = _typical_values(x, weights)
        centre = float(np.median(typical))
        half_spread = np.median(np.abs(typical - centre)) / 2
        farthest = max(x.max() - centre, centre - x.min())
        unit = max(half_spread, farthest / 2 ** (_OCTAVES - 1), _ROUNDING * abs(centre))
        return cls(centre, float(unit) or 1.0, bits)

    @property
    def size(self) -> int:
        """The number of bins."""
        return 2 * self._bins_each_side + 1

    def keys(self, x: np.ndarray) -> np.ndarray:
        """The bin of each value, (n,), ascending with x."""
        scaled = np.clip((x - self.centre) / self.unit, -_FLOAT32_RANGE, _FLOAT32_RANGE).astype(np.float32)
        leading_bits = (np.abs(scaled) + 1).view(np.int32) >> (_FLOAT32_MANTISSA_BITS - self.bits)
        bins_from_centre = np.minimum(leading_bits - (_FLOAT32_EXPONENT_BIAS << self.bits), self._bins_each_side)
        sign = (scaled.view(np.int32) >> 31) | 1  # -1 or 1, from the sign bit
        return (self._bins_each_side + sign * bins_from_centre).astype(np.intp)

    @property
    def _bins_each_side(self) -> int:
        return _OCTAVES << self.bits


def _typical_values(x: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """About a thousand of the values, taken at even steps of the summed |weight|."""
    if weights is not None:
        sizes = np.abs(weights)
        if np.ptp(sizes) > _EQUAL_WEIGHTS * sizes.max():
            levels = sizes.sum() * (np.arange(_MEDIAN_SAMPLE) + 0.5) / _MEDIAN_SAMPLE
            return x[np.searchsorted(np.cumsum(sizes), levels)]
    return x[:: 1 + len(x) // _MEDIAN_SAMPLE]
