"""Fully leptonic ZW production at high energy, the case study of the paper.

`eftlearn.zw.reconstruction` is imported separately, because it needs awkward and vector.
"""

from eftlearn.zw.amplitudes import COEFFICIENTS, exact_ratio, exact_terms
from eftlearn.zw.generator import FEATURES, generate
from eftlearn.zw.lhe import write_lhe
from eftlearn.zw.signed import effective_size, generate_signed

__all__ = [
    "COEFFICIENTS",
    "FEATURES",
    "effective_size",
    "exact_ratio",
    "exact_terms",
    "generate",
    "generate_signed",
    "write_lhe",
]
