"""The settings of the exports, which `evaluate.py` takes as `export_options`."""

from dataclasses import dataclass
from typing import Literal

from eftlearn.common.config import Positive
from eftlearn.errors import EftlearnError
from eftlearn.inference.linear_map import Equations

Format = Literal["combine", "hs3", "smefit", "popxf"]


@dataclass(frozen=True)
class Wcxf:
    """A basis of the Wilson coefficient exchange format, such as `{eft: SMEFT, basis: Warsaw}`."""

    eft: str
    basis: str


@dataclass(frozen=True)
class ExportOptions:
    translate: dict[Format, dict[str, dict[str, float] | str | float]] | None = None
    """For a format, each coefficient in terms of the consumer's, as in {smefit: {cHW: OpW, cW: -OWWW}}."""
    scale: Positive | None = None
    """The renormalisation scale in GeV at which the coefficients are defined, for SMEFiT and POPxf."""
    wcxf: Wcxf | None = None
    """The basis that `translate.popxf` leads to. It needs that and `scale`."""
    name: str = "eftlearn"
    """What the names of Combine's channels, SMEFiT's data sets and POPxf's observables start with."""
    cut: Positive | None = None
    """Drop the events in which `validity.observable` is above this."""
    clipping: Positive | None = None
    """Keep those events, but without their EFT terms."""

    def __post_init__(self) -> None:
        if self.cut and self.clipping:
            raise EftlearnError("export_options has both a cut and a clipping. Give one of them.")

    def equations(self, name: Format) -> Equations | None:
        """The translation for a format, if there is one."""
        return (self.translate or {}).get(name)
