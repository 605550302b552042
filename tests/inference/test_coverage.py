"""Coverage on pseudo-data that the package has no part in, and the treatment of Monte Carlo noise.

Each bound on a coverage lies between the right value and that without the rule, two or more errors from both.
"""

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.toy_problems import Unbinned, experiment, grid, squared, steep_tail
from eftlearn.inference import Asimov, Data, Normalisation, Shape
from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.toys import Toys

X = grid(100_000)
CELLS = grid(200)


def parabola(x):
    return np.column_stack([x**0, 0.2 * x, x**0])


def test_toys_cover_where_wilks_theorem_fails():
    rng = np.random.default_rng(0)
    source = experiment(parabola(X), 1000)
    likelihood = source.likelihood()
    c = likelihood.wilks().interval("a").upper
    means = 1000 / len(X) * parabola(X) @ [1, c, c**2]
    samples = (
        X[np.searchsorted(np.cumsum(means), rng.uniform(0, means.sum(), n))] for n in rng.poisson(means.sum(), 800)
    )
    tests = [likelihood.test({"a": c}, parabola(x)) for x in samples]
    assert np.mean([one.t < 3.84 for one in tests]) < 0.93
    assert 0.935 <= np.mean([one.p > 0.05 for one in tests]) <= 0.97
    assert {one.thresholds for one in tests} == {"toys"}
    assert likelihood.interval("a").critical[1] > 4.3
    assert not source.toy_check("a").agrees


def test_a_small_count_has_the_feldman_cousins_p_value():
    """The rate is 3 (1 + a)^2, and 2 events are seen."""
    likelihood = experiment(squared(X**0), 3).likelihood()
    n = np.arange(60)
    t = 2 * (stats.poisson.logpmf(n, n) - stats.poisson.logpmf(n, 3 * 1.5**2))
    exact = stats.poisson.pmf(n, 3 * 1.5**2)[t >= t[2]].sum()
    assert likelihood.test({"a": 0.5}, squared(np.ones(2))).p == pytest.approx(exact, abs=0.004)


def test_toys_at_the_sm_leave_the_saddle_of_a_purely_quadratic_coefficient():
    """On a boundary, t is 0 for half of the toys and chi-squared for the rest. Few events make that only rough."""
    likelihood = experiment(np.column_stack([X**0, 0 * X, 3 * X**4]), 10).likelihood()
    assert likelihood.distribution("a", 0).critical(0.95) == pytest.approx(2.71, abs=0.5)


def test_an_observed_interval_is_what_the_test_allows():
    likelihood = experiment(parabola(X), 1000).likelihood()
    data = Data(parabola(X), np.random.default_rng(1).poisson(0.01 * parabola(X) @ [1, 0.4, 0.16]))
    found = likelihood.interval("a", data)
    assert not any(low < 0 < high for low, high in found.allowed)
    for end in np.ravel(found.allowed):
        assert likelihood.test({"a": end}, data).p == pytest.approx(0.05, abs=0.015)


def test_a_rate_is_not_biased_when_the_data_outnumber_the_simulation():
    """With a Gaussian constraint on bins of 20 simulated events, each pull would be 2 higher."""
    rng = np.random.default_rng(2)
    edges = {"x": np.linspace(-1, 1, 101)}
    for _ in range(4):
        x = rng.uniform(-1, 1, rng.poisson(2000))
        likelihood = experiment(squared(x**0) * [1, 1, 0], 500 * len(x)).likelihood(observables={"x": x}, edges=edges)
        data = Data(squared(CELLS**0), rng.poisson(5000, 200), {"x": CELLS})
        found = likelihood.wilks().test({"a": 0}, data)
        assert np.sign(found.best_fit["a"]) * np.sqrt(found.t) == pytest.approx((2000 - len(x)) / 2000**0.5, abs=0.2)


def noisy(seed, n=20_000, slope=0.1, **options):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    ratio = np.column_stack([x**0, slope * x, 0 * x])
    return x, experiment(ratio + np.outer(rng.normal(size=n), [0, 1, 0]), 1e7, ratio, **options)


def test_noise_in_many_bins_is_subtracted():
    """In 100 bins the noise is 38% of the statistic."""
    found = []
    for seed in range(8):
        x, source = noisy(seed, 50_000)
        found.append(source.likelihood(observables={"x": x}, edges={"x": np.linspace(-1, 1, 101)}).interval("a"))
    true = 1.96 / np.sqrt(1e7 * 0.01 / 3)
    assert np.mean([one.upper for one in found]) == pytest.approx(true, rel=0.1)
    assert np.mean([one.plain[1] for one in found]) < 0.85 * true


def test_the_quoted_error_is_the_scatter_among_samples():
    found = [noisy(seed)[1].likelihood(thresholds="wilks").interval("a") for seed in range(25)]
    assert all(one.valid and one.bins < 20 for one in found)
    assert np.std([one.upper for one in found]) == pytest.approx(np.mean([one.upper_error for one in found]), rel=0.4)


def test_a_sample_that_is_too_small_gives_no_number_and_says_what_would():
    found = noisy(0, 1500)[1].likelihood().interval("a")
    assert found.allowed == ((-np.inf, np.inf),)
    assert noisy(0, int(1500 * found.shortfall))[1].likelihood().interval("a").valid


def test_one_huge_weight_sets_no_limit():
    terms = squared(0 * X[:5000])
    terms[0, 2] = 1e4
    found = experiment(terms, 0.02).likelihood(thresholds="wilks").interval("a")
    assert np.isfinite(found.plain).all()
    assert not found.bounded


def test_cross_fitting_widens_the_error_by_root_two():
    plain, crossed = (noisy(0, 50_000, 0.5, cross_fitted=flag)[1] for flag in (False, True))
    for test in ("asimov", "neyman_pearson"):
        errors = [(found := source.reach("a", test)).upper_error / found.upper for source in (plain, crossed)]
        assert errors[1] / errors[0] == pytest.approx(np.sqrt(2), rel=0.1)


def test_finite_simulation_adds_its_variance():
    likelihood = experiment(squared(X[::10]), 3e4).likelihood()
    assert likelihood.interval("a", Asimov(finite_simulation=True)).upper == pytest.approx(
        2 * likelihood.interval("a").upper, rel=0.02
    )


def test_noise_in_a_variation_does_not_pin_its_nuisance():
    found = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 20_000)
        nuisances = [Normalisation("n", 0.1), Shape("s", 1 + 0.01 * x + 0.1 * rng.normal(size=20_000))]
        found.append(experiment(np.column_stack([x**0, 1 + 0.3 * x, 0 * x]), 1e6, nuisances=nuisances).reach("a").upper)
    variances = np.array([1e-6 + np.log(1.1) ** 2, 3e-6 + 1e-4])
    assert np.mean(found) == pytest.approx(1.96 / np.sqrt(np.sum(np.array([1, 0.09]) / variances)), rel=0.12)


def test_a_solution_that_only_noise_excludes_stays_allowed():
    """On average the ratio is (1 + a)^2, so a = -2 is the SM again."""
    x = grid(20_000)
    terms = squared(x**0) + np.outer(0.1 * np.random.default_rng(0).normal(size=len(x)), [0, 1, 0])
    found = experiment(terms, 1e8).likelihood(observables={"x": x}, edges={"x": np.linspace(-1, 1, 21)}).interval("a")
    assert found.bounded
    assert [low < -2 < high for low, high in found.unresolved] == [True]


def test_a_few_huge_weights_do_not_hide_the_neyman_pearson_limit():
    terms = squared(X[::5])
    terms[-3:, 1] += 5000
    assert experiment(terms, 1e6, squared(X[::5])).reach("a").upper == pytest.approx(1.645 / np.sqrt(4e6 / 3), rel=0.03)


def test_bins_grow_until_a_thin_tail_supports_a_limit():
    """The interference grows as m^2 in a spectrum that falls as m^-3, and a hidden sign makes it noisy."""
    rng = np.random.default_rng(0)
    m = rng.random(30_000) ** (-1 / 3)
    ratio = np.column_stack([m**0, m**2, 0 * m])
    likelihood = experiment(
        ratio * [1, 0, 0] + np.outer(m**2 * rng.normal(1, 2, len(m)), [0, 1, 0]), 1e12, ratio
    ).likelihood()
    found = likelihood.interval("a")
    assert found.valid
    assert found.upper < 0.7 * likelihood.in_other_bins("a")["rate"].upper


def test_noise_that_a_nuisance_absorbs_is_not_counted():
    """The noise in the rate dwarfs its Poisson error, but is small beside the normalisation uncertainty."""
    terms = np.column_stack([X[::10] ** 0, 1 + np.random.default_rng(0).normal(size=10_000), 0 * X[::10]])
    found = experiment(terms, 1e9, squared(0 * X[::10]), [Normalisation("n", 0.01)]).likelihood().interval("a")
    assert found.upper == pytest.approx(0.0196, rel=0.04)


def test_a_tail_that_only_rises_is_not_taken_for_noise():
    counts, terms, _ = steep_tail(3e3, False)
    found = experiment(terms, 3e3, sm=counts).likelihood(thresholds="wilks").interval("a").upper
    assert found == pytest.approx(Unbinned(counts, terms).limit(np.ones(1)), rel=0.05)


def test_no_bin_has_fewer_than_ten_simulated_events():
    counts, terms, _ = steep_tail(100, True, 2000)
    binned = experiment(terms, 100, sm=counts).likelihood().combination.binned(["a"])
    assert 10 <= binned.templates.nominal[:, 0].min() * 2000 / 100 < 20


def test_weights_that_cancel_do_not_make_any_count_fit():
    """At a = -1 the yield is 0 with a large variance. It must not describe data that are the SM's."""
    terms = np.column_stack([X[::100] ** 0, 1 + np.resize([1, -1], 1000), 0 * X[::100]])
    assert (
        experiment(terms, 1e5, squared(0 * X[::100]))
        .likelihood()
        .wilks()
        .test({"a": -1}, Data(squared(np.zeros(1)), [1e5]))
        .plain_t
        > 25
    )


def test_bins_chosen_on_misleading_events_still_give_the_rates_limit():
    x, source = noisy(0, slope=0.0)
    design = experiment(squared(x), 1e7).likelihood()
    test = experiment(source.weights * len(x) + [0, 0.04, 0], 1e7, squared(x))
    found = test.likelihood(design=design).interval("a")
    assert found.valid
    assert found.upper == pytest.approx(1.96 / np.sqrt(1e7) / 0.04, abs=2 * found.upper_error)


def heavy_tailed_square(seed):
    """The SM weights are equal, and a few events carry the quadratic term 5 x^4, for x uniform in (0, 1)."""
    rng = np.random.default_rng(seed)
    x = rng.random(20_000)
    ratio = np.column_stack([x**0, 0 * x, 5 * x**4])
    weights = ratio.copy()
    weights[:, 2] *= rng.lognormal(-4.5, 3, len(x))
    return experiment(weights, 1000, ratio).likelihood(thresholds="wilks")


def test_noise_in_the_signal_does_not_hide_an_excess_over_a_well_known_sm():
    """1250 events for 1000 expected, to 0.7%. Counting alone gives p = 1e-13."""
    x = (CELLS + 1) / 2
    ratio = np.column_stack([x**0, 0 * x, 5 * x**4])
    data = Data(ratio, 1000 / len(x) * ratio @ [1, 0.5, 0.25])
    for seed in range(12):
        found = heavy_tailed_square(seed).test({"a": 0}, data)
        assert found.p < 1e-6
        assert found.t == found.plain_t


def barlow_beeston(weights, x, edges, counts):
    """-2 log L, up to a constant, for the expected counts `weights` of events at x."""
    yields, variance = (np.histogram(x, edges, weights=w)[0] for w in (weights, weights**2))
    k = yields**2 / variance
    beta = (counts + k) / (yields + k)
    return -2 * np.sum(stats.poisson.logpmf(counts, beta * yields) + k * (np.log(beta) - beta + 1))


def test_on_data_the_statistic_is_that_of_barlow_and_beeston():
    """A third of the change of the yields is noise, which an expected limit would subtract."""
    x, source = noisy(0, 24_000)
    edges = np.linspace(-1, 1, 41)
    likelihood = source.likelihood(observables={"x": x}, edges={"x": edges}, n_toys=500)
    data = Data(squared(grid(40)), np.random.default_rng(1).poisson(2.5e5, 40), {"x": grid(40)})

    def deviance(a):
        return barlow_beeston(source.counts_per_pb * source.weights @ [1, a, a**2], x, edges, data.counts)

    lowest = optimize.minimize_scalar(deviance, (-0.1, 0.1)).fun
    forced = likelihood.wilks().interval("a", data)
    assert [deviance(forced.lower) - lowest, deviance(forced.upper) - lowest] == pytest.approx([3.84] * 2, abs=0.02)
    assert "Wilks' threshold can be too low" in forced.reason
    found = likelihood.interval("a", data)
    assert (found.reason, found.thresholds) == ("", "toys")
    assert min(found.critical) > 4.5


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_sets_no_valid_limit_on_data(seed):
    x, source = noisy(seed, 100, slope=0.0)
    likelihood = source.likelihood(observables={"x": x}, edges={"x": [-1, 0, 1]}, n_toys=200)
    found = likelihood.interval("a", Data(squared(grid(2)), [5e6, 5e6], {"x": grid(2)}))
    assert "Monte Carlo error" in found.reason


def with_a_mirror_solution():
    """At a = -2 the signal has another shape, but a larger background and its error nearly make up for that."""
    x = (grid(8000) + 1) / 2
    signal = np.arange(len(x)) % 2 == 0
    terms = squared((0.2 + x**2 + 0.3 * np.random.default_rng(0).normal(size=len(x))) * signal)
    nuisances = [Normalisation("top", "free", "top"), Shape("tilt", 1 + 0.5 * (x - 0.3), process="top")]
    options = {"sm": np.where(signal, 1, 4 * (1 - x)), "processes": {"signal": signal, "top": ~signal}}
    source = experiment(terms, 3000, nuisances=nuisances, **options)
    likelihood = source.likelihood(observables={"x": x}, edges={"x": np.linspace(0, 1, 41)})
    return likelihood.combination.binned(["a"]).templates


def test_the_threshold_is_that_of_toys_fitted_from_all_along_the_line():
    templates = with_a_mirror_solution()
    toys = Toys(templates, templates.theta(np.array([0.13])), (0,), finite=True, seed=0)
    data = toys.stratified(1000)
    starts = [np.tile(templates.theta(np.array([a])), (1000, 1)) for a in (0.13, -1.8, -3)]
    lowest = np.min([minimise(data, start, tolerance=1e-2).values for start in starts], axis=0)
    t = minimise(data, starts[0], (0,), tolerance=1e-2).values - lowest
    assert np.mean(t < 3.84) < 0.9
    assert np.mean(t < toys.distribution(1000, always=False).critical(0.95)) == pytest.approx(0.95, abs=0.02)
