"""The trilepton selection of eqs. (73) and (74): from leptons, jets and missing pT to the observables of eq. (75)."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.problems.zw import angles
from eftlearn.problems.zw.momenta import M_Z

ak, vector = import_extra("awkward", "root"), import_extra("vector", "root")

SOLUTIONS = ("random", "upper", "lower")
# The three ways to take two leptons for the Z and leave one for the W.
_PAIRINGS = np.array([[0, 1, 2], [0, 2, 1], [1, 2, 0]])


@dataclass(frozen=True)
class Cuts:
    """Thresholds in GeV, or in eta and phi. The defaults are the paper's, and None switches one off."""

    min_lepton_pt: float | None = 25.0
    max_lepton_eta: float | None = 2.5
    min_jet_distance: float | None = 0.4
    min_missing_pt: float | None = 30.0
    min_z_mass: float | None = 70.0
    max_z_mass: float | None = 110.0
    max_w_transverse_mass: float | None = 90.0
    min_boson_pt: float | None = 300.0

    @classmethod
    def of(cls, choice: Any) -> "Cuts":
        """The paper's cuts for True, none for False, or the paper's with the changes in a mapping."""
        names = [field.name for field in fields(cls)]
        if isinstance(choice, bool):
            return cls() if choice else cls(**dict.fromkeys(names))
        if not hasattr(choice, "items"):
            raise EftlearnError(f"The ZW cuts are {choice!r}. Give true, false or a mapping of {', '.join(names)}.")
        for name, value in choice.items():
            if name not in names:
                raise EftlearnError(f"There is no ZW cut {name!r}. Use one of: {', '.join(names)}.")
            if not (value is None or (type(value) in (int, float) and value >= 0)):
                raise EftlearnError(f"The ZW cut {name} is {value!r}. Give a number from 0 up, or null for no cut.")
        return cls(**choice)

    def passes(self, name: str, values: Any) -> Any:
        """Where `values` satisfy the cut of that name."""
        threshold = getattr(self, name)
        if name.startswith("min"):
            return values > (-np.inf if threshold is None else threshold)
        return values < (np.inf if threshold is None else threshold)


def select(
    leptons: Any, jets: Any, missing: Any, cuts: Cuts, solution: str, seed: int, w_mass: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The observables of the events that pass, and which those are as a mask (n,).

    Args:
        leptons, jets: Lists of `vector` momenta for each event; leptons have a field `pdg`.
        missing: The missing pT, a NumPy array of `vector` momenta (n,).
        solution: Which neutrino to take: one of `SOLUTIONS`, by pseudorapidity.
    """
    leptons = leptons[cuts.passes("min_lepton_pt", leptons.pt) & cuts.passes("max_lepton_eta", abs(leptons.eta))]
    lepton, jet = ak.unzip(ak.cartesian([leptons, jets], nested=True))
    leptons = leptons[ak.all(cuts.passes("min_jet_distance", lepton.deltaR(jet)), axis=2)]
    # Without any missing pT there is no neutrino to reconstruct, whatever the cuts.
    enough = cuts.passes("min_missing_pt", missing.pt) & (missing.pt > 0)
    rows = np.flatnonzero(ak.to_numpy(ak.num(leptons) == 3) & enough)
    flat = ak.flatten(leptons[rows])
    pdg = ak.to_numpy(flat.pdg).reshape(-1, 3)
    three = vector.array(
        {k: ak.to_numpy(getattr(flat, k)).astype(float).reshape(-1, 3) for k in ("px", "py", "pz", "E")}
    )

    order, paired = _pair(three, pdg)
    z_plus, z_minus, lepton = (three[np.arange(len(rows)), order[:, i]] for i in range(3))
    pdg, missing, z = np.take_along_axis(pdg, order, axis=1), missing[rows], z_plus + z_minus
    good = (
        paired
        & cuts.passes("min_z_mass", z.mass)
        & cuts.passes("max_z_mass", z.mass)
        & cuts.passes("max_w_transverse_mass", angles.transverse_mass(lepton, missing))
        & cuts.passes("min_boson_pt", np.minimum(z.pt, np.hypot(lepton.px + missing.px, lepton.py + missing.py)))
    )
    z_plus, z_minus, lepton, missing, pdg = (array[good] for array in (z_plus, z_minus, lepton, missing, pdg))

    upper = _random_solution(lepton, seed) if solution == "random" else np.full(len(lepton), solution == "upper")
    charge, muon = -np.sign(pdg[:, 2]).astype(float), (np.abs(pdg) == 13).astype(float)
    kinematics = angles.observables(z_plus, z_minus, lepton, angles.neutrino(lepton, missing, upper, w_mass), charge)
    passed = np.zeros(len(leptons), bool)
    passed[rows[good]] = True
    return {"Q": charge, "l_Z": muon[:, 0], "l_W": muon[:, 2], **kinematics}, passed


def _pair(three: Any, pdg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions, (n, 3), of the Z's l+ and l- and of the W's lepton, and whether the event has a Z candidate."""
    first, second, _ = _PAIRINGS.T
    candidate = pdg[:, first] == -pdg[:, second]
    distance = np.where(candidate, np.abs((three[:, first] + three[:, second]).mass - M_Z), np.inf)
    order = _PAIRINGS[distance.argmin(axis=1)]
    negative_first = np.take_along_axis(pdg, order[:, :1], axis=1) > 0
    return np.where(negative_first, order[:, [1, 0, 2]], order), candidate.any(axis=1)


def _random_solution(lepton: Any, seed: int) -> np.ndarray:
    """True for a random half of the events. It is a hash of the lepton, so the order of events does not matter."""
    bits = np.array(lepton.px, np.float32).view(np.uint32).astype(np.uint64) + (seed % 2**32 << 32)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(multiplier)
    return bits >> 63 == 1
