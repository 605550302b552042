"""Angles and candidates in expressions, against `vector` and closed forms."""

import numpy as np
import pytest

from eftlearn import EftlearnError
from tests.observables import toys


def values(folder, particles, **observables):
    return toys.read(folder, particles, observables=observables, missing=-9).observables


def test_collins_soper_angles_of_a_pair_with_pt(tmp_path):
    particles = toys.events((400, (toys.Z, -11, 11), 21))
    a, b = (p for _, p in particles[:2])
    q, pair = a + b, "by_charge(leptons)[0], by_charge(leptons)[1]"
    found = values(
        tmp_path, particles, cos=f"cos_theta_cs({pair})", fixed=f"cos_theta_cs({pair}, 1)", phi=f"phi_cs({pair})"
    )
    cos = 2 * (a.pz * b.E - a.E * b.pz) / (q.mass * np.hypot(q.mass, q.pt))
    np.testing.assert_allclose(found["fixed"], cos, atol=1e-7)
    np.testing.assert_allclose(found["cos"], cos * np.sign(q.pz), atol=1e-7)
    along, across = (a - b).pt * np.cos((a - b).phi - q.phi), (a - b).pt * np.sin((a - b).phi - q.phi)
    phi = np.arctan2(np.sign(q.pz) * across * np.hypot(q.mass, q.pt) / q.mass, along)
    np.testing.assert_allclose(found["phi"], phi, atol=1e-6)


def test_a_pair_without_pt_has_no_azimuth(tmp_path):
    assert set(values(tmp_path, toys.events((toys.Z, -11, 11)), phi="phi_cs(leptons[0], leptons[1])")["phi"]) == {-9}


def test_the_angle_between_decay_planes_and_the_triple_product(tmp_path):
    particles = toys.events(toys.FOUR_LEPTONS)
    four = [f"by_charge({name})[{i}]" for name in ("electrons", "muons") for i in (1, 0)]
    found = values(
        tmp_path, particles, phi=f"plane_angle({', '.join(four)})", odd=f"triple_product({', '.join(four[:3])})"
    )
    a, b, c, d = (p for _, p in particles)
    np.testing.assert_allclose(
        found["odd"], a.to_Vector3D().dot(b.to_Vector3D().cross(c.to_Vector3D())) / (a.p * b.p * c.p), atol=1e-9
    )
    first, second, third = (p.boostCM_of_p4(a + b + c + d).to_Vector3D() for p in (a, b, c))
    axis = (first + second).unit()
    one, other = (p.cross(axis).unit() for p in (first, third))
    np.testing.assert_allclose(np.cos(found["phi"]), one.dot(other), atol=1e-6)
    np.testing.assert_allclose(np.sin(found["phi"]), other.cross(one).dot(axis), atol=1e-6)


def test_one_neutrino_solution_is_the_true_one(tmp_path):
    particles = toys.events(toys.W_PHOTON)
    lepton, true = (p for _, p in particles[:2])
    found = values(tmp_path, particles, up="neutrino(leptons[0], met, 1).pz", down="neutrino(leptons[0], met, -1).pz")
    np.testing.assert_allclose(np.where(true.eta > lepton.eta, found["up"], found["down"]), true.pz, atol=1e-3)


def test_a_pair_of_leptons_has_one_flavour_and_opposite_charges(tmp_path):
    """Even where another pair is nearer the mass."""
    particles = toys.events((300, (60, 11, -11), (toys.Z, -11, 13)))
    found = values(
        tmp_path,
        particles[:2] + particles[3:],
        mass="sum(pair(leptons, 91)).mass",
        first="pair(leptons, 91)[0].pdg",
        left="without(leptons, pair(leptons, 91))[0].pdg",
        none="count(pair(muons, 91)) + count(pair(jets, 91))",
    )
    for name, expected in {"mass": 60, "first": -11, "left": 13, "none": 0}.items():
        np.testing.assert_allclose(found[name], expected, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "pair(met, 91)",
        "without(jets, 1)",
        "decay_phi(leptons, met, met)",
        "total()",
        "where(1, jets, 2)",
        "by_charge(1)",
    ],
)
def test_wrong_arguments_are_explained(tmp_path, text):
    with pytest.raises(EftlearnError, match=r"toys.lhe: The expression .* cannot be evaluated"):
        values(tmp_path, toys.events(toys.WW, 5), x=text)
