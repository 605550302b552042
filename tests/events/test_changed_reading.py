"""Replaced names, k-factors in observables, identities of events, and backgrounds from data."""

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, EventSample, read_events
from eftlearn.events.file_groups import Reading
from eftlearn.events.identified import Identified
from tests.events import made
from tests.events.made_root import PT, RATIOS, TERMS, delphes, listed, nanoaod, particles, save
from tests.events.test_hepmc import SM, hepmc

pytestmark = pytest.mark.filterwarnings("error::eftlearn.EftlearnWarning")
LEPTON = {"observables": {"pt": "leptons[0].pt", "px": "abs(leptons[0].px / cos(leptons[0].phi))"}}


@pytest.fixture
def table(write):
    return write(made.csv({**made.point_columns(), "pt_up": 1.1 * PT, "event": np.arange(40)}), "table.csv")


def identified(paths, **options):
    reading = Reading.of(paths, **options)
    return Identified.read(reading.groups[0], reading.selection)


class TestReplace:
    def test_a_column_is_replaced_before_the_cuts(self, table):
        sample = read_events(table, observables=["pt"], cuts=["pt > 60"], replace={"PT": "pt_up"})
        made.assert_known(sample, rows=1.1 * PT > 60)
        np.testing.assert_allclose(sample.observables["pt"], 1.1 * PT[1.1 * PT > 60])

    def test_two_names_can_swap(self, table):
        sample = read_events(table, observables=["pt", "pt_up"], replace={"pt": "pt_up", "pt_up": "pt"})
        np.testing.assert_allclose(sample.observables["pt"], 1.1 * sample.observables["pt_up"])

    @pytest.mark.parametrize("layout", ["nanoaod", "flat", "delphes"])
    def test_particles_are_built_from_the_new_branch(self, tmp_path, layout):
        path = tmp_path / "a.root"
        options = {"replace": {"Muon_pt": "1.1 * Muon_pt"}, "cross_section": 2}
        if layout == "nanoaod":
            nanoaod(path, LHEReweightingWeight=listed(RATIOS))
            options["points"] = made.POINTS
        elif layout == "flat":
            save(path, tree={"Muon": particles(charge=1), "weight": TERMS[:, 0].copy()})
        else:
            delphes(path, made.at_points(TERMS), cross_section=2.0)
            options = {"replace": {"Electron.PT": "1.1 * Electron.PT"}, "points": made.POINTS, "generation_point": {}}
        for values in read_events(path, **LEPTON, **options).observables.values():
            np.testing.assert_allclose(values, 1.1 * PT, rtol=1e-6)

    def test_collections_of_a_generator(self, write):
        for content in (made.lhe(), hepmc({"Weight": SM})):
            sample = read_events(write(content), observables=["count(jets)"], replace={"jets": "jets[jets.pt < 0]"})
            assert not sample.observables["count(jets)"].any()

    def test_added_files_inherit_it(self, table, write):
        other = write(made.csv({"pt": PT + 1, "weight": TERMS[:, 0]}), "other.csv")
        sample = read_events(table, add=other, observables=["pt"], replace={"pt": "2 * pt"})
        np.testing.assert_allclose(sample.observables["pt"], 2 * np.concatenate([PT, PT + 1]))

    @pytest.mark.parametrize(
        ("replace", "message"),
        [
            ({"ptt": "pt_up"}, "table.csv: has no ptt to replace. Use one of: pt"),
            ({"pt": "pt_upp"}, "replace.pt: The expression 'pt_upp' names 'pt_upp'"),
            ({"w[]": "2"}, "is a weight, which replace does not change"),
        ],
    )
    def test_faults(self, table, replace, message):
        with pytest.raises(EftlearnError, match=message):
            read_events(table, observables=["pt"], replace=replace)

    def test_a_value_of_another_kind_is_refused(self, write):
        with pytest.raises(EftlearnError, match="a list of particles for each event cannot be replaced by one number"):
            read_events(write(made.lhe()), observables=["count(jets)"], replace={"jets": 1})

    def test_a_name_that_nothing_uses_is_reported(self, table):
        with pytest.warns(EftlearnWarning, match="no observable or cut uses pt_up"):
            read_events(table, observables=["pt"], replace={"pt_up": "pt"})


def test_the_energy_scale_multiplies_the_same_smeared_momenta(write):
    path = write(made.lhe())
    detector = {"electrons": {"resolution": 0.1}, "muons": {"resolution": 0.1}, "jets": {}}
    nominal = read_events(path, detector=detector, **LEPTON)
    scaled = {name: {**response, "scale": 1.03} for name, response in detector.items()}
    shifted = read_events(path, detector=scaled, **LEPTON)
    np.testing.assert_allclose(shifted.observables["pt"], 1.03 * nominal.observables["pt"])


class TestKFactor:
    def test_it_multiplies_every_term_after_the_cross_section_is_set(self, table):
        options = {"observables": {"m": "2 * pt"}, "cuts": ["m > 100"], "cross_section": 4}
        sample = read_events(table, k_factor="1 + 0.1 * log(m / 500)", **options)
        k = 1 + 0.1 * np.log(2 * PT / 500)
        made.assert_known(sample, rows=PT > 50, factor=2 * k[PT > 50])

    def test_an_added_entry_has_its_own(self, table, write):
        other = write(made.csv({"pt": PT + 1, "weight": TERMS[:, 0]}), "other.csv")
        sample = read_events(table, add={"paths": other, "k_factor": "pt"}, observables=["pt"])
        assert sample.process_cross_sections() == pytest.approx({"signal": 2, "other": TERMS[:, 0] @ (PT + 1)})

    def test_it_must_be_sound_only_where_events_pass(self, table):
        read_events(table, observables=["pt"], k_factor="pt - 50", cuts=["pt > 50"])
        with pytest.raises(EftlearnError, match=rf"k_factor is -.* in event {np.argmax(PT < 50) + 1}\."):
            read_events(table, observables=["pt"], k_factor="pt - 50")


class TestIdentities:
    def test_positions_count_all_events_of_the_files(self, write):
        paths = [write(made.lhe(seed=seed), f"{seed}.lhe") for seed in (0, 1)]
        events = identified(paths, cuts=["pt > 60"], observables={"pt": "max(leptons.pt)"})
        every = read_events(paths, observables={"pt": "max(leptons.pt)"}).observables["pt"]
        np.testing.assert_array_equal(events.position, np.flatnonzero(every > 60))
        np.testing.assert_array_equal(events.file, events.position // 40)
        assert (events.number, events.n_before_cuts, list(events.sample.observables)) == (None, 80, ["pt"])

    def test_numbers_include_the_run_and_stay_with_their_events(self, write):
        columns = {**made.point_columns(), "eventNumber": 2**40 + np.arange(40) // 2, "run": np.arange(40) % 2}
        backwards = {name: values[::-1] for name, values in columns.items()}
        one, other = (identified(write(made.csv(c)), observables=["pt"]).number for c in (columns, backwards))
        assert len(set(one)) == 40
        np.testing.assert_array_equal(one, other[::-1])

    def test_hepmc_has_numbers(self, write):
        assert len(set(identified(write(hepmc({"Weight": SM})), **LEPTON).number)) == 40


class TestBackgroundsFromData:
    @pytest.fixture
    def entries(self, write):
        data = write(made.csv({"pt": PT + 1, "isolated": np.arange(40) % 2}), "data.csv")
        prompt = {"pt": PT + 2, "isolated": np.zeros(40), "weight": np.full(40, 1e-5), "weight_up": np.full(40, 2e-5)}
        shared = {"process": "fakes", "cuts": ["isolated == 0"], "k_factor": 0.5}
        return [
            {"paths": data, "data_luminosity": 10, **shared},
            {"paths": write(made.csv(prompt), "prompt.csv"), "subtract": True, **shared},
        ]

    def test_counts_less_simulation_in_their_own_region(self, table, entries, tmp_path):
        sample = read_events(table, add=entries, observables=["pt"], cuts=["event < 100"])
        expected_counts = 0.5 * (20 - 40 * 1e-5 * 10_000)
        assert 10_000 * sample.process_cross_sections()["fakes"] == pytest.approx(expected_counts)
        assert sample.metadata["from_data"] == {"fakes": 10}
        assert not sample.variations
        sample.save(tmp_path / "saved.h5")
        assert read_events(tmp_path / "saved.h5", cuts=["pt > 0"]).metadata["from_data"] == {"fakes": 10}
        assert EventSample.load(tmp_path / "saved.h5").metadata["from_data"] == {"fakes": 10}

    def test_files_of_data_add_up_and_need_no_weights(self, tmp_path):
        branches = {"luminosityBlock": np.ones(40), "nJet": np.zeros(40), "ff": np.linspace(0.1, 0.3, 40)}
        paths = [
            save(tmp_path / f"{k}.root", Events={**branches, "Muon": particles(pt=PT + k, charge=1)}) for k in (0, 1)
        ]
        sample = read_events(paths, data_luminosity=2, weight="ff", detector="lhc", **LEPTON)
        assert sample.cross_section() == pytest.approx(2 * 8 / 2000)

    @pytest.mark.parametrize(
        ("entry", "change", "message"),
        [
            (1, {"process": "other"}, "prompt.csv: is to be subtracted, but not from any data"),
            (1, {"subtract": False, "cuts": None}, "is simulated, but the process fakes comes from data"),
            (1, {"k_factor": 50}, "more is subtracted from the data of fakes"),
            (0, {"cross_section": 1}, "cross_section is for simulated events"),
        ],
    )
    def test_faults(self, table, entries, entry, change, message):
        entries[entry] = {key: value for key, value in (entries[entry] | change).items() if value is not None}
        with pytest.raises(EftlearnError, match=message):
            read_events(table, add=entries, observables=["pt"])
