"""The settings of the systematics, and of the further channels."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from eftlearn.common.config import Positive

Size = float | list[float]  # a relative uncertainty, or those up and down
Correlation = Annotated[float, "from 0 to 1", Field(ge=0, le=1)]


@dataclass(frozen=True)
class ShiftOptions:
    """Each side is the options of the reading that it changes, or only paths, or an `EventSample`."""

    up: Any = None
    down: Any = None
    independent: bool = False


@dataclass(frozen=True)
class OfProcess:
    """The systematics of one process. Those without a name are named after it, as in `ttbar_norm` and `ttbar_muR`."""

    normalisation: Size | Literal["free"] | dict[str, Size | Literal["free"]] | None = None
    scale: bool = False
    shapes: dict[str, list[str] | str] | None = None
    shifts: dict[str, ShiftOptions | None] | None = None
    free_bins: str | dict[str, list[float]] | None = None


@dataclass(frozen=True)
class Systematics:
    normalisation: dict[str, Size] | None = None
    """Relative uncertainties of the simulated rate, or those up and down, such as {lumi: 0.02, xs: [0.1, -0.05]}."""
    scale: bool = False
    """muR and muF, from the scale weights."""
    pdf: bool | Literal["replicas", "hessian", "symmhessian"] = False
    """true if the file says how members combine, or else replicas, hessian or symmhessian."""
    shapes: dict[str, list[str] | str] | None = None
    """Other weights, such as {pileup: [weight_pu_up, weight_pu_down]}."""
    processes: dict[str, OfProcess] | None = None
    """Those of single processes, such as {ttbar: {normalisation: free}, signal: {normalisation: 0.1, scale: true}}."""
    learned: Literal["exponential", "linear"] | None = "exponential"
    """exponential or linear: learn how x responds to each, so that the bins can resolve it. null does not."""
    shifts: dict[str, ShiftOptions | None] | None = None
    """Other events or options, such as {jes: {up: {paths: jes_up.root}}, jer: {up: {replace: {Jet_pt: Jet_pt_up}}}}."""
    correlation: dict[str, Correlation] | None = None
    """Between the eras, of nuisances that they do not share in full, such as {jes: 0.5, lumi: 0}."""


@dataclass(frozen=True)
class FurtherChannel:
    """One entry of `channels`: another run, the `test` events of an era, or the `events` of a control region."""

    run_dir: Any = None
    test: Any = None
    events: Any = None
    bins: dict[str, list[float]] | None = None
    observed: Any = None
    systematics: dict[str, Any] | None = None
    luminosity: Positive | None = None
    era: str | int | None = None

    @property
    def shares_main_network(self) -> bool:
        return self.test is not None and self.run_dir is None and self.events is None
