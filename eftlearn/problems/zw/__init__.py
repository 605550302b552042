"""Fully leptonic ZW production at high energy.

This is the case study of Chen, Glioti, Panico and Wulzer, "Boosting likelihood learning with event reweighting",
appendix A. Equation and section numbers in these modules are that paper's.

`eftlearn.zw.reconstruction` is imported separately, because it needs awkward and vector.
"""

from eftlearn.problems.zw.amplitudes import COEFFICIENTS, exact_ratio, exact_terms
from eftlearn.problems.zw.generator import FEATURES, generate
from eftlearn.problems.zw.lhe import write_lhe
from eftlearn.problems.zw.signed import effective_size, generate_signed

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
