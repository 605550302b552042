"""Real generator output, with cross sections from an independent reader."""

from functools import cache, partial

import numpy as np
import pylhe
import pytest
import uproot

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
    sample = read_events(samples / pattern, combine, observables=None if pattern.endswith("h5") else ["record[-1].px"])
    for point, value in expected:
        assert sample.cross_section(point) == pytest.approx(value, rel=1e-5)


G_PHI = {"combinations": {"G_phi": {"cpq3i": 1, "cpqMi": -1}}}


@pytest.mark.parametrize(
    ("name", "options", "sm", "warning"),
    [
        ("helicity_summed", {}, 0.1945924, None),
        ("per_helicity", {}, 0.1945924, "per helicity"),
        ("away", {}, 0.15401242, None),
        ("other_block", {}, 0.695007, "cwtil = 0.5"),
        ("stock_restriction", {}, 0.0992532, "no parameter cWtil"),
        ("mlm", {}, 25224.789, "not yet showered"),
        ("madspin", {}, 0.00071454, "decay angles"),
        ("nlo", G_PHI, 12.993665, "not the SM"),
        ("smeftatnlo_lo", G_PHI, 1.784977e-4, None),
        ("scan", {}, 0.1945924, "per helicity"),
        ("single_terms", {}, 0.1945924, "per helicity"),
        ("bias", {}, 125.55516, None),
        ("auto_width", {}, 121.96113, "also change wz"),
        ("reweighted_twice", {}, 0.09381698, "per helicity"),
    ],
)
def test_madgraphs_own_figures(samples, name, options, sm, warning):
    sample = read_events(samples / f"madgraph/{name}.lhe.gz", observables=["scale"], **options)
    assert sample.cross_section() == pytest.approx(sm, rel=1e-5)
    assert warning in " ".join(sample.metadata["warnings"]) if warning else not sample.metadata["warnings"]
    assert name == "nlo" or sample.weights().min() > 0


def test_chbox_only_rescales(samples):
    sample = read_events(samples / "vbfh-smeftsim/smeftsim_VBFH-1.lhe.gz")
    np.testing.assert_allclose(sample.weights({"cHbox": 1}) / sample.weights(), 1 + 0.121248 + 0.003675, rtol=1e-5)


def test_a_linear_card_names_what_is_missing(samples):
    with pytest.raises(EftlearnError, match=r"in 22 coefficients: \w+\^2.* 14 weights equal the generation point"):
        read_events(samples / "dy1j-linear/dy1j.lhe.gz", observables=["scale"])
    assert (
        len(read_events(samples / "dy1j-linear/dy1j.lhe.gz", order="linear", observables=["scale"]).coefficients) == 22
    )


def test_negative_fractions(samples):
    found = [
        np.mean(read_events(path, observables=["scale"]).weights() < 0) for path in sorted((samples / "nlo").iterdir())
    ]
    assert found == pytest.approx([0.198, 0.04, 0.17], abs=0.005)


def test_every_dialect_is_a_background(samples, monkeypatch):
    # uproot takes long over a thousand branches, so the peek and the reading share one opening.
    opened = cache(partial(uproot.open, array_cache=None))
    monkeypatch.setattr(uproot, "open", lambda paths, **_: opened(*paths))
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
    assert read_events(path, card=card, observables=["scale"]).cross_section(MINER) == pytest.approx(
        1.016890e-3, rel=1e-5
    )


def test_momenta_agree_with_pylhe(samples):
    path = samples / "lhe-dialects/powheg-box-v2-Zj.lhe"
    expected = [[event.particles[-1].px, event.eventinfo.scale] for event in pylhe.LHEFile.fromfile(path).events]
    found = read_events(path, observables=["record[-1].px", "scale"]).observables
    np.testing.assert_array_equal(np.transpose(list(found.values())), expected)
