"""The trilepton selection of eqs. (73) and (74): from leptons, jets and missing pT to the observables of eq. (75)."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.events.fingerprints import SPLITMIX_FACTORS, SPLITMIX_INCREMENT
from eftlearn.events.observables import pdg
from eftlearn.events.observables.candidates import neutrino_eta
from eftlearn.events.observables.detector import draws
from eftlearn.events.observables.kinematics import transverse_mass
from eftlearn.events.observables.particles import Particle
from eftlearn.events.observables.vectors import from_four_vector, mass_of
from eftlearn.problems.zw import angles
from eftlearn.problems.zw.dressing import flat_momenta

ak = import_extra("awkward", "root")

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


class NeutrinoChoice(NamedTuple):
    """Which of `SOLUTIONS` to take, by pseudorapidity; the `seed` of a random one; and the `w_mass` in GeV."""

    solution: str
    seed: int
    w_mass: float

    def neutrino(self, lepton: Particle, met: Particle) -> Particle:
        """With exactly the missing px and py, and on the W's mass shell however small they are."""
        is_upper = _coin_tosses(lepton, self.seed) if self.solution == "random" else self.solution == "upper"
        eta = neutrino_eta(lepton, met, side=np.where(is_upper, 1, -1), mass=self.w_mass)
        pt = met.field("pt")
        return Particle({**met.fields, "pz": pt * np.sinh(eta), "e": pt * np.cosh(eta)})


class _Trileptons(NamedTuple):
    """n events with three leptons, in the order: the l+ and l- of the Z, and the lepton of the W.

    Attributes:
        rows: Their places among all events, (n,).
        momenta, codes: Of the leptons, (4, n, 3) and (n, 3).
        missing: The missing (px, py), (2, n).
    """

    rows: np.ndarray
    momenta: np.ndarray
    codes: np.ndarray
    missing: np.ndarray

    def leptons(self) -> list[Particle]:
        return [from_four_vector(self.momenta[:, :, i]) for i in range(3)]

    def met(self) -> Particle:
        return Particle.transverse(*self.missing)

    def where(self, keep: np.ndarray) -> "_Trileptons":
        return _Trileptons(self.rows[keep], self.momenta[:, keep], self.codes[keep], self.missing[:, keep])


def select(
    leptons: Any, jets: Any, missing: Any, cuts: Cuts, choice: NeutrinoChoice
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The observables of the events that pass, and which those are as a mask (n,).

    Args:
        leptons, jets: Lists of `vector` momenta for each event; leptons have a field `pdg`.
        missing: The missing pT, a NumPy array of `vector` momenta (n,).
    """
    leptons = _good_leptons(leptons, jets, cuts)
    has_three = ak.to_numpy(ak.num(leptons) == 3)
    # Without any missing pT there is no neutrino to reconstruct, whatever the cuts.
    has_missing_pt = cuts.passes("min_missing_pt", missing.pt) & (missing.pt > 0)
    events = _trileptons(leptons, missing, np.flatnonzero(has_three & has_missing_pt))
    events = events.where(_has_good_bosons(events, cuts))
    passed = np.zeros(len(leptons), bool)
    passed[events.rows] = True
    return _observables(events, choice), passed


def _good_leptons(leptons: Any, jets: Any, cuts: Cuts) -> Any:
    """Those that are accepted, and away from every jet."""
    leptons = leptons[cuts.passes("min_lepton_pt", leptons.pt) & cuts.passes("max_lepton_eta", abs(leptons.eta))]
    lepton, jet = ak.unzip(ak.cartesian([leptons, jets], nested=True))
    return leptons[ak.all(cuts.passes("min_jet_distance", lepton.deltaR(jet)), axis=2)]


def _trileptons(leptons: Any, missing: Any, rows: np.ndarray) -> _Trileptons:
    """Of the events at `rows`, which have three leptons each."""
    leptons = leptons[rows]
    momenta = np.array(list(flat_momenta(leptons).values()), float).reshape(4, len(rows), 3)
    codes = ak.to_numpy(ak.flatten(leptons.pdg)).reshape(len(rows), 3)
    order = _order_of_leptons(momenta, codes)
    return _Trileptons(
        rows=rows,
        momenta=np.take_along_axis(momenta, order[None], axis=2),
        codes=np.take_along_axis(codes, order, axis=1),
        missing=np.array([missing.px[rows], missing.py[rows]]),
    )


def _order_of_leptons(momenta: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """That of `_Trileptons`, (n, 3). The Z is the lepton and its antiparticle nearest to its mass, if there are any."""
    first, second, _ = _PAIRINGS.T
    is_z_candidate = codes[:, first] == -codes[:, second]
    masses = mass_of(momenta[:, :, first] + momenta[:, :, second])
    distance = np.where(is_z_candidate, np.abs(masses - pdg.M_Z), np.inf)
    order = _PAIRINGS[distance.argmin(axis=1)]
    negative_is_first = np.take_along_axis(codes, order[:, :1], axis=1) > 0
    return np.where(negative_is_first, order[:, [1, 0, 2]], order)


def _has_good_bosons(events: _Trileptons, cuts: Cuts) -> np.ndarray:
    z_plus, z_minus, lepton = events.leptons()
    plus_code, minus_code, _ = events.codes.T
    met = events.met()
    z = z_plus + z_minus
    return (
        (plus_code == -minus_code)
        & cuts.passes("min_z_mass", z.field("mass"))
        & cuts.passes("max_z_mass", z.field("mass"))
        & cuts.passes("max_w_transverse_mass", transverse_mass(lepton, met))
        & cuts.passes("min_boson_pt", z.field("pt"))
        & cuts.passes("min_boson_pt", (lepton + met).field("pt"))
    )


def _observables(events: _Trileptons, choice: NeutrinoChoice) -> dict[str, np.ndarray]:
    z_plus, z_minus, lepton = events.leptons()
    z_code, _, w_code = events.codes.T
    charge = -np.sign(w_code).astype(float)
    return {
        "Q": charge,
        "l_Z": (np.abs(z_code) == pdg.MUON).astype(float),
        "l_W": (np.abs(w_code) == pdg.MUON).astype(float),
        **angles.observables(z_plus, z_minus, lepton, choice.neutrino(lepton, events.met()), charge),
    }


def _coin_tosses(lepton: Particle, seed: int) -> np.ndarray:
    """True for a random half of the events. It is a hash of the lepton, so the order of events does not matter."""
    seed_in_upper_half = (seed % 2**32) << 32
    bits = draws.bits_of(lepton.field("px")) + seed_in_upper_half
    for factor in (SPLITMIX_INCREMENT, *SPLITMIX_FACTORS):
        bits = (bits ^ (bits >> np.uint64(31))) * factor
    return (bits >> 63) == 1
