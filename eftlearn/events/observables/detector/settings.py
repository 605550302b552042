"""What the option `detector` may hold, and its presets."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from eftlearn.common.config import Seed, parse
from eftlearn.errors import EftlearnError

Formula = float | str


@dataclass(frozen=True)
class Response:
    """Numbers, or expressions in one object's `pt`, `eta`, `phi`, `e`, `mass`, `pdg` and so on."""

    efficiency: Formula = 1.0
    """The probability that it is found."""
    resolution: Formula = 0.0
    """The relative standard deviation of its momentum."""
    eta_resolution: Formula = 0.0
    """The standard deviation of its pseudorapidity."""
    phi_resolution: Formula = 0.0
    """The standard deviation of its azimuth."""
    acceptance: Formula = 1.0
    """A condition on the measured object. All else is a function of the true one."""
    lost_in_met: Formula = 0.0
    """Whether it still counts towards the missing pT when it is not found or not accepted."""
    scale: Formula = 1.0
    """The energy scale: the mean of its measured momentum over the true one."""


@dataclass(frozen=True)
class JetResponse(Response):
    btag: Formula = "btag"
    """The probability of a b-tag."""


@dataclass(frozen=True)
class MetResponse:
    resolution: Formula = 0.0
    """In GeV, of each component, beyond that of the objects. An expression in the measured event."""


@dataclass(frozen=True)
class Detector:
    """A collection without a response is seen perfectly."""

    electrons: Response | None = None
    muons: Response | None = None
    photons: Response | None = None
    jets: JetResponse | None = None
    taus: Response | None = None
    higgs: Response | None = None
    z: Response | None = None
    w: Response | None = None
    tops: Response | None = None
    others: Response | None = None
    met: MetResponse | None = None
    seed: Seed = 0


# Round figures of the size that ATLAS and CMS reach. They are tuned to neither.
_CALORIMETER = {"resolution": "sqrt(0.1 ** 2 / e + 0.01 ** 2)", "lost_in_met": "abs(eta) < 4.9"}
PRESETS: dict[str, dict[str, Any]] = {
    "lhc": {
        "electrons": {"efficiency": 0.85, "acceptance": "pt > 10 and abs(eta) < 2.5", **_CALORIMETER},
        "photons": {"efficiency": 0.9, "acceptance": "pt > 20 and abs(eta) < 2.5", **_CALORIMETER},
        "muons": {
            "efficiency": 0.95,
            "resolution": "sqrt(0.015 ** 2 + (0.0001 * pt) ** 2)",
            "acceptance": "pt > 10 and abs(eta) < 2.5",
            "lost_in_met": "abs(eta) < 2.5",
        },
        "jets": {
            "resolution": "sqrt((3 / max(pt, 5)) ** 2 + 0.8 ** 2 / max(pt, 5) + 0.04 ** 2)",
            "eta_resolution": 0.02,
            "phi_resolution": 0.02,
            "acceptance": "pt > 25 and abs(eta) < 4.5",
            "lost_in_met": "abs(eta) < 4.9",
            "btag": "(abs(eta) < 2.5) * where(btag, 0.7, where(abs(pdg) == 4, 0.12, 0.01))",
        },
        "met": {"resolution": 12.0},
    }
}


def spelt_out(option: str | Mapping[str, Any] | None) -> dict[str, Any] | None:
    """The checked option with its preset and defaults filled in, so that a model does not depend on them."""
    if option is None or option == "none":
        return None
    given: dict[str, Any] = {"preset": option} if isinstance(option, str) else dict(option)
    preset = given.pop("preset", None)
    if preset is not None and str(preset) not in PRESETS:
        raise EftlearnError(f"There is no detector {preset!r}. Use {', '.join(PRESETS)}, none, or a mapping.")
    for collection, response in PRESETS.get(str(preset), {}).items():
        changes = given.get(collection, {})
        given[collection] = {**response, **changes} if isinstance(changes, Mapping) else changes
    if all(value is None for name, value in given.items() if name != "seed"):
        raise EftlearnError("The option detector has no response. Give lhc, or one such as {jets: {resolution: 0.1}}.")
    return {name: value for name, value in asdict(detector_of(given)).items() if value is not None}


def detector_of(option: Mapping[str, Any]) -> Detector:
    return parse(Detector, option, "detector")
