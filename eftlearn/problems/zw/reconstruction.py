"""The trilepton reconstruction of the paper's section A.2, from LHE, HepMC or Delphes events."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.clustering.anti_kt import MAX_RADIUS
from eftlearn.problems.zw import generator
from eftlearn.problems.zw.dressing import dress
from eftlearn.problems.zw.momenta import M_W
from eftlearn.problems.zw.selection import SOLUTIONS, Cuts, select

ak, vector = import_extra("awkward", "root"), import_extra("vector", "root")

# The network inputs of eq. (41).
FEATURES = (*generator.FEATURES[:5], "log(1 + pT_ZW)", "Q", "l_Z", "l_W", *generator.FEATURES[6:])
_NEUTRINOS = (12, 14, 16)
_MOMENTUM = ("px", "py", "pz", "E")


def trilepton(events: Mapping[str, Any], **options: Any) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """`reconstruct` as the option `function` of `read_events`.

    It takes the `leptons`, `jets` and `met` of the file's detector or of the option `detector`, and without either the
    stable `particles`.
    """
    if not any(name in events for name in ("Electron", "Muon", "detector")):
        if "particles" not in events:
            raise EftlearnError("has neither particles nor leptons to reconstruct. Give LHE, HepMC or Delphes events.")
        return reconstruct(events["particles"].to_awkward(), **options)
    if not ("jets" in events and "met" in events):
        raise EftlearnError("has leptons, but no jets or no missing pT. Keep those branches.")
    jets, met = events["jets"].to_awkward(_MOMENTUM), events["met"]
    missing = vector.array({name: met.field(name) for name in ("px", "py")})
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
    chosen = Cuts.of(cuts)
    if solution not in SOLUTIONS:
        raise EftlearnError(f"There is no neutrino solution {solution!r}. Use one of: {', '.join(SOLUTIONS)}.")
    numbers = {"radius": radius, "purity": purity, "min_jet_pt": min_jet_pt, "seed": seed, "w_mass": w_mass}
    for name, value in numbers.items():
        if not (isinstance(value, int | float) and 0 <= value < (1 if name == "purity" else np.inf)):
            raise EftlearnError(f"The ZW option {name} is {value!r}. Give a number from 0 up, and a purity below 1.")
    if radius > MAX_RADIUS:
        raise EftlearnError(f"The ZW option radius is {radius!r}. Give a distance in eta and phi, such as 0.1.")
    momenta = {name: ak.values_astype(particles[name], np.float64) for name in _MOMENTUM}
    visible = ak.zip({**momenta, "pdg": particles["pdg"]}, with_name="Momentum4D")
    if detector:
        leptons, jets, missing = visible, ak.with_name(detector[0], "Momentum4D"), detector[1]
    else:
        for code in _NEUTRINOS:
            visible = visible[abs(visible.pdg) != code]
        missing = vector.array({name: -ak.to_numpy(ak.sum(visible[name], axis=1)) for name in ("px", "py")})
        leptons, jets = dress(visible, radius, purity, chosen.min_jet_distance or 0)
    return select(leptons, jets[jets.pt > min_jet_pt], missing, chosen, solution, int(seed), w_mass)
