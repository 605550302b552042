"""P-values, limits and diagnostics: arrays in, records out."""

from eftlearn.inference.experiment import Experiment
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel
from eftlearn.inference.neyman_pearson.p_value import PValue, median_p_value
from eftlearn.inference.neyman_pearson.reduced_sample import Data
from eftlearn.inference.nuisances import Normalisation, Nuisance, Shape
from eftlearn.inference.records import BestFit, BinnedTest, Contour, Fisher, Interval, Observed, Progress, ToyCheck

__all__ = [
    "BestFit",
    "BinnedModel",
    "BinnedTest",
    "Contour",
    "Data",
    "Experiment",
    "Fisher",
    "Interval",
    "Normalisation",
    "Nuisance",
    "Observed",
    "PValue",
    "Progress",
    "Shape",
    "ToyCheck",
    "median_p_value",
]
