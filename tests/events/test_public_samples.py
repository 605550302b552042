"""Real generator output, with cross sections from an independent reader."""

import numpy as np
import pylhe
import pytest

from eftlearn import EftlearnError, read_events
from eftlearn.events.weights.madgraph.cards import read_card

pytestmark = pytest.mark.filterwarnings("ignore::eftlearn.EftlearnWarning")
MINER = {"dim6_2": 1, "dim6_5": -1}
VBF = {"cHbox": 1, "cHDD": -1, "cHW": 0.5, "cHB": -0.5, "cHWB": 1}


@pytest.mark.parametrize(
    ("pattern", "combine", "expected"),
    [
        ("vbfh-smeftsim/*.lhe.gz", "average", [({}, 3.328509), ({"cHW": 1}, 4.103592), (VBF, 4.262765)]),
        ("madminer-lhe/ratio_signal_0_*.gz", "average", [({}, 1.036800e-3), (MINER, 1.015922e-3)]),
        ("madminer-lhe/ratio_signal_1_*.gz", "average", [({}, 1.038807e-3), (MINER, 1.016890e-3)]),
        ("madminer-h5/lhe_training_data_0.h5", "average", [({}, 1.036800e-3)]),
        ("madminer-h5/lhe_data_training_1_shuffled.h5", "average", [({}, 1.037803e-3)]),
        ("madminer-h5/dummy_data.h5", "average", [({}, 1.005953e-3)]),
        ("madminer-h5/data_test.h5", "average", [({}, 4.654951e-6)]),
        ("dy-slices/*.lhe", "add", [({}, 0.0875802), ({"oblique_1": 1e-3}, 0.0857577)]),
        ("nlo/hj_fxfx.lhe.gz", "average", [({}, 64.37207)]),
    ],
)
def test_cross_sections(samples, pattern, combine, expected):
    sample = read_events(samples / pattern, combine)
    for point, value in expected:
        assert sample.cross_section(point) == pytest.approx(value, rel=1e-5)


def test_chbox_only_rescales(samples):
    sample = read_events(samples / "vbfh-smeftsim/smeftsim_VBFH-1.lhe.gz")
    np.testing.assert_allclose(sample.weights({"cHbox": 1}) / sample.weights(), 1 + 0.121248 + 0.003675, rtol=1e-5)


def test_a_linear_card_names_what_is_missing(samples):
    with pytest.raises(EftlearnError, match=r"in 22 coefficients: \w+\^2.* 14 weights equal the generation point"):
        read_events(samples / "dy1j-linear/dy1j.lhe.gz")
    assert len(read_events(samples / "dy1j-linear/dy1j.lhe.gz", order="linear").coefficients) == 22


def test_negative_fractions(samples):
    found = [np.mean(read_events(path).weights() < 0) for path in sorted((samples / "nlo").iterdir())]
    assert found == pytest.approx([0.198, 0.04, 0.17], abs=0.005)


def test_every_dialect_is_a_background(samples):
    for path in [*samples.glob("lhe-dialects/*.lhe*"), *samples.glob("nanoaod/*.root")]:
        sample = read_events(path)
        assert sample.coefficients == ()
        assert sample.cross_section() > 0
        assert path.name != "pr180.lhe" or len(sample) == 10


def test_a_set_up_file_has_no_events(samples):
    with pytest.raises(EftlearnError, match="without events"):
        read_events(samples / "madminer-h5/ratio_setup.h5")


def test_cards(samples):
    assert len(read_card(samples / "cards/eft2obs_zh_smeftsim3.dat")) == 105
    assert len(read_card(samples / "cards/topeft_TT01j2lCARef.dat")) == 355


def test_a_card_gives_what_the_header_gives(samples):
    path, card = (
        samples / f"madminer-lhe/ratio_signal_1_{end}" for end in ("unweighted_events.lhe.gz", "reweight_card.dat")
    )
    assert read_events(path, card=card).cross_section(MINER) == pytest.approx(1.016890e-3, rel=1e-5)


def test_momenta_agree_with_pylhe(samples):
    path = samples / "lhe-dialects/powheg-box-v2-Zj.lhe"
    expected = [[event.particles[-1].px, event.eventinfo.scale] for event in pylhe.LHEFile.fromfile(path).events]
    found = read_events(path, observables=["record[-1].px", "scale"]).observables
    np.testing.assert_array_equal(np.transpose(list(found.values())), expected)
