import awkward as ak
import numpy as np
import pytest
import vector
from eftlearn.zw.reconstruction import reconstruct

from eftlearn import EftlearnError, read_events, zw

# (pdg, pT, eta, phi): a Z of 91 GeV with a pT of 400 GeV, and a W- against it.
Z = [(-13, 205, 0.5, 0.2238), (13, 205, 0.5, -0.2238)]
ELECTRON = (11, 200, 1.0, np.pi)


def run(*events, **options):
    pdg, pt, eta, phi = np.array([particle for event in events for particle in event]).reshape(-1, 4).T
    p = vector.array({"pt": pt, "eta": eta, "phi": phi, "mass": 0 * pt})
    flat = ak.zip({"pdg": pdg.astype(int), "px": p.px, "py": p.py, "pz": p.pz, "E": p.E})
    return reconstruct(ak.unflatten(flat, np.array([len(event) for event in events], int)), **options)


def test_labels_and_recoil():
    x, passed = run([*Z, ELECTRON], [], [(-11, 200, 1, np.pi), *Z, (21, 40, -2, 1.5)])
    assert passed.tolist() == [True, False, True]
    assert list(x) == ["Q", "l_Z", "l_W", "s", "Theta", "theta_W", "phi_W", "theta_Z", "phi_Z", "pT_ZW"]
    np.testing.assert_allclose([x["Q"], x["l_Z"], x["l_W"], x["pT_ZW"]], [[-1, 1], [1, 1], [0, 0], [0, 40]], atol=1e-9)


def test_flavour_does_not_change_the_pairing_nor_order_and_neutrinos_the_result():
    muon = (13, *ELECTRON[1:])
    x, passed = run([*Z, ELECTRON], [muon, *Z], [Z[1], muon, Z[0]], [*Z, muon, (-14, 5, 3, 1)])
    assert passed.all()
    for name in ("s", "Theta", "theta_W", "phi_W", "theta_Z", "phi_Z"):
        np.testing.assert_allclose(x[name], x[name][0], rtol=1e-7)


@pytest.mark.parametrize(
    ("cut", "event"),
    [
        ("min_lepton_pt", [*Z, (11, 24, 1, np.pi)]),
        ("max_lepton_eta", [*Z, (11, 200, -2.6, np.pi)]),
        ("min_jet_distance", [*Z, ELECTRON, (21, 30, 1.35, np.pi)]),
        ("min_missing_pt", [*Z, (11, 375, 1, np.pi)]),
        ("min_z_mass", [(-13, 205, 0.5, 0.16), (13, 205, 0.5, -0.16), ELECTRON]),
        ("max_z_mass", [(-13, 205, 0.5, 0.28), (13, 205, 0.5, -0.28), ELECTRON]),
        ("max_w_transverse_mass", [*Z, (11, 200, 1, np.pi - 0.24)]),
        ("min_boson_pt", [*Z, ELECTRON, (21, 110, -2, np.pi)]),
        ("min_boson_pt", [(-13, 150, 0, 0.31), (13, 150, 0, -0.31), ELECTRON, (21, 110, -2, 0)]),
    ],
)
def test_each_cut_rejects_an_event_and_can_be_switched_off(cut, event):
    assert [run(event, cuts=cuts)[1][0] for cuts in (True, {cut: None}, False)] == [False, True, True]


def test_exactly_three_accepted_leptons_with_a_z_candidate_are_needed():
    events = [
        Z,
        [*Z, ELECTRON, (11, 30, -1, np.pi)],
        [Z[0], (-13, *Z[1][1:]), ELECTRON],
        [*Z, ELECTRON, (11, 9, -1, 2)],
    ]
    assert run(*events)[1].tolist() == [False, False, False, True]


def test_soft_or_distant_jets_leave_a_lepton_isolated():
    assert run([*Z, ELECTRON, (21, 20, 1.35, np.pi)], [*Z, ELECTRON, (21, 30, 1.45, np.pi)])[1].all()


def test_dressing_restores_a_lepton_that_radiated():
    radiated = [(-13, 105, *Z[0][2:]), (22, 100, *Z[0][2:]), Z[1], ELECTRON]
    x, _ = run([*Z, ELECTRON], radiated)
    assert x["s"][1] == pytest.approx(x["s"][0])
    assert not run(radiated, radius=0)[1][0]


@pytest.mark.parametrize("events", [[], [[]], [Z]])
def test_a_chunk_may_have_nothing_to_keep(events):
    x, passed = run(*events)
    assert (passed.tolist(), [len(column) for column in x.values()]) == ([False] * len(events), [0] * 10)


def test_the_random_solution_is_fair_seeded_and_independent_of_the_chunk():
    events = [[*Z, (11, pt, 1, np.pi)] for pt in np.linspace(100, 300, 2000)]
    s, reseeded, upper = (run(*events, **options)[0]["s"] for options in ({}, {"seed": 1}, {"solution": "upper"}))
    assert [np.mean(s == upper), np.mean(s == reseeded)] == pytest.approx([0.5, 0.5], abs=0.04)
    np.testing.assert_allclose(run(*events[700:900])[0]["s"], s[700:900])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": {"min_pt": 1}}, "no ZW cut 'min_pt'. Use one of: min_lepton_pt"),
        ({"cuts": {"min_boson_pt": "high"}}, "min_boson_pt is 'high'"),
        ({"cuts": "paper"}, "true, false or a mapping"),
        ({"solution": "best"}, "random, upper, lower"),
        ({"radius": -1}, "radius is -1"),
        ({"purity": 90}, "purity is 90"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(EftlearnError, match=message):
        run(Z, **options)


def test_the_parametrised_detector_is_not_bypassed(tmp_path):
    zw.write_lhe(tmp_path / "zw.lhe", 300)
    function = {"_target_": "eftlearn.zw.reconstruction.trilepton"}
    perfect, seen = (read_events(tmp_path / "zw.lhe", function=function, detector=one) for one in (None, "lhc"))
    assert perfect.observables["pT_ZW"].max() < 1e-3 < np.median(seen.observables["pT_ZW"])
