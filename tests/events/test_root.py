import awkward as ak
import numpy as np
import pytest
import uproot

from eftlearn import EftlearnError, EftlearnWarning, read_events
from tests.events import made

PT, TERMS = made.truth()
RATIOS = made.at_points(TERMS) / TERMS[:, :1]


def listed(array):
    return ak.from_regular(ak.Array(np.asarray(array).reshape(40, -1)))


def save(path, **trees):
    with uproot.recreate(path) as file:
        for name, branches in trees.items():
            file.mktree(name, {key: ak.Array(values).type.content for key, values in branches.items()}).extend(branches)
    return path


def nanoaod(path, generated=40, **more):
    muons = {"pt": PT, "eta": 0 * PT, "phi": 0 * PT + 1, "mass": 0 * PT, "charge": 0 * PT + 1}
    events = {"genWeight": np.full(40, 7.0), "LHEWeight_originalXWGTUP": np.full(40, 2.0), **more}
    events["Muon"] = ak.zip({name: listed(values) for name, values in muons.items()})
    return save(
        path, Events=events, Runs={"genEventCount": np.array([generated]), "genEventSumw": np.array([7.0 * generated])}
    )


@pytest.mark.filterwarnings("ignore:.*states no cross section")
class TestNanoAod:
    def test_the_unnamed_array_needs_points(self, tmp_path):
        path = nanoaod(tmp_path / "a", LHEReweightingWeight=listed(RATIOS))
        with pytest.raises(EftlearnError, match="7 reweighting weights"):
            read_events(path)
        sample = read_events(path, points=made.POINTS)
        made.assert_known(sample)
        np.testing.assert_allclose(sample.observables["pt_l1"], PT)

    def test_a_lost_first_entry_is_not_shifted_in_silence(self, tmp_path):
        path = nanoaod(tmp_path / "a", LHEReweightingWeight=listed(RATIOS[:, 1:]))
        with pytest.raises(EftlearnError, match=r"6 weights, but .* 7 points.*offset"):
            read_events(path, points=made.POINTS)
        made.assert_known(read_events(path, points=made.POINTS, offset=-1, generation_point={}))

    def test_labels_that_spell_their_points(self, tmp_path):
        labels = ["sm", "cW_1", "cW_m1", "cB_2", "cB_m2p0", "cW_1_cB_2", "cW_m0p5_cB_1"]
        branches = {f"LHEWeight_{label}": ratio for label, ratio in zip(labels, RATIOS.T.copy(), strict=True)}
        made.assert_known(read_events(nanoaod(tmp_path / "a", **branches)))

    def test_fit_coefficients_with_packed_names(self, tmp_path):
        codes = [int.from_bytes(part, "big") for part in (b"cW", b"cBlo", b"-ng")]
        stored = 40 * TERMS[:, [0, 1, 3, 2, 4, 5]]
        path = nanoaod(tmp_path / "a", EFTfitCoefficients=listed(stored), WCnames=listed(np.tile(np.int32(codes), 40)))
        made.assert_known(read_events(path, rename={"cBlong": "cB"}))

    def test_a_skim_is_normalised_by_the_runs_tree(self, tmp_path):
        path = nanoaod(tmp_path / "a", generated=160, LHEReweightingWeight=listed(RATIOS))
        made.assert_known(read_events(path, points=made.POINTS), factor=1 / 4)
        made.assert_known(read_events(path, points=made.POINTS, cross_section=8))
        made.assert_known(read_events(path, points=made.POINTS, cross_section=2, sum_of_weights=7 * 80), factor=1 / 2)


def delphes(path, weights):
    electrons = {"PT": PT, "Eta": 0 * PT, "Phi": 0 * PT, "Charge": 0 * PT - 1}
    branches = {f"Electron.{name}": listed(values) for name, values in electrons.items()}
    branches |= {
        "MissingET.MET": listed(PT / 2),
        "MissingET.Phi": listed(0 * PT + 2),
        "MissingET.Eta": listed(PT / 100),
    }
    return save(path, Delphes={**branches, "Event.Weight": listed(TERMS[:, 0]), "Weight.Weight": listed(weights)})


def test_delphes(tmp_path, write):
    path, card = delphes(tmp_path / "a", made.at_points(TERMS)), write(made.card(), "card")
    with pytest.raises(EftlearnError, match="states no cross section"):
        read_events(path, points=made.POINTS)
    sample = read_events(path, card=card, generation_point={}, normalisation="sum")
    made.assert_known(sample)
    np.testing.assert_allclose(sample.observables["met"], PT / 2)


def test_delphes_weights_in_other_units(tmp_path):
    with pytest.warns(EftlearnWarning, match="other units"):
        sample = read_events(delphes(tmp_path / "a", 1e4 * made.at_points(TERMS)), points=made.POINTS, cross_section=2)
    made.assert_known(sample)


def test_a_flat_tree_and_a_truncated_one(tmp_path, write):
    path = save(tmp_path / "a", mine={"pt": PT, "weights": listed(made.at_points(TERMS))})
    sample = read_events(path, points=made.POINTS)
    made.assert_known(sample)
    assert list(sample.observables) == ["pt"]
    with pytest.raises(EftlearnError, match=r"cut.root: .*truncated"):
        read_events(write(path.read_bytes()[:-500], "cut.root"), points=made.POINTS)
