"""Energies in MeV or TeV, in simulated, shifted and observed events."""

import awkward as ak
import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.evaluation.shifts.origins import origin_of
from eftlearn.events.observables.new_events import read_observables
from eftlearn.events.units import is_energy
from tests.events import made
from tests.events.made_root import PT, TERMS, listed, particles, save

LEADING = {"observables": {"pt": "leptons[0].pt"}, "cuts": ["pt > 80"]}
PER_GEV = {"MeV": 1e3, "TeV": 1e-3}
pytestmark = pytest.mark.filterwarnings("ignore:.*(states no cross section|lacks scale or PDF)")


def in_unit(kind, per_gev, path, pt=PT):
    """A background of 2 pb with one lepton, whose energies are multiplied by `per_gev`."""
    lepton = particles(pt=pt * per_gev, charge=1, mass=0)
    if kind == "tree":
        return save(path, nominal={"el": lepton, "weight": TERMS[:, 0]})
    if kind == "parquet":
        ak.to_parquet(ak.zip({"el": lepton, "weight": TERMS[:, 0].copy()}, depth_limit=1), path)
        return path
    if kind == "nanoaod":
        weights = {"genWeight": 2 * PT**0, "LHEWeight_originalXWGTUP": 2 * PT**0}
        sums = {"genEventCount": np.array([40]), "genEventSumw": np.array([80.0])}
        return save(path, Events={**weights, "Muon": lepton}, Runs=sums)
    if kind == "delphes":
        branches = {"PT": pt * per_gev, "Eta": 0 * PT, "Phi": 0 * PT, "Charge": PT**0}
        branches = {f"Muon.{name}": values for name, values in branches.items()}
        branches |= {"Event.Weight": TERMS[:, 0], "Event.CrossSection": 2 * PT**0}
        return save(path, Delphes={name: listed(values) for name, values in branches.items()})
    events = "".join(f"<event>\n1 1 2 91 0 0\n11 1 0 0 0 0 {p} 0 0 {p} 0 0 9\n</event>\n" for p in pt * per_gev)
    init = "<init>\n2212 2212 6500 6500 0 0 0 0 -4 1\n2 0 2 1\n</init>"
    path.write_text(f"<LesHouchesEvents>\n{init}\n{events}</LesHouchesEvents>")
    return path


@pytest.mark.parametrize("unit", PER_GEV)
@pytest.mark.parametrize("kind", ["tree", "parquet", "nanoaod", "delphes", "lhe"])
def test_a_background_in_another_unit(kind, unit, tmp_path, write):
    signal = write(made.lhe(seed=1))
    background = in_unit(kind, PER_GEV[unit], tmp_path / "background")
    with pytest.raises(EftlearnError, match=r"background: .*different units.*energy_unit"):
        read_events(signal, add=[background], **LEADING)
    sample = read_events(signal, add=[{"paths": background, "energy_unit": unit}], **LEADING)
    assert sample.process_cross_sections()["background"] == pytest.approx(2 * np.mean(PT > 80))
    assert "unit" not in " ".join(sample.metadata["warnings"])


def test_a_file_alone_is_doubted_until_its_unit_is_given(tmp_path):
    path = in_unit("tree", 1e3, tmp_path / "a")
    with pytest.warns(EftlearnWarning, match="another unit.*energy_unit"):
        read_events(path, **LEADING)
    for settled in ({"energy_unit": "GeV"}, {"replace": {"el_pt": "el_pt / 1000"}}):
        assert not read_events(path, **LEADING, **settled).metadata["warnings"]
    with pytest.warns(EftlearnWarning, match="so low"):
        read_events(in_unit("tree", 1, tmp_path / "b"), observables=["leptons[0].pt"], energy_unit="MeV")


def test_slices_far_apart_are_in_one_unit(tmp_path):
    paths = [in_unit("tree", factor, tmp_path / f"{factor}") for factor in (0.1, 50)]
    assert read_events(paths, "add", **LEADING).cross_section() == pytest.approx(2)


def test_only_energies_are_converted_in_a_table(write):
    columns = {"pt_l": 1e3 * PT, "m_ll": 2e3 * PT[::-1], "met_phi": np.sin(PT), "q": 5e3 * np.sort(PT)}
    with pytest.warns(EftlearnWarning, match="values of q are as large.*replace"):
        sample = read_events(write(made.csv({**columns, "weight": TERMS[:, 0]})), energy_unit="MeV")
    expected = [PT, 2 * PT[::-1], np.sin(PT), columns["q"]]
    np.testing.assert_allclose(list(sample.observables.values()), expected)


def test_names_of_energies():
    energies = "pt pT_j1 ptl1 lep_E met_met MET_sumEt mT mtW m4l m_jj mll HT jetPt Jet.Mass invMass px x[MeV]"
    others = "eta met_phi METSignificance mu_charge e_id mu n_jets dR_jj max meta pt_over_m weight_pt pt_GeV x ptype"
    assert [name for name in energies.split() if not is_energy(name)] == []
    assert list(filter(is_energy, others.split())) == []


def test_data_in_another_unit(tmp_path, write):
    simulated = read_events(write(made.lhe()), **LEADING).metadata
    path = in_unit("tree", 1e3, tmp_path / "data")

    def read(energy, **options):
        return next(read_observables(path, simulated["selection"], ["pt"], energy, **options)).observables["pt"]

    with pytest.raises(EftlearnError, match=r"data: .*simulated events.*energy_unit"):
        read(simulated["typical_energy"])
    with pytest.warns(EftlearnWarning, match="another unit"):
        read(None)
    np.testing.assert_allclose(read(simulated["typical_energy"], energy_unit="MeV"), PT[PT > 80])


def test_shifted_events_in_another_unit(tmp_path):
    nominal = {"paths": in_unit("tree", 1, tmp_path / "nominal"), **LEADING}
    origin = origin_of(nominal, read_events(**nominal), trust_function=False)
    shifted = in_unit("tree", 1e3, tmp_path / "up", 1.02 * PT)
    with pytest.raises(EftlearnError, match=r"up: .*nominal events.*energy_unit"):
        origin.read(0, {"paths": shifted})
    assert len(origin.read(0, {"paths": shifted, "energy_unit": "MeV"})) == np.sum(1.02 * PT > 80)
