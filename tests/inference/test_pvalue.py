import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eftlearn import EftlearnError, median_p_value
from eftlearn.inference.neyman_pearson.p_value import METHODS
from tests.inference.problem import grid


def tilted(n_expected, z=1.5, n=20_000):
    """r = 1 + c x, with c such that the Gaussian limit gives the z-score z."""
    excess = z * np.sqrt(3 / n_expected) * grid(n)
    return np.log1p(excess), np.full(n, n_expected / n), n_expected / n * (1 + excess)


@pytest.mark.parametrize("method", ["exact", "binned", "toys"])
@pytest.mark.parametrize(("sm", "at_c"), [(5, 9), (5, 2), (100, 118), (1e8, 1e8 + 15_000)])
def test_a_counting_experiment(method, sm, at_c):
    median = stats.poisson.median(sm)
    expected = stats.poisson.cdf(median, at_c) if at_c > sm else stats.poisson.sf(median - 1, at_c)
    found = median_p_value(
        np.full(1000, np.log(at_c / sm)), np.full(1000, sm / 1000), np.full(1000, at_c / 1000), method
    )
    assert float(found) == pytest.approx(expected, abs=1e-6 if method == "exact" else 0.008)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_expected", [1e4, 1e6, 1e8])
def test_the_gaussian_limit(method, n_expected):
    found = median_p_value(*tilted(n_expected, n=4000), method, n_toys=2500)
    assert found.p == pytest.approx(stats.norm.sf(1.5), abs=0.02 if method in ("binned", "toys") else 3e-4)
    assert found.valid


@pytest.mark.parametrize("n_expected", [5, 30])
def test_few_events_against_plain_toys(n_expected):
    tau, sm, at_c = tilted(n_expected, 1.2, 400)
    rng = np.random.default_rng(0)
    at_sm, at_point = (rng.poisson(counts, (40_000, 400)) @ tau for counts in (sm, at_c))
    expected = np.mean(at_point <= np.median(at_sm))
    for method in METHODS:
        found = median_p_value(tau, sm, at_c, method)
        assert found.p == pytest.approx(expected, abs=0.03 if method == "skew_normal" else 0.01)


@pytest.mark.parametrize("method", METHODS)
def test_negative_weights_change_nothing_but_the_error(method):
    tau, sm, at_c = tilted(300, n=200_000)
    signs = np.where(np.random.default_rng(0).random(len(tau)) < 0.2, -1, 1) / 0.6
    plain, signed = (median_p_value(tau, sm * s, at_c * s, method, n_toys=5000) for s in (1, signs))
    assert signed.p == pytest.approx(plain.p, abs=4 * np.hypot(signed.error, plain.error))
    assert signed.valid


def test_the_error_is_the_scatter_between_samples():
    found = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        excess = 0.08 * rng.uniform(-1, 1, 4000)
        sm = np.full(4000, 0.25)
        found.append(median_p_value(np.log1p(excess), sm, sm * (1 + excess + 0.1 * rng.normal(size=4000))))
    assert np.std([one.p for one in found]) == pytest.approx(np.mean([one.error for one in found]), rel=0.3)


def test_the_conservative_p_value_of_a_small_sample_rarely_beats_the_true_one():
    """The plain one does so half of the time. At 5%, more than 12 of 100 would happen once in 700 tries."""
    true = median_p_value(*tilted(1000)).p
    found = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        excess = 1.5 * np.sqrt(3 / 1000) * rng.uniform(-1, 1, 1000)
        found.append(median_p_value(np.log1p(excess), np.ones(1000), 1 + excess + 0.15 * rng.normal(size=1000)))
    assert sum(one.p < true for one in found) > 35
    assert 1 <= sum(one.conservative < true for one in found) <= 12


def test_weights_that_are_only_noise_give_no_conservative_p_value():
    rng = np.random.default_rng(0)
    tau, sm, _ = tilted(1e8, n=1000)
    found = [median_p_value(tau, sm, sm * (1 + 0.1 * rng.normal(size=1000))) for _ in range(50)]
    assert min(one.p for one in found) < 1e-6
    assert min(one.conservative for one in found) >= 0.5


def test_a_sure_effect_keeps_a_tiny_conservative_p_value_at_any_luminosity():
    """The effect is 1000 standard deviations of the data, and 20 of the simulation."""
    tau, sm, at_c = tilted(1e10, z=1000, n=1000)
    noise = 0.016 * np.random.default_rng(0).normal(size=1000)
    assert median_p_value(tau, sm, at_c + sm * noise).conservative < 1e-10


@pytest.mark.parametrize("options", [{"method": "binned"}, {"bins": 1000}, {"method": "toys", "bins": 100}])
def test_bins_that_lose_a_rare_signal_say_so(options):
    """Three events of signal lie where the SM has next to none, so the unbinned p-value is close to exp(-3) / 2."""
    tau = np.append(1e-3 * grid(5000), np.log(3 / 1e-4))
    sm = np.append(np.ones(5000), 1e-4)
    found = median_p_value(tau, sm, sm * np.exp(tau), n_toys=500, **options)
    assert found.p > 0.2
    (note,) = found.notes
    assert "tails of tau" in note
    assert float(note.split()[5].rstrip(":")) == pytest.approx(np.exp(-3) / 2, rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_methods_that_agree_have_no_note(method):
    assert not median_p_value(*tilted(1e4, n=4000), method, n_toys=100).notes


def test_the_skew_normal_says_when_it_fails():
    tau = np.append(np.full(99, 1e-3), 3)
    sm = np.append(np.ones(99), 0.2)
    assert "skew" in median_p_value(tau, sm, sm * np.exp(tau), "skew_normal").reason


@given(st.floats(0.1, 3), st.floats(-2, 2), st.integers(0, 50))
def test_no_statistic_beats_the_true_ratio(factor, admixture, seed):
    tau, sm, at_c = tilted(500, n=2000)
    other = factor * tau + admixture * tau.std() * np.random.default_rng(seed).normal(size=len(tau))
    assert median_p_value(other, sm, at_c).p > 0.998 * median_p_value(tau, sm, at_c).p


@pytest.mark.parametrize(
    "arguments", [([np.nan], [1], [1]), ([0, 1], [1], [1]), ([0], [-1], [1]), ([0], [1], [1], "best")]
)
def test_bad_input(arguments):
    with pytest.raises(EftlearnError):
        median_p_value(*arguments)
