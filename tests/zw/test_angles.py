from dataclasses import replace

import numpy as np
import pytest
from eftlearn.zw import angles, generator, momenta
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from eftlearn.events.observables.candidates import neutrino
from eftlearn.events.observables.kinematics import delta_eta, transverse_mass
from eftlearn.events.observables.particles import Particle, cartesian
from eftlearn.events.observables.vectors import four_vector, from_four_vector
from eftlearn.problems.zw.selection import NeutrinoChoice

LATENT = generator.draw_latent(500, np.random.default_rng(0))


def particles(latent):
    p = momenta.four_momenta(latent, np.random.default_rng(1))
    return [from_four_vector(p[name]) for name in ("z_plus", "z_minus", "lepton", "neutrino")]


def rotated(particle, rotation):
    momentum = four_vector(particle)
    return from_four_vector(np.vstack([rotation.as_matrix() @ momentum[:3], momentum[3]]))


def gap(one, other):
    return np.abs(np.angle(np.exp(1j * (one - other))))


def test_both_solutions_are_on_the_mass_shell_and_one_is_true():
    *_, lepton, true = particles(LATENT)
    for side in (1, -1):
        assert (lepton + neutrino(lepton, true, side)).field("mass") == pytest.approx(momenta.M_W)
    found = neutrino(lepton, true, side=delta_eta(true, lepton))
    np.testing.assert_allclose(found.field("pz"), true.field("pz"), atol=1e-6)


@pytest.mark.parametrize("solution", ["upper", "lower"])
def test_a_missing_pt_that_is_only_rounding_still_puts_the_w_on_its_mass_shell(solution):
    lepton = Particle(cartesian(np.array([50.0]), eta=0.3, phi=0.0, mass=0.0))
    met = Particle.transverse(np.array([1e-9]), np.array([2e-9]))
    found = NeutrinoChoice(solution, seed=0, w_mass=80.0).neutrino(lepton, met)
    assert (lepton + found).field("mass") == pytest.approx(80.0)


def test_without_a_solution_the_neutrino_takes_the_rapidity_of_the_lepton():
    lepton = Particle(cartesian(np.array([200.0]), eta=1.3, phi=0.0, mass=0.0))
    missing = Particle(cartesian(np.array([200.0]), eta=0.0, phi=0.43, mass=0.0))
    assert transverse_mass(lepton, missing) == pytest.approx(400 * np.sin(0.43 / 2))
    for side in (1, -1):
        assert neutrino(lepton, missing, side).field("eta") == pytest.approx(1.3)


@pytest.mark.parametrize("scale", [1, 10, 100])
def test_the_other_solution_mirrors_phi_w_up_to_terms_of_order_m_over_pt(scale, monkeypatch):
    monkeypatch.setattr(momenta, "BEAM_ENERGY", 7000 * scale)
    tolerance = 0.15 / scale
    latent = replace(LATENT, s=LATENT.s * scale**2, other_solution=np.ones(len(LATENT), bool))
    *leptons, true = particles(latent)
    other = neutrino(leptons[2], true, side=-delta_eta(true, leptons[2]))
    found, expected = angles.observables(*leptons, other, latent.charge), latent.observables()
    assert np.median(np.abs(np.sqrt(found["s"] / expected["s"]) - 1)) < tolerance
    for name in ("Theta", "theta_W", "phi_W", "theta_Z", "phi_Z"):
        assert np.median(gap(found[name], expected[name])) < tolerance


@given(st.floats(0.05, 3), st.floats(-3, 3))
def test_angles_refer_to_the_boost_of_the_pair_and_not_to_the_beam(tilt, turn):
    upright = particles(LATENT)
    tilted = [rotated(p, Rotation.from_euler("yz", [tilt, turn])) for p in upright]
    before, after = (angles.observables(*p, LATENT.charge) for p in (upright, tilted))
    pair_pz = sum(p.field("pz") for p in upright)
    np.testing.assert_allclose(after["pT_ZW"], np.abs(pair_pz) * np.sin(tilt), atol=1e-8)
    for name in ("Theta", "theta_W", "phi_W", "theta_Z", "phi_Z"):
        assert gap(before[name], after[name]).max() < 1e-7
