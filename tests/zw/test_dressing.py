import sys

import awkward as ak
import numpy as np
import pytest
import vector

from eftlearn import EftlearnWarning
from eftlearn.problems.zw.dressing import dress


@pytest.fixture(autouse=True, params=["anti-kT", "cones"])
def algorithm(request, monkeypatch):
    if request.param == "cones":
        monkeypatch.setitem(sys.modules, "fastjet", None)
    return request.param


def dressed(*events):
    """Each event is a list of massless particles (pdg, pT, eta, phi)."""
    pdg, pt, eta, phi = np.array([particle for event in events for particle in event]).reshape(-1, 4).T
    columns = {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": pt * np.sinh(eta), "E": pt * np.cosh(eta)}
    particles = ak.unflatten(
        ak.zip({**columns, "pdg": pdg.astype(int)}, with_name="Momentum4D"), list(map(len, events))
    )
    return dress(particles, 0.1, 0.9, 0.4)


def test_photons_inside_the_cone_are_added_also_across_the_seam_in_phi():
    leptons, jets = dressed([(11, 20, 0, 3.12), (22, 50, 0, -3.12), (22, 7, 0.2, 3.12)])
    assert leptons.pdg.tolist() == [[11]]
    assert (leptons.E[0, 0], jets.pt[0, 0]) == pytest.approx((70, 7))


def test_a_cluster_with_over_a_tenth_in_hadrons_is_a_jet():
    leptons, jets = dressed(*([(-13, 100, 0, 0), (211, pt, 0.02, 0)] for pt in (10, 12)))
    assert (leptons.pdg.tolist(), ak.num(jets).tolist()) == ([[-13], []], [0, 1])


def test_the_most_energetic_lepton_names_a_cluster():
    leptons, _ = dressed([(11, 30, 0, 0), (-13, 40, 0.05, 0), (-11, 35, 1, 0)])
    assert leptons.pdg.tolist() == [[-13, -11]]


@pytest.mark.filterwarnings("error")
def test_anti_kt_follows_the_growing_cluster_and_a_cone_does_not(algorithm):
    leptons, _ = dressed([(11, 50, 0, 0), (22, 49, 0.08, 0), (22, 5, 0.13, 0)])
    assert leptons.pt[0, 0] == pytest.approx(104 if algorithm == "anti-kT" else 99)


def test_cones_on_showered_events_are_warned_of(algorithm, recwarn):
    dressed([(11, 50, 0, 0), *((211, 1, eta, 2) for eta in np.linspace(-4, 4, 100))])
    said = [str(warning.message) for warning in recwarn if warning.category is EftlearnWarning]
    assert ["pip install '.[hepmc]'" in text for text in said] == [True] * (algorithm == "cones")


@pytest.mark.parametrize("events", [[[]], [[], [(21, 50, 0, 0)]], [[(11, 0, 0, 0)], [(15, 50, 0, 0)]]])
def test_events_without_leptons_keep_their_place(events):
    assert ak.num(dressed(*events)[0]).tolist() == [0] * len(events)


def anti_kt(event, radius=0.1):
    left = [vector.obj(pt=pt, eta=eta, phi=phi, mass=0.0).to_xyzt() for _, pt, eta, phi in event]
    while left:
        pt, y, phi = np.array([(p.pt, p.rapidity, p.phi) for p in left]).T
        squared = (y - y[:, None]) ** 2 + np.angle(np.exp(1j * (phi - phi[:, None]))) ** 2
        distance = np.where(np.eye(len(left)), 1, squared / radius**2) / np.maximum(pt, pt[:, None]) ** 2
        i, j = sorted(np.unravel_index(distance.argmin(), distance.shape))
        if i == j:
            yield left.pop(i)
        else:
            left[i] += left.pop(j)


def test_a_lepton_in_a_spray_of_photons_is_that_of_a_plain_anti_kt(algorithm):
    rng = np.random.default_rng(0)
    events = [
        [(11, 100, 1, 3.1), *((22, rng.exponential(1), *rng.normal([1, 3.1], 0.1)) for _ in range(8))]
        for _ in range(30)
    ]
    expected = [max(jet.pt for jet in anti_kt(event)) for event in events]
    difference = np.abs(ak.to_numpy(dressed(*events)[0].pt[:, 0]) - expected)
    assert np.mean(expected) > 102
    assert np.mean(difference < 1e-9) >= 0.9
    assert difference.max() < (1e-9 if algorithm == "anti-kT" else 2)
