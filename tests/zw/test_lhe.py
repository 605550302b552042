import gzip

import awkward as ak
import numpy as np
import pylhe
import pytest
from eftlearn.zw.reconstruction import reconstruct

from eftlearn import EftlearnError, zw
from eftlearn.problems.zw.lhe import POINTS

N = 1000
ANGLES = ("Theta", "theta_W", "phi_W", "theta_Z", "phi_Z")


def read(path):
    """The stable particles and the weights, through pylhe."""
    events = list(pylhe.LHEFile.fromfile(path).events)
    particles = [
        [{"pdg": p.id, "px": p.px, "py": p.py, "pz": p.pz, "E": p.e} for p in event.particles if p.status == 1]
        for event in events
    ]
    return ak.Array(particles), np.array([[event.weights[name] for name in POINTS] for event in events])


def deviation(found, generated):
    """The largest difference in any observable of each event, with phi_W and pi - phi_W counted as equal."""
    gaps = {name: np.abs(np.angle(np.exp(1j * (found[name] - generated[name])))) for name in ANGLES}
    mirrored = np.abs(np.angle(-np.exp(1j * (found["phi_W"] + generated["phi_W"]))))
    gaps["phi_W"] = np.minimum(gaps["phi_W"], mirrored)
    return np.max(
        [*gaps.values(), np.abs(found["s"] / generated["s"] - 1), np.abs(found["Q"] - generated["Q"])], axis=0
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("lhe") / "zw.lhe"
    zw.write_lhe(path, N, seed=5, stream=2)
    return *read(path), zw.generate(N, seed=5, stream=2)


def test_weights_are_the_generated_ones_to_eight_digits(written):
    _, weights, sample = written
    np.testing.assert_allclose(weights / N, sample.terms @ sample.basis.monomials(np.array([*POINTS.values()])).T, 6e-8)


def test_one_neutrino_solution_returns_the_generated_observables(written):
    particles, _, sample = written
    upper, lower = (reconstruct(particles, cuts=False, radius=0, solution=side)[0] for side in ("upper", "lower"))
    best = np.minimum(deviation(upper, sample.observables), deviation(lower, sample.observables))
    assert np.median(best) < 1e-8
    assert best.max() < 1e-5
    assert upper["pT_ZW"].max() < 1e-9
    assert [upper["l_Z"].mean(), upper["l_W"].mean()] == pytest.approx([0.5, 0.5], abs=0.05)


def test_with_a_light_w_both_solutions_do(tmp_path):
    zw.write_lhe(tmp_path / "light.lhe", 300, w_mass=0.1)
    found, _ = reconstruct(read(tmp_path / "light.lhe")[0], cuts=False, radius=0, w_mass=0.1)
    assert np.quantile(deviation(found, zw.generate(300).observables), 0.9) < 2e-3


def test_the_papers_cuts_keep_two_thirds(written):
    assert reconstruct(written[0])[1].mean() == pytest.approx(0.66, abs=0.05)


def test_compression_and_size_do_not_change_the_events(tmp_path):
    zw.write_lhe(tmp_path / "a.lhe", 3)
    zw.write_lhe(tmp_path / "b.lhe.gz", 5)
    few, more = (tmp_path / "a.lhe").read_text(), gzip.decompress((tmp_path / "b.lhe.gz").read_bytes()).decode()
    assert few[few.index("<event>") : few.rindex("</event>")] in more


@pytest.mark.parametrize("arguments", [{"n_events": 0}, {"n_events": 5, "w_mass": 0}])
def test_a_bad_request_leaves_an_earlier_file_alone(tmp_path, arguments):
    (path := tmp_path / "a.lhe").write_text("earlier")
    with pytest.raises(EftlearnError):
        zw.write_lhe(path, **arguments)
    assert path.read_text() == "earlier"
