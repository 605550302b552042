"""The parametrised detector. Rates and widths are held to five standard errors."""

import json

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.events.formats.lhe import events as lhe_events
from eftlearn.events.observables.new_events import read_observables
from tests.events import made
from tests.observables import toys

N = 3000
PERFECT = {"electrons": {}, "muons": {}, "jets": {}}
PT = {"pt": "default(leptons[0].pt, 0)", "met": "met.pt"}


@pytest.fixture(scope="module")
def same(tmp_path_factory):
    """One semileptonic top pair, N times over, and its particles."""
    particles = [(pdg, p[np.zeros(N, int)]) for pdg, p in toys.events(toys.SEMILEPTONIC, 1)]
    return toys.write(tmp_path_factory.mktemp("detector") / "same.lhe", particles), particles


def test_efficiencies_resolutions_and_tags(same):
    path, particles = same
    detector = {
        "electrons": {"efficiency": "where(pdg == -11, 0.6, 0)", "resolution": "5 / pt", "phi_resolution": 0.01},
        "jets": {"btag": "where(btag, 0.7, 0.1)"},
    }
    observables = {"pt": "leptons[0].pt", "phi": "leptons[0].phi", "tags": "count(bjets)", "flags": "sum(jets.btag)"}
    sample = read_events(path, detector=detector, observables=observables, missing="drop")
    found, true, n = sample.observables, particles[0][1][0], len(sample)
    assert sample.cross_section() / 2 == pytest.approx(0.6, abs=5 * np.sqrt(0.24 / N))
    for name, mean, width in (("pt", true.pt, 5), ("phi", true.phi, 0.01), ("tags", 1.6, np.sqrt(2 * 0.21 + 2 * 0.09))):
        assert found[name].mean() == pytest.approx(mean, abs=5 * width / np.sqrt(n))
        assert found[name].std() == pytest.approx(width, rel=5 / np.sqrt(2 * n))
    assert abs(np.corrcoef(found["pt"], found["phi"])[0, 1]) < 5 / np.sqrt(n)
    np.testing.assert_array_equal(found["tags"], found["flags"])


def test_acceptance_is_a_cut_on_the_measured_object(same):
    threshold = same[1][0][1][0].pt
    detector = PERFECT | {"electrons": {"resolution": 0.01, "acceptance": f"pt > {threshold}"}}
    pt = read_events(same[0], detector=detector, observables=PT).observables["pt"]
    assert np.mean(pt > threshold) == np.mean(pt > 0) == pytest.approx(0.5, abs=5 * np.sqrt(0.25 / N))


def test_the_missing_pt_balances_what_is_measured(same):
    path, particles = same
    observables = {"left": "total(leptons, jets, met).pt", "x": "met.px", "y": "met.py"}
    rough = {"efficiency": 0.7, "resolution": 0.2, "eta_resolution": 0.1, "phi_resolution": 0.1}
    found = read_events(path, detector={"electrons": rough, "jets": rough}, observables=observables).observables
    assert found["left"].max() < 1e-6 < found["x"].std()
    detector = PERFECT | {"electrons": {"efficiency": 0, "lost_in_met": 1}, "met": {"resolution": "count(jets)"}}
    found = read_events(path, detector=detector, observables=observables).observables
    assert found["x"].mean() == pytest.approx(particles[1][1][0].px, abs=5 * 4 / np.sqrt(N))
    assert np.cov(found["x"], found["y"]) == pytest.approx(16 * np.eye(2), abs=5 * 16 * np.sqrt(2 / N))


def test_an_event_has_its_own_random_numbers(tmp_path, monkeypatch):
    paths = [toys.write(tmp_path / f"{seed}.lhe", toys.events(toys.WW, 500, seed)) for seed in (1, 2)]
    observables = {"pull": "electrons[0].pt / record[0].pt"}

    def pulls(paths, seed=0, **options):
        detector = PERFECT | {"electrons": {"resolution": 0.1}, "seed": seed}
        return (
            read_events(paths, detector=detector, observables=observables, **options).observables["pull"].reshape(2, -1)
        )

    first = pulls(paths)
    assert np.abs(np.corrcoef([*first, *pulls(paths, seed=1)]) - np.eye(4)).max() < 5 / np.sqrt(500)
    monkeypatch.setattr(lhe_events, "_BLOCK", 5000)
    np.testing.assert_array_equal(pulls(paths[::-1], workers=2)[::-1], first)


def test_a_stored_selection_treats_further_events_alike_and_says_so(tmp_path):
    path = toys.write(tmp_path / "toys.lhe", toys.events(toys.WW))
    sample, plain = (read_events(path, detector=detector, observables=PT) for detector in ("lhc", None))
    assert (sample.metadata["detector"], plain.metadata["detector"]) == ("parametrised", "none")
    stored = json.loads(json.dumps(sample.metadata["selection"]))
    assert stored["detector"]["muons"]["efficiency"] == 0.95
    assert made.content(read_events(path, **stored)) == made.content(sample) != made.content(plain)
    with pytest.warns(EftlearnWarning, match="gets the model's detector"):
        ((_, smeared),) = read_observables(path, stored, ["met"])
    ((_, untouched),) = read_observables(path, stored, ["met"], detector="none")
    np.testing.assert_array_equal(
        [smeared["met"], untouched["met"]], [sample.observables["met"], plain.observables["met"]]
    )


def test_what_has_no_true_particles_is_never_smeared(tmp_path):
    (table := tmp_path / "table.csv").write_text(made.csv(made.point_columns()))
    with pytest.warns(EftlearnWarning, match="no particles, so the option detector is not applied"):
        assert read_events(table, detector="lhc").metadata["detector"] == "unknown"
    toys.read(tmp_path, toys.events(toys.WW)).save(tmp_path / "events.h5")
    with pytest.raises(EftlearnError, match=r"events.h5: .*no particles for the detector"):
        read_events(tmp_path / "events.h5", detector="lhc")


@pytest.mark.filterwarnings("ignore:.*(cross section|Runs tree)")
def test_reconstructed_objects_are_never_smeared(tmp_path):
    uproot, awkward = pytest.importorskip("uproot"), pytest.importorskip("awkward")
    pt = np.linspace(30, 90, 20)
    muons = awkward.zip({"pt": pt, "eta": 0 * pt, "phi": 0 * pt, "charge": 1 + 0 * pt})
    branches = {f"Muon_{name}": awkward.unflatten(muons[name], np.ones(20, int)) for name in muons.fields}
    jets = {"pt": pt, "eta": 1 + 0 * pt, "phi": 0 * pt, "btagDeepB": pt / 100}
    branches |= {f"Jet_{name}": awkward.unflatten(values, np.ones(20, int)) for name, values in jets.items()}
    with uproot.recreate(tmp_path / "nano.root") as file:
        file["Events"] = {**branches, "genWeight": np.ones(20), "LHEWeight_originalXWGTUP": np.ones(20)}
    with pytest.warns(EftlearnWarning, match="measured objects already"):
        sample = read_events(tmp_path / "nano.root", detector="lhc")
    assert sample.metadata["detector"] == "file"
    np.testing.assert_allclose(sample.observables["pt_l1"], pt)
    np.testing.assert_allclose([sample.observables[name] for name in ("btag_j1", "n_bjets")], [pt / 100, pt > 50])


def test_objects_without_a_response_are_named(tmp_path):
    with pytest.warns(EftlearnWarning, match="its higgs are seen perfectly"):
        toys.read(tmp_path, toys.events((400, 25, 21)), detector="lhc")


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        ("atlas", "no detector 'atlas'. Use lhc"),
        ({"seed": 1}, "has no response"),
        ({"preset": "lhc", "jet": {}}, "no setting detector.jet. Use one of: jets"),
        ({"muons": {"btag": 1}}, "no setting detector.muons.btag"),
        ({"muons": {"efficiency": 95}}, r"detector.muons.efficiency is 95 .* from 0 to 1"),
        ({"muons": {"resolution": "sqrt(-pt)"}}, "detector.muons.resolution is nan"),
        ({"muons": {"resolution": "ptt"}}, "detector.muons.resolution: .*'ptt'"),
    ],
)
def test_faults_name_the_setting(tmp_path, detector, message):
    with pytest.raises(EftlearnError, match=message):
        toys.read(tmp_path, toys.events(toys.WW, 5), detector=detector)
