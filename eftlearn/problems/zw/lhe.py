"""The ideal generator's events as a Les Houches file, with reweighting weights as MadGraph writes them."""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.storage import PathLike, replacing
from eftlearn.errors import EftlearnError
from eftlearn.events.observables import pdg
from eftlearn.events.observables.pdg import M_W, M_Z
from eftlearn.problems.zw import generator, production
from eftlearn.problems.zw.amplitudes import COEFFICIENTS
from eftlearn.problems.zw.latent import Latent
from eftlearn.problems.zw.momenta import BEAM_ENERGY, four_momenta

# (G_phi, G_W) in TeV^-2, as in the reweight card of examples/zw_nlo. The seventh point checks the fit.
POINTS = {
    "sm": (0.0, 0.0),
    "phi_up": (0.025, 0.0),
    "phi_down": (-0.025, 0.0),
    "w_up": (0.0, 0.05),
    "w_down": (0.0, -0.05),
    "both_up": (0.025, 0.05),
    "both_down": (-0.025, -0.05),
}

_DETAILS_STREAM = 3  # after the seed and stream, for the flavours and the motion of the pair
_FASTEST_COMPRESSION = 1
_ALPHA_QED = 7.8186e-3
_ALPHA_S = 0.118


class _Line(NamedTuple):
    """What a particle's line has in every event. The status is -1 if incoming, 2 if it decays and 1 if final."""

    name: str
    status: int
    mothers: str
    colours: str = "0 0"

    def template(self) -> str:
        """With places for the code, the four-momentum and the mass. The lifetime is 0 and the spin unknown."""
        return f" %3d {self.status:2d} {self.mothers} {self.colours:>5} %+.10e %+.10e %+.10e %.10e %.10e 0.0 9.0\n"


_LINES = (
    _Line("quark", status=-1, mothers="0 0", colours="501 0"),
    _Line("antiquark", status=-1, mothers="0 0", colours="0 501"),
    _Line("z", status=2, mothers="1 2"),
    _Line("w", status=2, mothers="1 2"),
    _Line("z_plus", status=1, mothers="3 3"),
    _Line("z_minus", status=1, mothers="3 3"),
    _Line("lepton", status=1, mothers="4 4"),
    _Line("neutrino", status=1, mothers="4 4"),
)
_EVENT = "".join(
    [
        f"<event>\n {len(_LINES)} 1 %+.7e %.8e {_ALPHA_QED:.8e} {_ALPHA_S:.8e}\n",
        *(line.template() for line in _LINES),
        "<rwgt>\n",
        *(f"<wgt id='{name}'> %+.7e </wgt>\n" for name in POINTS),
        "</rwgt>\n</event>\n",
    ]
)


def write_lhe(path: PathLike, n_events: int, seed: int = 0, *, stream: int = 0, w_mass: float = M_W) -> None:
    """Write the events of `generate(n_events, seed, stream=stream)` in order, compressed if `path` ends in `.gz`.

    Each boson decays to electrons or muons with equal probability. No lepton acceptance is applied. The amplitudes
    do not depend on `w_mass`, in GeV: a light W makes the neutrino ambiguity that of `generate`.
    """
    n, seed, stream = generator.check_request(n_events, seed, stream)
    if not 0 < w_mass < production.MIN_PT:
        raise EftlearnError(f"{path}: cannot be written with w_mass={w_mass}. Give a mass between 0 and 300 GeV.")
    rng = np.random.default_rng([seed, stream, 0, _DETAILS_STREAM])
    compressed = Path(path).suffix == ".gz"
    with (
        replacing(path) as scratch,
        gzip.open(scratch, "wb", _FASTEST_COMPRESSION) if compressed else scratch.open("wb") as file,
    ):
        file.write(_header(n, seed, stream).encode())
        for block in generator.latent_blocks(n, seed, stream):
            rows = _numbers(block.draw(), rng, w_mass).tolist()
            file.write("".join(_EVENT % tuple(row) for row in rows).encode())
        file.write(b"</LesHouchesEvents>\n")


def _numbers(latent: Latent, rng: np.random.Generator, w_mass: float) -> np.ndarray:
    """The numbers that fill the template `_EVENT`, a row for each event."""
    rng_of_momenta, rng_of_flavours = rng.spawn(2)
    momenta = four_momenta(latent, rng_of_momenta, w_mass)
    codes = _codes(latent.charge, rng_of_flavours)
    masses = {"z": M_Z, "w": w_mass}
    weights = _weights(latent)
    nominal_weight = weights[0]  # the first of the points is the SM
    scale = np.sqrt(latent.s) / 2
    columns = [nominal_weight, scale]
    for line in _LINES:
        columns += [codes[line.name], momenta[line.name], np.full(len(latent), masses.get(line.name, 0))]
    return np.vstack([*columns, weights]).T


def _codes(charge: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The PDG code, (n,), on each line, given the W's `charge`. A neutrino's follows that of its lepton."""
    z_flavour, w_flavour = np.where(rng.random((len(charge), 2)) < 0.5, pdg.ELECTRON, pdg.MUON).T
    return {
        "quark": np.where(charge > 0, pdg.UP, pdg.DOWN),
        "antiquark": np.where(charge > 0, -pdg.DOWN, -pdg.UP),
        "z": np.full(len(charge), pdg.Z),
        "w": charge * pdg.W,
        "z_plus": -z_flavour,
        "z_minus": z_flavour,
        "lepton": -charge * w_flavour,
        "neutrino": charge * (w_flavour + 1),
    }


def _weights(latent: Latent) -> np.ndarray:
    """At the `POINTS`, (k, n), such that their mean is the cross section in pb."""
    monomials = Basis(COEFFICIENTS).monomials(np.array(list(POINTS.values())))
    return production.cross_section() * monomials @ latent.weight_ratios().T


def _header(n: int, seed: int, stream: int) -> str:
    weights = []
    for name, point in POINTS.items():
        changes = "".join(f"set param_card eft {i} {value} # orig: 0.0\n" for i, value in enumerate(point, 1) if value)
        weights.append(f"<weight id='{name}'>{changes}</weight>")
    cross_section = production.cross_section()
    lines = [
        '<LesHouchesEvents version="3.0">',
        "<header>",
        f"<!-- The ideal ZW generator of eftlearn: seed {seed}, stream {stream}. Coefficients are in TeV^-2. -->",
        "<MGRunCard>",
        f"  {n} = nevents",
        "  average = event_norm",
        "</MGRunCard>",
        "<slha>",
        "Block eft",
        *(f"    {i} 0.000000e+00 # {name}" for i, name in enumerate(COEFFICIENTS, 1)),
        "</slha>",
        "<initrwgt>",
        "<weightgroup name='mg_reweighting' weight_name_strategy='includeIdInWeightName'>",
        *weights,
        "</weightgroup>",
        "</initrwgt>",
        "</header>",
        "<init>",
        f"2212 2212 {BEAM_ENERGY:e} {BEAM_ENERGY:e} 0 0 0 0 -4 1",
        f"{cross_section:.7e} 0.0000000e+00 {cross_section:.7e} 1",
        "</init>",
    ]
    return "\n".join(lines) + "\n"
