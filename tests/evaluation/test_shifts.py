"""Which shifted events fill the templates, and with what weights. No network is needed for that."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.energy_scale import CUT, SCALE, columns, write
from eftlearn import EftlearnError, EftlearnWarning, EventSample, read_events
from eftlearn.common.config import parse
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.request import open_trained
from eftlearn.evaluation.samples import Samples, samples_of
from eftlearn.evaluation.shifts import matching
from eftlearn.evaluation.shifts.readers import reader_with_network, reader_without_network
from eftlearn.evaluation.shifts.together import shifts_by_channel
from eftlearn.runs import sources
from eftlearn.runs.scoring import ALL_ROWS, FoldEvents, folds_of

pytestmark = pytest.mark.filterwarnings("error::eftlearn.EftlearnWarning")
N = 4000
UP = np.exp(SCALE)
SIZES = ("folds", "n_train", "n_test", "n_validation")
READING = {"observables": ["x", "m"], "cuts": [f"x > {CUT}"]}
REPLACED = {"replace": {"x": f"x * {UP}", "m": f"m * {UP}"}}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seed, nu in (("nominal", 0, 0), ("up", 0, 1), ("other", 1, 1)):
        write(f"{name}.npz", columns(N, seed, nu))
    write("top.npz", background(5))
    write("top_up.npz", background(5, 1))


def background(seed, nu=0):
    """Equal weights, so that nothing but its number or position identifies an event."""
    table = columns(N, seed, nu)
    return {"x": table["x"], "m": table["m"], "weight": table["w[sm]"]}


def rows(table, which):
    return {name: values[which] for name, values in table.items()}


def run(paths="nominal.npz", **data):
    """The samples of a run, divided and stored as training does."""
    reading = {"paths": paths, **READING, **{key: data.pop(key) for key in list(data) if key not in SIZES}}
    config = {"source": "files", **reading, **data}
    sources.open_data(config).stored().save(sources.EVENTS_FILE)
    dataset = sources.reopen_data(config, Path())
    return Samples(dataset.test(), folds_of(dataset), reading, reading)


def channel(samples, learned=False, **systematics):
    return SimpleNamespace(
        systematics=parse(Systematics, systematics),
        events=samples.test,
        shares_main_network=False,
        shift_reader=lambda: reader_with_network(samples, ["x", "m"] if learned else None, False),
    )


def shift(samples, up, learned=False, independent=False, **systematics):
    settings = {"shifts": {"jes": {"up": up, "independent": independent}}, **systematics}
    return shifts_by_channel({"main": channel(samples, learned, **settings)})["main"]["jes"]


def assert_follows(samples, side, factor=UP):
    """Every test event has its copy, with its own weights and in its own fold, and no other known event has one."""
    test = samples.test
    is_copy = side.nominal_rows >= 0
    np.testing.assert_array_equal(np.sort(side.nominal_rows[is_copy]), np.arange(len(test)))
    m = side.events.observables["m"] / factor
    np.testing.assert_allclose(m[is_copy], test.observables["m"][side.nominal_rows[is_copy]])
    np.testing.assert_allclose(side.events.terms[is_copy], test.terms[side.nominal_rows[is_copy]], atol=1e-12)
    for number, fold in enumerate(samples.folds):
        for seen in (fold.train, fold.validation):
            assert not np.isclose(m[side.fold == number, None], seen.observables["m"], rtol=1e-12, atol=0).any()


class TestFollowing:
    @pytest.mark.parametrize("up", ["up.npz", REPLACED])
    @pytest.mark.parametrize("division", [{}, {"folds": 3}, {"n_train": 500, "n_test": 700}])
    def test_copies_follow_their_events_and_newcomers_count_in_full(self, up, division, monkeypatch):
        monkeypatch.setattr(sources, "_STORED_TRAINING_EVENTS", 300)
        samples = run(**division)
        side = shift(samples, up, learned=True).sides[1]
        assert_follows(samples, side)
        assert side.events.cross_section() == pytest.approx(read_events("up.npz", **READING).cross_section())
        assert (side.events.observables["x"][side.nominal_rows < 0] < CUT * UP).all()

    def test_each_process_keeps_the_factors_of_its_uneven_weights(self):
        uneven = np.random.default_rng(0).exponential(1e-3, N)
        for name, nu in (("top", 0), ("top_up", 1)):
            write(f"{name}.npz", background(5, nu) | {"weight": uneven})
        samples = run(add=["top.npz"])
        side = shift(samples, {"paths": "up.npz", "add": ["top_up.npz"]}).sides[1]
        assert_follows(samples, side)
        np.testing.assert_array_equal(
            side.process[side.nominal_rows >= 0], samples.test.process[side.nominal_rows[side.nominal_rows >= 0]]
        )

    def test_event_numbers_match_skims_in_any_order(self):
        for name, nu in (("top", 0), ("top_up", 1)):
            table = background(5, nu) | {"event": np.arange(N)}
            write(f"{name}.npz", rows(table, np.random.default_rng(nu).permutation(np.flatnonzero(table["x"] > 0.3))))
        samples = run("top.npz")
        assert_follows(samples, shift(samples, "top_up.npz").sides[1])

    def test_eft_weights_match_a_finished_sample(self):
        samples = run()
        assert_follows(samples, shift(samples, read_events("up.npz", **READING)).sides[1])

    def test_events_with_the_same_observables_are_told_apart_by_their_weights(self):
        write("nominal.npz", columns(N, 0) | {"sign": np.arange(N) % 2})
        samples = run(observables=["sign"], cuts=None)
        side = shift(samples, {"observables": {"sign": "x"}}).sides[1]
        linear_over_sm = side.events.terms[:, 1] / side.events.terms[:, 0]
        np.testing.assert_allclose(linear_over_sm, 2 * side.events.observables["sign"], atol=1e-9)
        np.testing.assert_allclose(side.events.terms, samples.test.terms[side.nominal_rows])

    @pytest.mark.parametrize("name", ["v1/joint", "v2/run", "v2/folds"])
    @pytest.mark.filterwarnings("ignore::eftlearn.EftlearnWarning")
    def test_runs_of_earlier_releases(self, name, monkeypatch):
        fixture = Path(__file__).parents[1] / "fixtures" / name
        monkeypatch.chdir(shutil.copytree(fixture.parent, "copy"))
        samples = samples_of(open_trained(fixture.name, False), None, None, None)
        observable = next(iter(samples.test.observables))
        side = shift(samples, {"replace": {observable: f"{observable} * 1.0000001"}}).sides[1]
        np.testing.assert_array_equal(np.sort(side.nominal_rows), np.arange(len(samples.test)))
        np.testing.assert_allclose(side.events.terms, samples.test.quiet_terms()[side.nominal_rows], atol=1e-12)

    @given(st.lists(st.integers(0, 5)), st.lists(st.integers(0, 5)))
    def test_equal_keys_pair_off(self, keys, known):
        found = matching.rows_in(np.array(keys, int), np.array(known, int))
        paired = found[found >= 0]
        assert len(set(paired)) == len(paired) == sum(min(keys.count(k), known.count(k)) for k in set(keys))
        assert [known[row] for row in paired] == [key for key, row in zip(keys, found, strict=True) if row >= 0]


class TestWhatCannotBeMatched:
    @pytest.mark.parametrize("equally_many", [False, True])
    def test_separate_skims_are_refused(self, equally_many):
        for name, nu in (("top", 0), ("top_up", 1)):
            table = background(5, nu)
            write(f"{name}.npz", rows(table, np.flatnonzero(table["x"] > 0.45)[: 2400 if equally_many else N]))
        with pytest.raises(EftlearnError, match=r"jes.up: top_up.npz: holds copies .* skimmed by itself"):
            shift(run("top.npz"), "top_up.npz")

    def test_shuffled_copies_are_known_by_an_unchanged_observable(self):
        table = background(5) | {"x": background(5, 1)["x"]}
        write("top_up.npz", rows(table, np.random.default_rng(0).permutation(N)))
        with pytest.raises(EftlearnError, match="holds copies"):
            shift(run("top.npz"), "top_up.npz", independent=True)

    def test_equal_event_numbers_do_not_make_copies(self):
        write("nominal.npz", columns(N, 0) | {"event": np.arange(N)})
        write("other.npz", columns(N, 1, 1) | {"event": np.arange(N)})
        with pytest.warns(EftlearnWarning, match="jes.up: other.npz: .* taken to be an independent sample"):
            side = shift(run(), "other.npz").sides[1]
        assert (side.nominal_rows < 0).all()
        assert len(side.events) == len(read_events("other.npz", **READING))

    def test_half_of_an_independent_sample_is_left_to_teach(self):
        side = shift(run(), "other.npz", learned=True, independent=True).sides[1]
        whole = read_events("other.npz", **READING)
        assert len(side.events) == pytest.approx(len(whole) / 2, rel=0.1)
        assert side.events.cross_section() == pytest.approx(whole.cross_section())

    @pytest.mark.parametrize("knows_training", [False, True])
    def test_copies_of_training_events_are_refused_beside_other_test_events(self, knows_training):
        train, test = read_events("nominal.npz", observables=["x", "m"]).split([N // 2, N // 2])
        samples = Samples(test, [FoldEvents(train, train, ALL_ROWS)] * knows_training, test, train)
        with pytest.raises(EftlearnError, match="holds copies of more than the test events"):
            shift(samples, read_events("up.npz", observables=["x", "m"]))

    def test_changed_nominal_files_are_refused(self):
        samples = run()
        write("nominal.npz", columns(N, 7))
        with pytest.raises(EftlearnError, match="test events of signal are not among its events"):
            shift(samples, REPLACED)
        Path("nominal.npz").unlink()
        with pytest.raises(EftlearnError, match=r"Shifts need the nominal files again, .* nominal.npz"):
            shift(samples, REPLACED)


class TestProcesses:
    def test_replace_moves_every_simulated_process(self):
        write("data.npz", rows(background(9), slice(500)))
        found = shift(run(add=["top.npz", {"paths": "data.npz", "data_luminosity": 1e-3}]), REPLACED)
        assert found.processes == ["signal", "top"]

    def test_paths_move_the_main_files_and_say_so(self):
        samples = run(add=["top.npz"])
        with pytest.warns(EftlearnWarning, match="gives nothing in place of top.npz"):
            assert shift(samples, "up.npz").processes == ["signal"]
        assert shift(samples, "up.npz", processes={"top": {"shifts": {"jes": None}}}).processes == ["signal"]

    def test_a_process_has_its_own_entry_of_the_same_nuisance(self):
        """It gives only the other side, so each is mirrored where it is lacking."""
        samples = run(add=["top.npz"])
        found = shift(samples, "up.npz", processes={"top": {"shifts": {"jes": {"down": "top_up.npz"}}}})
        nominal = samples.test.process_cross_sections()
        shifted = read_events("up.npz", add="top_up.npz", **READING).process_cross_sections().values()
        change = np.subtract(list(shifted), list(nominal.values())) * [1, -1]
        for nu, side in found.sides.items():
            totals = np.bincount(side.process, side.events.weights())
            np.testing.assert_allclose(totals, list(nominal.values()) + nu * change)

    def test_a_sample_with_all_processes_replaces_each_once(self):
        samples = run(add=["top.npz"], cuts=None)
        whole = read_events("up.npz", add={"paths": "top_up.npz", "process": "top"}, observables=["x", "m"])
        assert_follows(samples, shift(samples, whole).sides[1])
        with pytest.raises(EftlearnError, match="gives the process top twice"):
            shift(samples, {"paths": whole, "add": ["top_up.npz"]})

    def test_one_process_of_an_event_file_that_holds_several(self):
        read_events("nominal.npz", add="top.npz", observables=["x", "m"]).save("both.h5")
        samples = run("both.h5", cuts=None)
        for up in (REPLACED, "top_up.npz"):
            found = shift(samples, REPLACED, shifts=None, processes={"top": {"shifts": {"jes": {"up": up}}}})
            assert found.processes == ["top"]
            side = found.sides[1]
            np.testing.assert_allclose(
                side.events.observables["x"], UP * samples.test.observables["x"][side.nominal_rows]
            )
            assert side.events.cross_section() == pytest.approx(samples.test.process_cross_sections()["top"])

    def test_another_tree_is_read_from_every_file(self):
        for name, seed in (("a", 5), ("b", 6)):
            with uproot.recreate(f"{name}.root") as file:
                for tree, nu in (("nominal", 0), ("jes", 1)):
                    table = background(seed, nu) | {"eventNumber": np.arange(N)}
                    skim = rows(table, table["x"] > 0.3)
                    file.mktree(tree, {key: values.dtype for key, values in skim.items()}).extend(skim)
        samples = run("a.root", tree="nominal", add={"paths": "b.root", "tree": "nominal"})
        assert_follows(samples, shift(samples, {"tree": "jes"}).sides[1])

    def test_inherited_files_are_refused_for_other_nominal_ones(self):
        settings = {"shifts": {"jes": {"up": "up.npz"}}}

        def control(paths):
            reading = {"paths": paths, "observables": ["x"], "cuts": [f"x <= {CUT}"]}
            events = read_events(**reading)
            region = channel(SimpleNamespace(test=events), **settings)
            region.shift_reader = lambda: reader_without_network(reading, events, False)
            return region

        main = channel(run(), **settings)
        found = shifts_by_channel({"main": main, "low": control("nominal.npz")})
        total = sum(own["jes"].sides[1].events.cross_section() for own in found.values())
        assert total == pytest.approx(columns(N, 0)["w[sm]"].sum())  # what leaves one channel enters the other
        with pytest.raises(EftlearnError, match=r"channels.top: .* stand for those of the channel main"):
            shifts_by_channel({"main": main, "top": control("top.npz")})


class TestCrossChecks:
    @pytest.mark.parametrize(
        ("up", "message"),
        [
            ({}, "changes no option"),
            ({"treee": "a"}, "There is no setting treee"),
            ({"coefficients": ["c"]}, "cannot change the option coefficients"),
            ("missing.npz", "missing.npz"),
            ("top_up.npz", "has no weights for c, on which signal depends"),
            ({"k_factor": 1000}, "no variation by one standard deviation"),
            ({"paths": "up.npz", "add": ["top_up.npz"]}, "has 1 entries in add, and the nominal reading has 0"),
            (EventSample({"x": np.ones(3)}, np.ones((3, 3)), ["c"]), "lacks the observables m"),
        ],
    )
    def test_faults_name_the_side(self, up, message):
        with pytest.raises(EftlearnError, match=rf"^systematics.shifts.jes.up: .*{message}"):
            shift(run(), up)

    @pytest.mark.parametrize(
        ("up", "message"),
        [({"k_factor": 2}, "gives signal an SM cross section"), ({"replace": {"x": "x"}}, "changes no event")],
    )
    def test_doubts(self, up, message):
        with pytest.warns(EftlearnWarning, match=message):
            shift(run(), up)

    def test_skims_that_are_scaled_to_one_total_have_lost_the_shift_of_the_rate(self):
        for name, nu in (("nominal", 0), ("up", 1)):
            table = columns(N, 0, nu)
            write(f"{name}.npz", rows(table, table["x"] > CUT))
        with pytest.warns(EftlearnWarning, match="weighs 0.9.* times its nominal original"):
            shift(run(cross_section=20), "up.npz")
        with pytest.raises(EftlearnError, match="sum_of_weights cannot normalise them"):
            shift(run(cross_section=20, sum_of_weights=40), "other.npz", independent=True)


class TestResponse:
    @pytest.mark.parametrize(("up", "tolerance"), [(REPLACED, 0.3), ("other.npz", 0.7)])
    def test_the_slope_is_the_score_of_the_scale(self, up, tolerance):
        write("nominal.npz", columns(100_000, 0))
        write("other.npz", columns(100_000, 1, 1))
        samples = run()
        (slope,) = shift(samples, up, learned=True, independent=True).slopes
        x = samples.test.observables
        score = SCALE * (x["x"] - 1 + np.log(x["m"]))
        assert np.std(slope(samples.test)[0] - 1 - score) < tolerance * np.std(score)

    def test_it_learns_nothing_from_the_test_events(self):
        """Only those move, and so the response is 0."""
        samples = run()
        table = columns(N, 0)
        table["m"] = np.where(np.isin(table["m"], samples.test.observables["m"]), 2, 1) * table["m"]
        write("up.npz", table)
        (slope,) = shift(samples, "up.npz", learned=True).slopes
        np.testing.assert_allclose(slope(samples.test), 1, atol=1e-6)

    def test_other_test_events_need_the_shifted_training_events(self):
        train, test = (read_events(write("a.npz", columns(N, seed)), observables=["x", "m"]) for seed in (0, 3))
        up = read_events(write("a.npz", columns(N, 3, 1)), observables=["x", "m"])
        samples = Samples(test, [FoldEvents(train, train, ALL_ROWS)], test, train)
        with pytest.warns(EftlearnWarning, match="the bins do not resolve it"):
            assert not shift(samples, up, learned=True).slopes
        assert shift(samples, {"paths": up, "train": "up.npz"}, learned=True).slopes
        assert shift(samples, REPLACED, learned=True).slopes
