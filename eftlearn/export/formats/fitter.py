"""What a format must provide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from eftlearn.export.options import ExportOptions
from eftlearn.export.simulation_errors import ErrorModel
from eftlearn.export.yields import AnalysisYields

Files = dict[str, str | bytes]
LARGEST_FREE_FACTOR = 20  # fitters want a range for a free normalisation


@dataclass(frozen=True, eq=False)
class Written:
    """What a format makes of the `yields`, which here have its names.

    Attributes:
        usage: The lines that load or fit the `files`, when run in their folder.
        notes: What is left out or changed.
        problems: Why a fit of the files could mislead.
    """

    yields: AnalysisYields
    files: Files
    usage: str
    notes: Sequence[str]
    problems: Sequence[str] = ()


@dataclass(frozen=True)
class Fitter:
    """A program or a format.

    Attributes:
        title: That of its README.
        errors: The Monte Carlo errors that it holds. None stands for the exact ones.
    """

    title: str
    write: Callable[[AnalysisYields, ExportOptions], Written]
    errors: ErrorModel | None
