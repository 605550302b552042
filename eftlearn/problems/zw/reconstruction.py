"""The trilepton reconstruction of the paper's section A.2, from LHE, HepMC or Delphes events."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.clustering.anti_kt import MAX_RADIUS
from eftlearn.events.observables.pdg import M_W, NEUTRINOS
from eftlearn.problems.zw.dressing import MOMENTUM, dress
from eftlearn.problems.zw.generator import AZIMUTH_FEATURES, ENERGY_AND_POLAR_FEATURES
from eftlearn.problems.zw.selection import SOLUTIONS, Cuts, NeutrinoChoice, select

ak = import_extra("awkward", "root")
vector = import_extra("vector", "root")

# The network inputs of eq. (41).
FEATURES = (*ENERGY_AND_POLAR_FEATURES, "log(1 + pT_ZW)", "Q", "l_Z", "l_W", *AZIMUTH_FEATURES)
_SIGNS_OF_A_DETECTOR = ("Electron", "Muon", "detector")  # collections of Delphes and NanoAOD, and our own mark


def trilepton(events: Mapping[str, Any], **options: Any) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """`reconstruct` as the option `function` of `read_events`.

    It takes the `leptons`, `jets` and `met` of the file's detector or of the option `detector`, and without either the
    stable `particles`.
    """
    if not any(name in events for name in _SIGNS_OF_A_DETECTOR):
        if "particles" not in events:
            raise EftlearnError("has neither particles nor leptons to reconstruct. Give LHE, HepMC or Delphes events.")
        return reconstruct(events["particles"].to_awkward(), **options)
    if not ("jets" in events and "met" in events):
        raise EftlearnError("has leptons, but no jets or no missing pT. Keep those branches.")
    jets = events["jets"].to_awkward(MOMENTUM)
    missing = vector.array({name: events["met"].field(name) for name in ("px", "py")})
    return reconstruct(events["leptons"].to_awkward(), detector=(jets, missing), **options)


trilepton.features = FEATURES  # type: ignore[attr-defined]


def reconstruct(
    particles: Any,
    *,
    cuts: bool | Mapping[str, float | None] = True,
    radius: float = 0.1,
    purity: float = 0.9,
    min_jet_pt: float = 25.0,
    solution: str = "random",
    seed: int = 0,
    w_mass: float = M_W,
    detector: tuple[Any, Any] | None = None,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The ten observables, eq. (75), of the events that pass, and which those are as a mask (n,).

    Args:
        particles: An awkward array with a list of stable particles for each event: `pdg`, `px`, `py`, `pz` and `E`.
            Neutrinos are ignored, and the missing pT is what balances the rest.
        cuts: True for the paper's, False for none, or changes to the paper's: see `Cuts`.
        radius, purity: Of the clusters that are dressed leptons: see `dress`. A radius of 0 leaves leptons bare.
        min_jet_pt: In GeV. A softer cluster does not spoil a lepton's isolation.
        solution, seed: The neutrino's, by pseudorapidity: `random`, `upper` or `lower`.
        w_mass: In GeV, for the neutrino's solutions.
        detector: The jets and missing pT that a detector gives, if `particles` are its leptons.
    """
    thresholds = Cuts.of(cuts)
    _check_options(solution, radius=radius, purity=purity, min_jet_pt=min_jet_pt, seed=seed, w_mass=w_mass)
    particles = _as_vectors(particles)
    if detector:
        leptons = particles
        jets, missing = detector
        jets = ak.with_name(jets, "Momentum4D")
    else:
        visible = _without_neutrinos(particles)
        missing = _balancing(visible)
        leptons, jets = dress(visible, radius, purity, reach=thresholds.min_jet_distance or 0)
    return select(leptons, jets[jets.pt > min_jet_pt], missing, thresholds, NeutrinoChoice(solution, int(seed), w_mass))


def _check_options(solution: str, **numbers: float) -> None:
    if solution not in SOLUTIONS:
        raise EftlearnError(f"There is no neutrino solution {solution!r}. Use one of: {', '.join(SOLUTIONS)}.")
    for name, value in numbers.items():
        limit = 1 if name == "purity" else np.inf
        if not (isinstance(value, int | float) and 0 <= value < limit):
            raise EftlearnError(f"The ZW option {name} is {value!r}. Give a number from 0 up, and a purity below 1.")
    radius = numbers["radius"]
    if radius > MAX_RADIUS:
        raise EftlearnError(f"The ZW option radius is {radius!r}. Give a distance in eta and phi, such as 0.1.")


def _as_vectors(particles: Any) -> Any:
    """As `vector` momenta in double precision, with their `pdg`."""
    momenta = {name: ak.values_astype(particles[name], np.float64) for name in MOMENTUM}
    return ak.zip({**momenta, "pdg": particles["pdg"]}, with_name="Momentum4D")


def _without_neutrinos(particles: Any) -> Any:
    for code in NEUTRINOS:
        particles = particles[abs(particles.pdg) != code]
    return particles


def _balancing(visible: Any) -> Any:
    """The missing pT, (n,)."""
    return vector.array({name: -ak.to_numpy(ak.sum(visible[name], axis=1)) for name in ("px", "py")})
