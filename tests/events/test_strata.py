"""Each process and each slice keeps its own cross section in every part of a sample."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnWarning, EventSample, read_events
from eftlearn.events.fingerprints import deal_into_folds
from eftlearn.training.dataset import hold_out, shuffled


def sample_of(weights, **labels):
    """Its one observable is the row of each event."""
    return EventSample({"row": np.arange(len(weights))}, np.outer(weights, [1, 0.5, 0.1]), ["c"], **labels)


def rows_of(sample):
    return sample.observables["row"].astype(int)


@given(st.lists(st.integers(30, 400), min_size=2, max_size=6), st.integers(0, 1000))
def test_every_part_has_the_cross_section_of_every_stratum(sizes, seed):
    rng = np.random.default_rng(seed)
    strata = np.repeat(np.arange(len(sizes)), sizes)
    signs = rng.choice([1, -1], len(strata), p=[0.85, 0.15])
    weights = 10.0 ** rng.uniform(-6, 3, len(sizes))[strata] * rng.uniform(0.5, 2, len(strata)) * signs
    sample = sample_of(weights, process=strata % 2, processes=("signal", "top"), stratum=strata // 2)
    parts = sample.split([len(sample) // 5, len(sample) // 5, len(sample) // 2], seed)
    assert len(np.unique(np.concatenate([rows_of(part) for part in parts]))) == sum(map(len, parts))
    for part in parts:
        own = strata[rows_of(part)]
        np.testing.assert_allclose(np.bincount(own, part.weights()), np.bincount(strata, weights), rtol=1e-9)
        np.testing.assert_allclose(np.bincount(own), np.multiply(sizes, len(part) / len(sample)), atol=2.5)
        assert (np.sign(part.weights()) == signs[rows_of(part)]).all()


def test_heavy_events_without_a_label_do_not_move_the_light_ones():
    """With one factor, the light events would scatter by 26% where their own error is 1.6%."""
    weights = np.repeat([1.0, 4000.0], [20_000, 50])
    sample = sample_of(weights)
    pulls = []
    for seed in range(40):
        part = sample.split([len(sample) // 5], seed)[0]
        light = part.weights()[rows_of(part) < 20_000]
        pulls.append((light.sum() - 20_000) / np.linalg.norm(light))
    assert np.abs(pulls).max() < 1


def test_a_process_without_an_sm_term_keeps_its_eft_terms():
    process = np.repeat([0, 1], [1000, 100])
    terms = np.where(process[:, None], [2.0, 0, 0], [0, 0, 0.003])
    sample = EventSample({"x": process}, terms, ["c"], process=process, processes=("signal", "top"))
    part = sample.split([220], seed=3)[0]
    assert part.process_cross_sections({"c": 1}) == pytest.approx({"signal": 3, "top": 200})


@pytest.mark.parametrize("seed", range(5))
def test_a_process_of_three_events_is_in_each_part_of_a_run(seed):
    process = np.repeat([0, 1], [997, 3])
    sample = sample_of(np.where(process, 50.0, 1.0), process=process, processes=("signal", "top"))
    dataset = hold_out(shuffled(sample, seed), 600, 200, 200)
    for part in (dataset.test(), dataset.folds[0].validation(), dataset.folds[0].train()):
        assert part.process_cross_sections() == pytest.approx({"signal": 997, "top": 150})


def test_a_single_event_goes_to_the_test_events_and_the_other_parts_say_so():
    process = np.repeat([0, 1], [999, 1])
    dataset = hold_out(sample_of(np.ones(1000), process=process, processes=("signal", "top")), 600, 200, 200)
    assert dataset.test().process_cross_sections()["top"] == pytest.approx(1)
    with pytest.warns(EftlearnWarning, match="the process top has too few events"):
        assert dataset.folds[0].train().process_cross_sections() == pytest.approx({"signal": 999, "top": 0})


def test_added_files_are_strata_and_averaged_runs_are_one(tmp_path):
    rng = np.random.default_rng(0)
    paths = [tmp_path / f"{name}.h5" for name in "abcd"]
    for path in paths:
        EventSample({"x": rng.random(20)}, np.ones((20, 3)), ["c"]).save(path)
    added = read_events(paths[:2], "add", add=[{"paths": paths[2:], "process": "signal"}])
    assert added.strata().tolist() == np.repeat([0, 1, 2, 2], 20).tolist()
    assert read_events(paths).stratum is None
    added.save(tmp_path / "all.h5")
    assert read_events(tmp_path / "all.h5").strata().tolist() == added.strata().tolist()


@given(st.integers(2, 7), st.integers(0, 6), st.integers(0, 100))
def test_the_folds_of_data_are_even_and_do_not_depend_on_the_order_of_rows(n_folds, digits, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=4000).round(digits)
    folds = deal_into_folds({"x": x}, ["x"], n_folds)
    reordered = rng.permutation(x)
    again = deal_into_folds({"x": reordered}, ["x"], n_folds)
    assert sorted(zip(x, folds, strict=True)) == sorted(zip(reordered, again, strict=True))
    for region in (x > 1, np.abs(x) < 0.5):
        mean = region.sum() / n_folds
        assert np.abs(np.bincount(folds[region], minlength=n_folds) - mean).max() < 5 * np.sqrt(mean)


def test_the_fold_of_an_event_does_not_depend_on_the_other_events():
    x = np.random.default_rng(0).normal(size=500)
    assert (deal_into_folds({"x": x}, ["x"], 5)[100:] == deal_into_folds({"x": x[100:]}, ["x"], 5)).all()
