"""The default observables and network inputs of many final states."""

import numpy as np
import pytest

from eftlearn import read_events, zw
from eftlearn.events.observables.new_events import trusted_selection
from eftlearn.models.features import Features, as_columns
from tests.observables import toys

CHAINS = {
    name: getattr(toys, name) for name in ("SEMILEPTONIC", "DILEPTONIC", "WH", "ZH", "WW", "FOUR_LEPTONS", "VBS", "TTZ")
}


def inputs(sample, like=None):
    features = Features((like or sample).metadata["features"])
    return features(as_columns(sample.observables, features.observables)).numpy()


def test_one_solution_has_the_angles_of_the_generator(tmp_path):
    zw.write_lhe(tmp_path / "zw.lhe", 1000, seed=3)
    found, true = read_events(tmp_path / "zw.lhe").observables, zw.generate(1000, 3).observables
    first = np.abs(found["m_hard_1"] ** 2 - true["s"]) < np.abs(found["m_hard_2"] ** 2 - true["s"])

    def best(name):
        return np.where(first, found[f"{name}_1"], found[f"{name}_2"])

    pairs = [(best("m_hard") / np.sqrt(true["s"]), 1), (found["charge_lv"], true["Q"])]
    pairs += [
        (best(f"cos_theta_{own}"), np.cos(true[name]))
        for own, name in (("hard", "Theta"), ("ll", "theta_Z"), ("lv", "theta_W"))
    ]
    pairs += [(np.exp(1j * best("phi_ll")), np.exp(1j * true["phi_Z"]))]
    # The generator's y axis is the Z's for both bosons, and it mirrors phi_W at random.
    pairs += [(-np.sin(best("phi_lv")), np.sin(true["phi_W"]))]
    for own, expected in pairs:
        assert np.mean(np.abs(own - expected) < 1e-3) > 0.995


@pytest.mark.parametrize(
    ("chain", "masses"),
    [
        (toys.SEMILEPTONIC, {"m_bqq": toys.TOP, "m_qq": toys.W}),
        (toys.TTZ, {"m_bqq": toys.TOP, "m_qq": toys.W, "m_ll": toys.Z}),
        (toys.WH, {"m_bb": toys.HIGGS}),
        (toys.ZH, {"m_ll": toys.Z, "m_aa": toys.HIGGS}),
        (toys.FOUR_LEPTONS, {"m_ll": toys.Z, "m_ll2": 25}),
        (toys.VBS, {"m_ll": toys.Z, "m_jj": 1500}),
    ],
)
def test_resonances_are_found(tmp_path, chain, masses):
    """A slight smearing keeps the masses from being dropped as constant."""
    detector = {name: {"resolution": 1e-3} for name in ("electrons", "muons", "photons", "jets")}
    found = toys.read(tmp_path, toys.events(chain), detector=detector).observables
    for name, mass in masses.items():
        assert np.mean(np.abs(found[name] / mass - 1) < 0.01) > 0.95


def test_b_jets_go_to_their_tops(tmp_path):
    particles = toys.events(toys.DILEPTONIC)
    found = toys.read(tmp_path, particles).observables
    assert np.mean(np.isclose(found["m_blp"], (particles[0][1] + particles[2][1]).mass)) > 0.8
    found = toys.read(tmp_path, toys.events(toys.SEMILEPTONIC)).observables
    assert np.mean(np.isclose(found["m_blv_1"], toys.TOP) | np.isclose(found["m_blv_2"], toys.TOP)) > 0.95


@pytest.mark.parametrize("name", CHAINS)
def test_inputs_keep_the_symmetry_of_the_beams_and_see_parity(tmp_path, name):
    particles = toys.events(CHAINS[name])
    sample = toys.read(tmp_path, particles)
    turned, mirrored = (
        inputs(toys.read(tmp_path, toys.reflected(particles, **signs), **sample.metadata["selection"]), sample)
        for signs in ({"y": -1, "z": -1}, {"y": -1})
    )
    x = inputs(sample)
    assert len(x) < 120
    assert np.isclose(turned, x, rtol=1e-3, atol=1e-3).all(axis=0).mean() > 0.98
    assert np.isclose(mirrored, -x, atol=1e-3).all(axis=1).any()


def test_a_candidate_that_is_alone_has_no_azimuth_made_of_rounding(tmp_path):
    observables = {"phi": "default(phi_cs(sum(jets), total(jets, photons) - sum(jets)), 0)"}
    assert not toys.read(tmp_path, toys.events(toys.WH), observables=observables).observables["phi"].any()


def test_unequal_beams_keep_forward_and_backward_apart(tmp_path):
    particles = toys.events((200, -13, 13))
    plus = particles[0][1].boostCM_of_p4(particles[0][1] + particles[1][1])
    found = toys.read(tmp_path, particles, beams="11 -11 100 100").observables
    np.testing.assert_allclose(found["cos_theta_ll"], plus.costheta, atol=1e-7)


@pytest.mark.parametrize("name", ["SEMILEPTONIC", "DILEPTONIC", "WH", "VBS"])
def test_nothing_depends_on_what_no_detector_sees(tmp_path, name):
    """Light flavours, the charge of a b, the neutrinos' pz and the order of the record."""
    particles = toys.events(CHAINS[name])
    hidden = [
        toys.reflected([(pdg, p)], z=-1)[0]
        if abs(pdg) in (12, 14)
        else ({5: -5, -5: 5, 1: 21, 2: -4, -2: 3}.get(pdg, pdg), p)
        for pdg, p in reversed(particles)
    ]
    one, other = (toys.read(tmp_path, own).observables for own in (particles, hidden))
    assert list(one) == list(other)
    np.testing.assert_allclose(list(one.values()), list(other.values()), rtol=1e-5, atol=1e-5)


def test_cuts_may_use_any_default_and_objects_keep_their_names(tmp_path):
    particles = toys.events(toys.VBS)
    every = toys.read(tmp_path, particles).observables
    cuts = ["cos_theta_ll_1 > 0", "pt_l1 > 50", "m_jj < 0"]
    cut = toys.read(
        tmp_path, particles, cuts=cuts, objects={"m_jj": "-jets[0].pt", "_hard1": "met", "z": "sum(electrons)  # a Z"}
    )
    assert len(cut) == np.sum((every["cos_theta_ll_1"] > 0) & (every["pt_l1"] > 50))


def test_the_laboratory_observables_are_those_of_the_first_release(tmp_path):
    found = toys.read(tmp_path, toys.events(toys.W_PHOTON)).metadata["selection"]["observables"]
    released = {
        "pt_l1": "leptons[0].pt",
        "eta_l1": "leptons[0].eta",
        "pt_a1": "photons[0].pt",
        "eta_a1": "photons[0].eta",
        "m_l1_a1": "mass(leptons[0], photons[0])",
        "deta_l1_a1": "abs(delta_eta(leptons[0], photons[0]))",
        "dphi_l1_a1": "signed_delta_phi(leptons[0], photons[0])",
        "met": "met.pt",
        "dphi_l1_met": "delta_phi(leptons[0], met)",
        "mt_l1": "mt(leptons[0], met)",
        "dphi_a1_met": "delta_phi(photons[0], met)",
    }
    assert list(found.items())[: len(released)] == [(name, f"default({text}, 0)") for name, text in released.items()]


def test_a_model_of_the_first_release_still_sees_bare_particles(tmp_path):
    pytest.importorskip("fastjet")
    shower = 21
    for step in range(6):
        shower = (3**step, shower, shower)
    particles, observables = toys.events(shower, 5), {"n": "count(jets)"}
    released = trusted_selection({"selection": {"objects": None, "observables": observables, "cuts": None}})
    assert set(toys.read(tmp_path, particles, **released).observables["n"]) == {64}
    assert toys.read(tmp_path, particles, observables=observables).observables["n"].max() < 10
