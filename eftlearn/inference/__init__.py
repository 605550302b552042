"""P-values, limits and diagnostics: arrays in, records out."""

from eftlearn.inference.experiment import Experiment
from eftlearn.inference.likelihood.combination import Asimov
from eftlearn.inference.likelihood.likelihood import Likelihood
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.p_value import PValue, median_p_value
from eftlearn.inference.nuisances import Normalisation, Nuisance, Shape, free_factors
from eftlearn.inference.records import (
    Bands,
    BestFit,
    BinnedTest,
    Contour,
    Data,
    Fisher,
    Interval,
    LikelihoodScan,
    Observed,
    PointTest,
    Prediction,
    Principal,
    Progress,
    RivalMinimum,
    ToyCheck,
    Yields,
)
from eftlearn.inference.shifts import Shift, ShiftedEvents
from eftlearn.inference.validity import implied_scale

__all__ = [
    "Asimov",
    "Bands",
    "BestFit",
    "BinnedModel",
    "BinnedTest",
    "Contour",
    "Data",
    "Experiment",
    "Fisher",
    "Interval",
    "Likelihood",
    "LikelihoodScan",
    "Normalisation",
    "Nuisance",
    "Observed",
    "PValue",
    "PointTest",
    "Prediction",
    "Principal",
    "Progress",
    "RivalMinimum",
    "Shape",
    "Shift",
    "ShiftedEvents",
    "ToyCheck",
    "Yields",
    "free_factors",
    "implied_scale",
    "median_p_value",
]
