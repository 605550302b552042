"""The settings of the group `report`, which change how results look and never what they are."""

from dataclasses import dataclass

from eftlearn.common.config import Positive


@dataclass(frozen=True)
class Appearance:
    labels: dict[str, str] | None = None
    """For coefficients, observables, processes, channels and nuisances, with LaTeX between $: {cW: '$c_W$'}."""
    units: dict[str, str] | str | None = None
    """Of coefficients and observables, as in {cW: 'TeV$^{-2}$', pt: GeV}; one text serves all coefficients."""
    experiment: str | None = None
    """A name to put on the figures. By default they carry none."""
    status: str | None = None
    """Words after that name, such as Preliminary."""
    energy: Positive | None = None
    """The collision energy in TeV, which stands beside the luminosity."""
