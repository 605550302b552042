import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.events.clustering.objects import clustered
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import Lazy, Particles, cartesian
from tests.events import made

SOFT = [(211, 0.3, eta, -2) for eta in np.linspace(-4, 4, 60)]


def collections(*events, settings=()):
    """Each event is a list of massless particles (pdg, pT, eta, phi), with the status last if it is not 1."""
    pdg, pt, eta, phi, status = np.array([(*p, 1)[:5] for event in events for p in event]).reshape(-1, 5).T
    record = Particles(np.array(list(map(len, events))), {"pdg": pdg, "status": status, **cartesian(pt, eta, phi, 0)})
    return clustered(Lazy(generator_collections(lambda: record)), None if settings is None else dict(settings))


def listed(particles, field="pt"):
    return [part.round().tolist() for part in np.split(particles.field(field).flat, np.cumsum(particles.counts)[:-1])]


def test_a_photon_dresses_the_hardest_lepton_near_it_also_across_the_seam_in_phi():
    event = [(11, 8, 0, 3.12), (22, 50, 0, -3.12), (13, 100, 1, 0), (-13, 60, 1.15, 0), (22, 30, 1.09, 0)]
    names = collections([], event)
    assert (listed(names["leptons"]), listed(names["leptons"], "charge")) == ([[], [130, 60, 58]], [[], [-1, 1, -1]])
    assert listed(names["photons"]) == listed(names["jets"]) == [[], []]
    assert listed(collections(event, settings={"dressing_radius": 0, "isolation_radius": 0})["leptons"]) == [[100, 60]]


@pytest.mark.parametrize(("pdg", "name"), [(-11, "electrons"), (13, "muons"), (22, "photons")])
def test_what_is_not_isolated_is_part_of_a_jet(pdg, name):
    names = collections(*([(pdg, 100, 0, 0), (211, pt, eta, 0)] for pt, eta in ((14, 0.2), (16, 0.2), (25, 0.35))))
    assert (listed(names[name]), listed(names["jets"])) == ([[100], [], [100]], [[], [116], [25]])


@pytest.mark.parametrize(
    ("marker", "tagged"),
    [
        ((-521, 30, 0.3, 0, 2), True),
        ((5122, 30, 0.3, 0, 2), True),
        ((5, 0.1, 0.3, 0, 1), True),
        ((511, 30, 0.5, 0, 2), False),
        ((511, 4, 0, 0, 2), False),
        ((421, 30, 0, 0, 2), False),
        ((553, 30, 0, 0, 2), False),
        ((5, 30, 0, 0, 23), False),
    ],
)
def test_a_b_hadron_marks_its_jet_and_adds_nothing_to_it(marker, tagged):
    names = collections([(211, 30, 0, 0)], [(211, 70, 0, 2), marker, (211, 50, 0, 0)])
    assert (listed(names["jets"]), listed(names["bjets"])) == ([[30], [70, 50]], [[], [50] * tagged])


def test_neutrinos_and_undecayed_particles_stay_out_of_jets():
    names = collections([(211, 30, 0, 0), (14, 40, 0, 0), (25, 50, 0, 0), (1000024, 60, 0, 0), (2112, 180, 0, np.pi)])
    assert [listed(names[name]) for name in ("jets", "higgs", "others")] == [[[180, 30]], [[50]], [[60]]]
    assert names["met"].field("pt") == pytest.approx([40])


def test_the_radius_is_an_option():
    event = [(211, 60, 0, 0), (211, 30, 0.7, 0)]
    assert [listed(collections(event, settings={"jet_radius": r})["jets"]) for r in (0.4, 1)] == [[[60, 30]], [[90]]]
    with pytest.raises(EftlearnError, match="jet_radius"):
        collections(event, settings={"radius": 1})


@given(st.integers(0, 1000))
def test_each_visible_particle_is_in_one_object_whatever_the_other_events(seed):
    rng = np.random.default_rng(seed)
    events = [
        [(rng.choice([11, -13, 22, 211]), rng.exponential(20), *rng.normal(0, 0.5, 2)) for _ in range(n)]
        for n in rng.integers(0, 15, 4)
    ]
    names, alone = (collections(*some, settings={"min_jet_pt": 0}) for some in (events, events[-1:]))
    energy = sum(names[name].sum().field("e") for name in ("leptons", "photons", "jets"))
    np.testing.assert_allclose(energy, names["visible"].sum().field("e"))
    assert all(listed(names[name])[-1:] == listed(alone[name]) for name in ("leptons", "photons", "jets"))


def test_showered_particles_are_clustered_unasked_and_partons_are_not(monkeypatch):
    partons = [(21, 60, 0, 0), (2, 10, 0.1, 0)]
    assert listed(collections(partons, settings=None)["jets"]) == [[60, 10]]
    assert listed(collections(partons + SOFT, settings=None)["jets"]) == [[70]]
    monkeypatch.setitem(sys.modules, "fastjet", None)
    with pytest.warns(EftlearnWarning, match=r"pip install '\.\[hepmc\]'"):
        assert listed(collections(partons + SOFT, settings=None)["jets"]) == [[60, 10]]


def test_a_showered_lhe_file_has_jets(write):
    pions = "211 1 0 0 0 0 0 -1 0 1 0. 0. 9.\n" * 50
    text = made.lhe().replace("<event>\n3 ", "<event>\n53 ").replace("<event>\n4 ", "<event>\n54 ")
    sample = read_events(write(text.replace("<rwgt>", pions + "<rwgt>")), observables={"jet": "jets[0].pt"})
    np.testing.assert_allclose(sample.observables["jet"], 50)
