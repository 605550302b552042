"""The settings of the systematics, and of the further channels."""

from dataclasses import dataclass
from typing import Any, Literal

from eftlearn.common.config import Positive


@dataclass(frozen=True)
class OfProcess:
    """The systematics of one process. The first two are named after it, as in `ttbar_norm` and `ttbar_muR`."""

    normalisation: Positive | Literal["free"] | None = None
    scale: bool = False
    shapes: dict[str, list[str] | str] | None = None


@dataclass(frozen=True)
class Systematics:
    normalisation: dict[str, Positive] | None = None
    """Relative uncertainties of the rate, such as {luminosity: 0.02}."""
    scale: bool = False
    """muR and muF, from the scale weights."""
    pdf: bool | Literal["replicas", "hessian", "symmhessian"] = False
    """true if the file says how members combine, or else replicas, hessian or symmhessian."""
    shapes: dict[str, list[str] | str] | None = None
    """Other weights, such as {jes: [weight_jes_up, weight_jes_down]}."""
    processes: dict[str, OfProcess] | None = None
    """Those of single processes, such as {ttbar: {normalisation: free}, signal: {normalisation: 0.1, scale: true}}."""
    learned: Literal["exponential", "linear"] | None = "exponential"
    """exponential or linear: learn how x responds to each, so that the bins can resolve it. null does not."""


@dataclass(frozen=True)
class FurtherChannel:
    """One entry of `channels`: another run, or the `events` of a control region, which needs no network."""

    run_dir: Any = None
    test: Any = None
    events: Any = None
    bins: dict[str, list[float]] | None = None
    observed: Any = None
    systematics: dict[str, Any] | None = None
    luminosity: Positive | None = None
