"""Dileptonic top pairs and W pairs, against the generated momenta and against searches on a grid."""

import numpy as np
import pytest
import vector

from eftlearn.events.observables import top_pair
from eftlearn.events.observables.particles import Particle
from eftlearn.events.observables.stransverse import mt2, split_met
from eftlearn.events.observables.vectors import four_vector
from tests.observables import toys

RECOILING_TOPS = (900, (420, *toys.DILEPTONIC[1:]), 21)
RECOILING_WW = (700, toys.WW, 21)
PERFECT_LEPTONS = {"electrons": {}, "muons": {}}
N = 200


def generated(chain):
    return [momentum for _, momentum in toys.events(chain, N)]


def particle(momentum):
    return Particle({"px": momentum.px, "py": momentum.py, "pz": momentum.pz, "e": momentum.E})


def missing(*momenta, px=0):
    return Particle.transverse(px + sum(one.px for one in momenta), sum(one.py for one in momenta))


def ellipse(lepton, jet):
    return top_pair._ellipse(four_vector(particle(lepton)), four_vector(particle(jet)), toys.TOP, toys.W)


def test_the_generated_neutrinos_are_among_the_candidates():
    plus, neutrino, b, minus, antineutrino, b_bar, _ = generated(RECOILING_TOPS)
    met = four_vector(missing(neutrino, antineutrino))[:, None]
    found = top_pair._candidates(ellipse(plus, b), ellipse(minus, b_bar), met)
    true = np.array([four_vector(particle(one)) for one in (neutrino, antineutrino)])
    distances = np.abs(found.momenta[2:] - true[:, :, None]).max(axis=(0, 1))
    assert np.mean(distances.min(axis=0) < 1e-3) > 0.98  # the rest are within 0.1% of the edge of m(lb)


def test_without_a_solution_the_closest_approach_is_found():
    plus, neutrino, b, minus, antineutrino, b_bar, _ = generated(RECOILING_TOPS)
    met = four_vector(missing(neutrino, antineutrino, px=100))[:, None]
    first = ellipse(plus, b)
    second = ellipse(minus, b_bar)
    found = top_pair._candidates(first, second, met).mismatch.min(axis=0)
    grid = np.linspace(0, 2 * np.pi, 100)[:, None]
    one = (first.centre + first.offset(grid) - met)[:2, :, None]
    other = (second.centre + second.offset(grid))[:2, None]
    on_grid = np.hypot(*(one + other)).min(axis=(0, 1))
    assert np.mean(found > 1) > 0.3
    assert np.mean(found < on_grid + 0.5) > 0.97


def test_the_chosen_solution_meets_the_constraints_whatever_the_order_of_the_jets():
    plus, neutrino, b, minus, antineutrino, b_bar, _ = generated(RECOILING_TOPS)
    leptons = [particle(plus), particle(minus)]
    met = missing(neutrino, antineutrino)
    solution = top_pair.top_pair(*leptons, particle(b_bar), particle(b), met)
    top, antitop, first, second = map(solution.at, range(4))
    allowed = top.field("mismatch") + 1e-3
    for lepton, its_neutrino, parent in ((leptons[0], first, top), (leptons[1], second, antitop)):
        np.testing.assert_allclose((lepton + its_neutrino).field("mass"), toys.W, rtol=1e-5)
        assert (np.abs(parent.field("mass") - toys.TOP) < allowed).all()
    assert ((first + second - met).field("pt") < allowed).all()
    assert np.mean((top + antitop).field("mass") < 420.01) > 0.98  # only a lighter pair can beat the true one
    assert np.mean(np.isclose((top - first - leptons[0]).field("e"), b.E)) > 0.6
    swapped = top_pair.top_pair(*leptons, particle(b), particle(b_bar), met)
    np.testing.assert_allclose(four_vector(swapped.at(0)), four_vector(top))


def test_the_spin_basis():
    """The definitions of Bernreuther, Heisler and Si, with `vector`'s boosts."""
    plus, neutrino, b, minus, antineutrino, b_bar, _ = generated(RECOILING_TOPS)
    top = plus + neutrino + b
    antitop = minus + antineutrino + b_bar
    found = top_pair.spins(*map(particle, (plus, minus, top, antitop)))

    def at_rest(lepton, parent):
        return lepton.boostCM_of_p4(top + antitop).boostCM_of_p4(parent.boostCM_of_p4(top + antitop)).to_3D().unit()

    k = top.boostCM_of_p4(top + antitop).to_3D().unit()
    beam = vector.array({"px": np.zeros(N), "py": np.zeros(N), "pz": np.ones(N)})
    y = beam.dot(k)
    factor = np.sign(y) / np.sqrt(1 - y**2)
    axes = {"k": k, "r": (beam - k.scale(y)).scale(factor), "n": beam.cross(k).scale(factor)}
    for i, one in axes.items():
        for j, other in axes.items():
            first = at_rest(plus, top).dot(one)
            second = -at_rest(minus, antitop).dot(other)
            own = [found.field(name) for name in (f"{i}1", f"{j}2", i + j)]
            np.testing.assert_allclose(own, [first, second, first * second], atol=1e-7)


def test_the_mean_over_solutions_is_nearer_the_true_spin_products_than_the_likeliest_is():
    plus, neutrino, b, minus, antineutrino, b_bar, _ = generated(RECOILING_TOPS)
    leptons = [particle(plus), particle(minus)]
    seen = [*leptons, particle(b), particle(b_bar), missing(neutrino, antineutrino)]
    true = top_pair.spins(*leptons, particle(plus + neutrino + b), particle(minus + antineutrino + b_bar))
    solution = top_pair.top_pair(*seen)

    def error(found):
        return np.mean([(found.field(name) - values) ** 2 for name, values in true.fields.items()])

    of_likeliest = error(top_pair.spins(*leptons, solution.at(0), solution.at(1)))
    of_guessing_zero = np.mean(np.square(list(true.fields.values())))
    assert error(top_pair.mean_spins(*seen)) < min(0.8 * of_likeliest, 0.5 * of_guessing_zero)


def test_the_defaults_use_the_tops_with_untagged_b_jets_and_do_without_where_one_is_lost(tmp_path):
    particles = toys.events(toys.DILEPTONIC)
    ideal = toys.read(tmp_path, particles)
    assert "spin_nr_minus_rn" in ideal.metadata["features"]
    assert len(ideal.metadata["features"]) < 25
    assert {"m_blp", "m_hard", "mt_hard", "deta_ll"} < set(ideal.observables)

    untagged = toys.read(tmp_path, particles, detector={**PERFECT_LEPTONS, "jets": {"btag": 0.6}})
    np.testing.assert_allclose(untagged.observables["spin_kk"], ideal.observables["spin_kk"], atol=1e-5)

    lost = toys.read(tmp_path, particles, detector={**PERFECT_LEPTONS, "jets": {"efficiency": 0.8}})
    has_both = lost.observables["n_jets"] == 2
    assert 0 < has_both.mean() < 0.9
    np.testing.assert_array_equal(lost.observables["m_tt"] > 0, has_both)
    assert any("pt_l1" in text for text in lost.metadata["features"])


def test_tagged_jets_come_before_harder_ones(tmp_path):
    particles = toys.events(RECOILING_TOPS)
    with_jet = toys.read(tmp_path, particles).observables
    assert np.mean(with_jet["m_tt"] < 420.01) > 0.98
    assert np.mean(np.isclose(with_jet["pt_tt"], particles[-1][1].pt, atol=with_jet["mismatch_tt"] + 1e-3)) == 1


def test_mt2_is_the_least_of_the_larger_transverse_mass():
    plus, neutrino, minus, antineutrino, _ = generated(RECOILING_WW)
    arguments = [particle(plus), particle(minus), missing(neutrino, antineutrino)]
    found = mt2(*arguments)
    shares = split_met(*arguments)
    met = (neutrino + antineutrino).px + 1j * (neutrino + antineutrino).py

    def larger_mass(q):
        squares = [
            2 * (lepton.pt * np.abs(own) - lepton.px * own.real - lepton.py * own.imag)
            for lepton, own in ((plus, q), (minus, met - q))
        ]
        return np.sqrt(np.maximum(*squares).clip(0))

    best = shares.at(0).field("px") + 1j * shares.at(0).field("py")
    np.testing.assert_allclose(larger_mass(best), found, atol=1e-3)
    steps = np.outer([0.1, 3, 100], np.exp(1j * np.linspace(0, 2 * np.pi, 200))).reshape(-1, 1)
    assert (larger_mass(best + steps) > found - 1e-3).all()
    assert 0.9 * toys.W < found.max() <= toys.W
    assert (found == 0).any()


@pytest.mark.parametrize(
    ("chain", "is_w_pair"), [(RECOILING_WW, True), ((400, -13, 13), False)], ids=["WW", "Drell-Yan"]
)
def test_only_an_electron_and_a_muon_make_a_w_pair(tmp_path, chain, is_w_pair):
    found = toys.read(tmp_path, toys.events(chain), detector="lhc").observables
    assert ("mt2_ll" in found) == is_w_pair


def test_an_event_without_an_argument_has_no_solution(tmp_path):
    observables = {
        "tops": "count(top_pair(leptons[0], leptons[1], jets[0], jets[1], met))",
        "spin": "mean_spins(leptons[0], leptons[1], jets[0], jets[1], met).kk",
        "mt2": "mt2(leptons[0], leptons[2], met)",
        "shares": "count(split_met(leptons[0], leptons[2], met))",
    }
    found = toys.read(tmp_path, toys.events(RECOILING_WW, 20), observables=observables, missing=-9).observables
    assert {name: set(values) for name, values in found.items()} == {
        "tops": {0},
        "spin": {-9},
        "mt2": {-9},
        "shares": {0},
    }
