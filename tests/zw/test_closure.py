"""The generator's LHE file through the reader and the reconstruction."""

import awkward as ak
import numpy as np
import pytest
from eftlearn.zw.reconstruction import FEATURES

import eftlearn
from eftlearn import zw
from eftlearn.inference import Experiment
from tests.events.made_root import save

BARE = {"_target_": "eftlearn.zw.reconstruction.trilepton", "cuts": False, "radius": 0}


def test_the_limits_survive_the_file(tmp_path):
    zw.write_lhe(tmp_path / "zw.lhe", 30_000, seed=3)
    read, generated = eftlearn.read_events(tmp_path / "zw.lhe", function=BARE), zw.generate(30_000, seed=3)
    assert read.metadata["features"] == list(FEATURES)
    np.testing.assert_allclose(
        read.weights({"G_W": 0.01, "G_phi": 0.02}), generated.weights({"G_W": 0.01, "G_phi": 0.02}), rtol=1e-6
    )
    np.testing.assert_array_equal(read.observables["Q"], generated.observables["Q"])
    assert np.median(np.abs(read.observables["theta_Z"] - generated.observables["theta_Z"])) < 0.02

    train, test = (read.part(rows) for rows in (slice(20_000), slice(20_000, None)))
    learned = eftlearn.train(train, model={"members": 1}, progress=False).terms(test.observables)
    found, best = (
        Experiment(test.basis, test.terms, ratio, 3000).reach("G_phi") for ratio in (learned, generated.exact[20_000:])
    )
    assert found.upper == pytest.approx(best.upper, rel=0.15)


def test_delphes_objects_give_what_the_particles_give(tmp_path):
    zw.write_lhe(tmp_path / "zw.lhe", 300)
    names = [f"leptons[{k}].{field}" for field in ("pt", "eta", "phi", "pdg") for k in range(3)] + ["met.pt", "met.phi"]
    *columns, met, met_phi = eftlearn.read_events(tmp_path / "zw.lhe", observables=names).observables.values()
    pt, eta, phi, pdg = (ak.from_regular(np.transpose(columns[k : k + 3])) for k in range(0, 12, 3))
    branches = {
        "Event.Weight": np.ones(300),
        "MissingET.MET": ak.unflatten(met, 1),
        "MissingET.Phi": ak.unflatten(met_phi, 1),
    }
    for name, code in (("Electron", 11), ("Muon", 13), ("Jet", 0)):
        fields = {"PT": pt, "Eta": eta, "Phi": phi, "Charge": -np.sign(pdg)}
        branches |= {f"{name}.{field}": values[abs(pdg) == code] for field, values in fields.items()}
    function = {**BARE, "cuts": True, "solution": "upper"}
    detector = eftlearn.read_events(save(tmp_path / "zw.root", Delphes=branches), function=function, cross_section=1)
    expected = eftlearn.read_events(tmp_path / "zw.lhe", function=function)
    assert 50 < len(detector) < 300
    for name, values in expected.observables.items():
        np.testing.assert_allclose(detector.observables[name], values, rtol=1e-4, atol=1e-4)
