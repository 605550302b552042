"""The ideal generator's events as a Les Houches file, with reweighting weights as MadGraph writes them."""

import gzip
from pathlib import Path

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.storage import PathLike, replacing
from eftlearn.errors import EftlearnError
from eftlearn.problems.zw import generator, production
from eftlearn.problems.zw.amplitudes import COEFFICIENTS
from eftlearn.problems.zw.momenta import BEAM_ENERGY, M_W, M_Z, four_momenta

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

# Name, status, mothers and colour lines.
_PARTICLES = (
    ("quark", -1, "0 0", "501 0"),
    ("antiquark", -1, "0 0", "0 501"),
    ("z", 2, "1 2", "0 0"),
    ("w", 2, "1 2", "0 0"),
    ("z_plus", 1, "3 3", "0 0"),
    ("z_minus", 1, "3 3", "0 0"),
    ("lepton", 1, "4 4", "0 0"),
    ("neutrino", 1, "4 4", "0 0"),
)
_EVENT = "".join(
    [
        f"<event>\n {len(_PARTICLES)} 1 %+.7e %.8e 7.81860000e-03 1.18000000e-01\n",
        *(
            f" %3d {status:2d} {mothers} {colours:>5} %+.10e %+.10e %+.10e %.10e %.10e 0.0 9.0\n"
            for _, status, mothers, colours in _PARTICLES
        ),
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
    rng = np.random.default_rng([seed, stream, 0, 3])
    compressed = Path(path).suffix == ".gz"
    with replacing(path) as scratch, gzip.open(scratch, "wb", 1) if compressed else scratch.open("wb") as file:
        file.write(_header(n, seed, stream).encode())
        for _, draw in generator.latent_blocks(n, seed, stream):
            latent = draw()
            file.write("".join(_EVENT % tuple(row) for row in _numbers(latent, rng, w_mass).tolist()).encode())
        file.write(b"</LesHouchesEvents>\n")


def _numbers(latent: generator.Latent, rng: np.random.Generator, w_mass: float) -> np.ndarray:
    """The numbers that fill the template `_EVENT`, a row for each event."""
    kinematics, flavours = rng.spawn(2)
    momenta, charge = four_momenta(latent, kinematics, w_mass), latent.charge
    from_z, from_w = np.where(flavours.random((len(latent), 2)) < 0.5, 11, 13).T
    codes = {
        "quark": np.where(charge > 0, 2, 1),
        "antiquark": np.where(charge > 0, -1, -2),
        "z": np.full(len(latent), 23),
        "w": 24 * charge,
        "z_plus": -from_z,
        "z_minus": from_z,
        "lepton": -charge * from_w,
        "neutrino": charge * (from_w + 1),
    }
    monomials = Basis(COEFFICIENTS).monomials(np.array(list(POINTS.values())))
    weights = production.cross_section() * monomials @ latent.weight_ratios().T
    masses = {"z": M_Z, "w": w_mass}
    particles = [
        np.vstack([codes[name], momenta[name], np.full(len(latent), masses.get(name, 0))]) for name, *_ in _PARTICLES
    ]
    return np.vstack([weights[0], np.sqrt(latent.s) / 2, *particles, weights]).T


def _header(n: int, seed: int, stream: int) -> str:
    weights = []
    for name, point in POINTS.items():
        changes = "".join(f"set param_card eft {i} {value} # orig: 0.0\n" for i, value in enumerate(point, 1) if value)
        weights.append(f"<weight id='{name}'>{changes}</weight>")
    sigma = production.cross_section()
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
        f"{sigma:.7e} 0.0000000e+00 {sigma:.7e} 1",
        "</init>",
    ]
    return "\n".join(lines) + "\n"
