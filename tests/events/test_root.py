import numpy as np
import pytest
import uproot

from eftlearn import EftlearnError, EftlearnWarning, read_events
from tests.events import made
from tests.events.made_root import PT, RATIOS, TERMS, delphes, listed, nanoaod, particles, save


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


def test_delphes(tmp_path, write):
    path, card = delphes(tmp_path / "a", made.at_points(TERMS)), write(made.card(), "card")
    with pytest.raises(EftlearnError, match="states no cross section"):
        read_events(path, points=made.POINTS)
    sample = read_events(path, card=card, generation_point={}, normalisation="sum")
    made.assert_known(sample)
    np.testing.assert_allclose(sample.observables["met"], PT / 2)


def test_delphes_weights_in_other_units(tmp_path):
    with pytest.warns(EftlearnWarning, match="on another scale"):
        sample = read_events(delphes(tmp_path / "a", 1e4 * made.at_points(TERMS)), points=made.POINTS, cross_section=2)
    made.assert_known(sample)


def test_a_flat_tree_and_a_truncated_one(tmp_path, write):
    path = save(tmp_path / "a", mine={"pt": PT, "weights": listed(made.at_points(TERMS))})
    sample = read_events(path, points=made.POINTS)
    made.assert_known(sample)
    assert list(sample.observables) == ["pt"]
    with pytest.raises(EftlearnError, match=r"cut.root: .*truncated"):
        read_events(write(path.read_bytes()[:-500], "cut.root"), points=made.POINTS)


def test_a_flat_tree_with_energies_and_nothing_but_particles(tmp_path):
    path = save(tmp_path / "a", mine={"weight": TERMS[:, 0], "jet": particles(e=np.hypot(PT, 80))})
    np.testing.assert_allclose(read_events(path, observables=["jet[0].mass"]).observables["jet[0].mass"], 80)
    np.testing.assert_allclose(read_events(path).observables["pt_j1"], PT)


def test_nanogen(tmp_path):
    weights = {"genWeight": np.full(40, 2.0), "LHEWeight_originalXWGTUP": np.full(40, 2.0)}
    objects = {"GenJet": particles(mass=5, hadronFlavour=5), "GenDressedLepton": particles(pt=PT / 2, pdgId=-13)}
    names = ["jets[0].pt", "jets[0].btag", "muons[0].pt", "leptons[0].charge", "count(electrons)"]
    sample = read_events(
        save(tmp_path / "a", Events=weights | objects), observables=names, cross_section=2, sum_of_weights=80
    )
    np.testing.assert_allclose(list(sample.observables.values()), [PT, PT**0, PT / 2, PT**0, 0 * PT])
    assert sample.metadata["detector"] == "none"


def test_an_intact_file_is_not_called_corrupt(tmp_path, monkeypatch):
    path = save(tmp_path / "a", CollectionTree={"EventInfoAuxDyn.mcEventWeights": listed(PT)})
    with pytest.raises(EftlearnError, match=r"xAOD.*not supported"):
        read_events(path)

    def unknown(branch):
        if branch.name == "odd":
            raise uproot.interpretation.identify.UnknownInterpretation("none of the rules matched", "", "")
        return "double"

    monkeypatch.setattr(uproot.TBranch, "typename", property(unknown))
    path = save(path, mine={"pt": PT, "odd": PT, "weight": TERMS[:, 0]})
    assert list(read_events(path).observables) == ["pt"]
    monkeypatch.setattr(uproot.TBranch, "array", lambda *_, **__: uproot.dask(None, library="none"))
    with pytest.raises(EftlearnError, match="that uproot cannot read"):
        read_events(path)
