"""Thinning keeps every sum on average and the cross section exactly, with the least noise that its objective allows."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from eftlearn import EftlearnError, EventSample
from eftlearn.common.polynomial import Basis
from eftlearn.events.thinning.rule import optimal_rules

BASIS = Basis(["a", "b"])


def squared_amplitudes(n, seed=0, negative=0.0):
    """w(c) = |1 + a x e^(i phase) + b y|^2 / n, for a long-tailed x."""
    rng = np.random.default_rng(seed)
    x = rng.lognormal(-1, 1, n)
    y = rng.normal(0, 0.3, n)
    cosine = np.cos(rng.uniform(0, 2 * np.pi, n))
    signs = np.where(rng.random(n) < negative, -1, 1)
    terms = np.column_stack([np.ones(n), 2 * x * cosine, 2 * y, x**2, 2 * x * y * cosine, y**2]) * signs[:, None] / n
    return EventSample({"row": np.arange(n), "x": x}, terms, BASIS.names, {"scale": 1 + y / 10})


def rows_of(sample):
    return sample.observables["row"].astype(int)


def test_the_probabilities_are_those_of_a_numerical_minimum():
    terms = squared_amplitudes(30, negative=0.2).terms
    costs = (terms / np.abs(terms).sum(axis=0)) ** 2 @ [2, 1, 1, 1, 1, 1]
    fit = optimize.minimize(
        lambda p: costs @ (1 / p),
        np.full(30, 0.5),
        jac=lambda p: -costs / p**2,
        bounds=[(1e-3, 1)] * 30,
        constraints=optimize.LinearConstraint(np.ones(30), 15, 15),
        tol=1e-12,
    )
    [rule] = optimal_rules([lambda: np.split(terms, 3)], BASIS, 15)
    assert (fit.x > 0.9999).any()
    np.testing.assert_allclose(rule.probabilities(terms), fit.x, atol=2e-3)


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.2]))
def test_whole_events_are_kept_with_the_cross_section_at_every_point(seed, negative):
    sample = squared_amplitudes(5000, seed, negative)
    thinned = sample.thin(500, seed)
    rows = rows_of(thinned)
    factors = thinned.weights() / sample.weights()[rows]
    assert abs(len(thinned) - 500) < 4 * np.sqrt(500)
    assert (np.diff(rows) > 0).all()
    assert (factors > 0).all()
    np.testing.assert_allclose(thinned.terms, sample.terms[rows] * factors[:, None])
    np.testing.assert_array_equal(thinned.variations["scale"], sample.variations["scale"][rows])
    np.testing.assert_allclose(thinned.totals(), sample.totals(), atol=1e-5)
    assert thinned.metadata["thinning"]["inexact_terms"] == []
    assert "thinning" not in sample.metadata


def test_bins_keep_their_means_and_their_noise_falls_as_expected():
    sample = squared_amplitudes(8000, negative=0.1)
    bins = np.arange(8000) % 50  # many, so that calibration takes little of their noise

    def templates(events):
        return np.array([np.bincount(bins[rows_of(events)], term, 50) for term in events.terms.T])

    thinned = np.array([templates(sample.thin(800, seed)) for seed in range(200)])
    pulls = (thinned.mean(axis=0) - templates(sample)) / (thinned.std(axis=0) / np.sqrt(200))
    assert np.mean(pulls**2) == pytest.approx(1, abs=0.3)

    before = (sample.terms**2).sum(axis=0)
    measured = 10 * before / (before + thinned.var(axis=0).sum(axis=1))
    expected = sample.thin(800).metadata["thinning"]["gains"]
    np.testing.assert_allclose(measured, list(expected.values()), rtol=0.1)
    assert expected["1"] < 1 < expected["a"] < expected["a^2"]


def test_a_region_keeps_its_mean_though_the_seed_also_generated_the_events():
    x = np.random.default_rng(0).random(4000)
    thinned = EventSample({"x": x}, np.ones((4000, 1)), ()).thin(1000, seed=0)
    assert np.mean(thinned.observables["x"]) == pytest.approx(0.5, abs=0.04)


@given(st.floats(-12, 12), st.floats(-12, 12), st.floats(-9, 9))
def test_units_and_signs_change_nothing(log_a, log_b, log_pb):
    sample = squared_amplitudes(1000)
    units = 10**log_pb * BASIS.monomials({"a": 10**log_a, "b": -(10**log_b)})
    thinned = replace(sample, terms=sample.terms * units).thin(200)
    np.testing.assert_allclose(thinned.terms / units, sample.thin(200).terms, rtol=1e-6)


def test_the_largest_weight_is_bounded_where_most_events_say_nothing():
    sample = squared_amplitudes(50_000)
    sample.terms[sample.observables["x"] < 1, 1:] = 0
    thinned = sample.thin(1000)
    assert thinned.weights().max() < (1 + 3 * np.sqrt(2)) / 1000
    assert thinned.weights()[thinned.observables["x"] < 1].sum() == pytest.approx(0.84, rel=0.05)


def test_a_light_slice_a_rare_background_and_a_lone_mixed_term_are_not_traded_for_the_bulk():
    sample = squared_amplitudes(12_050)
    strata = np.repeat([0, 1, 2, 3], [8000, 2000, 2000, 50])
    sample.terms[strata == 1] *= 1e-6
    sample.terms[strata == 2] *= np.eye(6)[BASIS.term("a", "b")]
    sample.terms[strata == 3] *= 1e-6 * np.eye(6)[0]
    sample = replace(sample, process=strata // 3, processes=("signal", "top"), stratum=strata % 3)
    thinned = sample.thin(1500)
    kept = strata[rows_of(thinned)]
    for number in range(4):
        terms = sample.terms[strata == number]
        gaps = thinned.terms[kept == number].sum(axis=0) - terms.sum(axis=0)
        assert (np.abs(gaps) <= 1e-6 * np.abs(terms).sum(axis=0)).all()
    assert np.count_nonzero(kept == 1) == pytest.approx(np.count_nonzero(kept == 0), rel=0.3)
    assert np.count_nonzero(kept == 3) == 50
    np.testing.assert_array_equal(thinned.process, kept // 3)


def test_with_few_events_for_many_terms_the_corrections_stay_small_and_the_summary_says_so():
    rng = np.random.default_rng(0)
    basis = Basis("abcdefghijkl")
    amplitudes = np.column_stack([np.ones(3000), rng.normal(size=(3000, 12))])
    sample = EventSample({}, basis.from_matrix(amplitudes[:, :, None] * amplitudes[:, None, :]), basis.names)
    thinned = sample.thin(100)
    assert thinned.weights().min() > 0
    assert thinned.cross_section({"c": 2}) == pytest.approx(sample.cross_section({"c": 2}), rel=1e-5)
    assert "a*b" in thinned.metadata["thinning"]["inexact_terms"]


def test_asking_for_all_events_changes_none_and_the_summary_is_saved(tmp_path):
    sample = squared_amplitudes(300)
    sample.thin(1e6).save(tmp_path / "events.h5")
    loaded = EventSample.load(tmp_path / "events.h5")
    np.testing.assert_array_equal(loaded.terms, sample.terms)
    assert loaded.metadata["thinning"]["gains"] == pytest.approx(dict.fromkeys(BASIS.labels, 1))


@pytest.mark.parametrize(("n", "seed"), [(0, 0), (0.1, 0), (np.nan, 0), (np.inf, 0), ("9", 0), (9, -1), (9, None)])
def test_a_bad_request_is_refused(n, seed):
    with pytest.raises(EftlearnError, match="Give whole numbers"):
        squared_amplitudes(20).thin(n, seed)


def test_nothing_is_lost_in_silence():
    sample = squared_amplitudes(200)
    with pytest.raises(EftlearnError, match="process or slice without events"):
        replace(sample, stratum=np.arange(200) % 20).thin(5)
    with pytest.raises(EftlearnError, match="No event has a weight"):
        sample.select(slice(None), 0.0).thin(5)
    with pytest.raises(EftlearnError, match="no events"):
        sample.select(slice(0)).thin(5)
