"""A likelihood, a trained ratio and each event's bin in the formats of other programs."""

from eftlearn.export.fitters import export_likelihood
from eftlearn.export.folder import Exported

__all__ = ["Exported", "export_likelihood"]
