"""Fully leptonic ZW production at high energy, the case study of the paper."""

from eftlearn.zw.amplitudes import COEFFICIENTS, exact_ratio, exact_terms
from eftlearn.zw.generator import FEATURES, generate

__all__ = ["COEFFICIENTS", "FEATURES", "exact_ratio", "exact_terms", "generate"]
