"""The four-momenta against tree-level Feynman diagrams, which know nothing of helicity frames."""

from dataclasses import replace

import numpy as np
import pytest
from eftlearn.zw import amplitudes, generator, momenta

METRIC = np.array([-1, -1, -1, 1])
SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], [[1, 0], [0, 1]]])
SIGMA_BAR = METRIC[:, None, None] * SIGMA


def dot(a, b):
    return METRIC @ (a * b)


def slash(p, matrices):
    return np.einsum("m,mn,mij->nij", METRIC, p, matrices)


def left_handed(p):
    return np.stack([-(p[0] - 1j * p[1]), p[3] + p[2]], axis=-1) / np.sqrt(p[3] + p[2])[:, None]


def current(fermion, antifermion):
    return np.einsum("ni,mij,nj->mn", left_handed(fermion).conj(), SIGMA_BAR, left_handed(antifermion))


def feynman(p, latent, g_phi):
    """|A|^2 of q qbar' -> Z W -> leptons from the t-, u- and s-channel diagrams, up to a constant."""
    q, cw = latent.charge, amplitudes.COS_W
    z = np.where(latent.right_handed, current(p["z_plus"], p["z_minus"]), current(p["z_minus"], p["z_plus"]))
    w = np.where(q > 0, current(p["neutrino"], p["lepton"]), current(p["lepton"], p["neutrino"]))
    shift = 1 + g_phi * 1e-6 * (2 * momenta.M_W / amplitudes.G) ** 2
    first, second = ((t * shift - (t + 1 / 6) * amplitudes.SIN2_W) / cw for t in (q / 2, -q / 2))
    triple = dot(z, w) * (p["z"] - p["w"]) + 2 * dot(p["w"], z) * w - 2 * dot(p["z"], w) * z
    chain = slash(q * cw * triple / (latent.s - momenta.M_W**2), SIGMA_BAR)
    for coupling, early, late, emitted in ((first, z, w, p["z"]), (second, w, z, p["w"])):
        k = p["quark"] - emitted
        chain += slash(late, SIGMA_BAR) @ slash(coupling * k / dot(k, k), SIGMA) @ slash(early, SIGMA_BAR)
    return np.abs(np.einsum("ni,nij,nj->n", left_handed(p["antiquark"]).conj(), chain, left_handed(p["quark"]))) ** 2


@pytest.fixture(scope="module")
def latent():
    return generator.draw_latent(2000, np.random.default_rng(0))


def test_particles_are_on_shell_and_conserve_momentum(latent):
    p = momenta.four_momenta(latent, np.random.default_rng(1))
    for name, momentum in p.items():
        mass = {"z": momenta.M_Z, "w": momenta.M_W}.get(name, 0)
        np.testing.assert_allclose(dot(momentum, momentum), mass**2, atol=1e-6)
    np.testing.assert_allclose(p["quark"] + p["antiquark"], p["z"] + p["w"], atol=1e-8)
    assert (p["antiquark"][3] < p["quark"][3]).all()
    assert p["quark"][3].max() < momenta.BEAM_ENERGY
    pt = np.hypot(*p["z"][:2]) / (np.sqrt(latent.s * (1 - latent.cos_theta**2)) / 2)
    assert 0.958 < pt.min() < pt.max() < 1


@pytest.mark.parametrize("g_phi", [0, 1e-3, -2e-3])
def test_at_high_energy_the_momenta_reproduce_the_feynman_diagrams(latent, g_phi):
    latent = replace(latent, s=np.full(len(latent), 1e4**2))
    p = momenta.four_momenta(latent, np.random.default_rng(1))
    # A rotation takes the beams off the axis where the spinors are singular.
    p = {name: momentum[[1, 2, 0, 3]] for name, momentum in p.items()}

    def spread(phase_z, phase_w):
        arguments = latent.charge, latent.s, latent.cos_theta, latent.cos_z, latent.cos_w, phase_z, phase_w
        ratio = feynman(p, latent, g_phi) / (amplitudes.squared_amplitude(*arguments) @ [1, g_phi, 0, g_phi**2, 0, 0])
        return np.quantile(ratio, 0.9) / np.quantile(ratio, 0.1)

    phase_z, phase_w = np.exp(1j * latent.phi_z), np.exp(1j * latent.phi_w)
    assert spread(phase_z, phase_w) < 1.15
    assert min(spread(phase_z, -phase_w), spread(phase_z, phase_w.conj())) > 1.3
