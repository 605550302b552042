from dataclasses import replace

import numpy as np
import pytest
import vector
from eftlearn.zw import angles, generator, momenta
from hypothesis import given
from hypothesis import strategies as st

LATENT = generator.draw_latent(500, np.random.default_rng(0))


def particles(latent):
    p = momenta.four_momenta(latent, np.random.default_rng(1))
    names = ("z_plus", "z_minus", "lepton", "neutrino")
    return [vector.array(dict(zip(("px", "py", "pz", "E"), p[name], strict=True))) for name in names]


def gap(one, other):
    return np.abs(np.angle(np.exp(1j * (one - other))))


def test_both_solutions_are_on_the_mass_shell_and_one_is_true():
    *_, lepton, true = particles(LATENT)
    for upper in (True, False):
        assert (lepton + angles.neutrino(lepton, true, upper)).mass == pytest.approx(momenta.M_W)
    np.testing.assert_allclose(angles.neutrino(lepton, true, true.eta > lepton.eta).pz, true.pz, atol=1e-6)


def test_without_a_solution_the_neutrino_takes_the_rapidity_of_the_lepton():
    lepton = vector.array({"pt": [200.0], "eta": [1.3], "phi": [0.0], "mass": [0.0]})
    missing = vector.array({"pt": [200.0], "phi": [0.43]})
    assert angles.transverse_mass(lepton, missing) == pytest.approx(np.sqrt(8e4 * (1 - np.cos(0.43))))
    for upper in (True, False):
        assert angles.neutrino(lepton, missing, upper).eta == pytest.approx(1.3)


@pytest.mark.parametrize("scale", [1, 10, 100])
def test_the_other_solution_mirrors_phi_w_up_to_terms_of_order_m_over_pt(scale, monkeypatch):
    monkeypatch.setattr(momenta, "BEAM_ENERGY", 7000 * scale)
    tolerance = 0.15 / scale
    latent = replace(LATENT, s=LATENT.s * scale**2, other_solution=np.ones(len(LATENT), bool))
    *leptons, true = particles(latent)
    other = angles.neutrino(leptons[2], true, true.eta < leptons[2].eta)
    found, expected = angles.observables(*leptons, other, latent.charge), latent.observables()
    assert np.median(np.abs(np.sqrt(found["s"] / expected["s"]) - 1)) < tolerance
    for name in ("Theta", "theta_W", "phi_W", "theta_Z", "phi_Z"):
        assert np.median(gap(found[name], expected[name])) < tolerance


@given(st.floats(0.05, 3), st.floats(-3, 3))
def test_angles_refer_to_the_boost_of_the_pair_and_not_to_the_beam(tilt, turn):
    upright = particles(LATENT)
    tilted = [p.rotateY(tilt).rotateZ(turn) for p in upright]
    before, after = (angles.observables(*p, LATENT.charge) for p in (upright, tilted))
    np.testing.assert_allclose(after["pT_ZW"], np.abs(sum(p.pz for p in upright)) * np.sin(tilt), atol=1e-8)
    for name in ("Theta", "theta_W", "phi_W", "theta_Z", "phi_Z"):
        assert gap(before[name], after[name]).max() < 1e-7
