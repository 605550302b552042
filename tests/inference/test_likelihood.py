"""The likelihood's intervals, contours and fits against closed forms and the unbinned likelihood."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.toy_problems import Unbinned, experiment, grid, missed_points, squared, steep_tail
from eftlearn import EftlearnError, synthetic
from eftlearn.inference import Asimov, Data, Experiment, Likelihood, Normalisation, Shape
from eftlearn.inference.likelihood.deviance import Deviance

X = grid(20_000)
N = 1e5
PAIR = squared(X, 0.8 * X + 0.3) * [1, 1, 1, 0, 0, 0]
FISHER = 4 * N * np.array([[1, 0.8], [0.8, 0.64 + 0.27]]) / 3


def linear(signal):
    return np.column_stack([signal**0, signal, 0 * signal])


def test_linear_coefficients_have_the_gaussian_intervals_and_contours():
    likelihood = experiment(PAIR, N).likelihood()
    sigma = np.sqrt(np.diag(np.linalg.inv(FISHER)))
    assert likelihood.interval("a", cl=0.6827).upper == pytest.approx(FISHER[0, 0] ** -0.5, rel=0.01)
    profiled = likelihood.interval("b", profiled=True)
    assert (profiled.lower, profiled.upper) == pytest.approx((-1.96 * sigma[1], 1.96 * sigma[1]), rel=0.01)
    assert (profiled.thresholds, profiled.valid) == ("wilks", True)
    contour = likelihood.contour("a", "b")
    (curve,) = contour.curves
    np.testing.assert_allclose(np.einsum("ki,ij,kj->k", curve, FISHER, curve), 5.99, rtol=0.02)
    assert np.ptp(curve, axis=0) == pytest.approx(2 * np.sqrt(5.99) * sigma, rel=0.02)
    assert likelihood.test(dict(zip("ab", curve[5], strict=True))).p == pytest.approx(0.05, abs=0.003)
    scan = likelihood.scan("a")
    np.testing.assert_allclose(scan.t, FISHER[0, 0] * scan.values**2, rtol=0.03, atol=1e-6)
    assert likelihood.bands("a").upper == pytest.approx((1.96 + np.arange(-2, 3)) * FISHER[0, 0] ** -0.5, abs=4e-4)
    assert likelihood.bands("a").lower == pytest.approx((np.arange(-2, 3) - 1.96) * FISHER[0, 0] ** -0.5, abs=4e-4)


def test_a_narrow_ring_is_traced_whole():
    """The rate (1 + a)^2 + b^2 is all that is seen."""
    contour = experiment(np.tile([1.0, 2, 0, 1, 0, 1], (1000, 1)), 1e6).likelihood(thresholds="wilks").contour("a", "b")
    radii = sorted(np.hypot(*(curve + np.array([1, 0])).T).mean() for curve in contour.curves)
    assert radii == pytest.approx(1 + np.array([-1, 1]) * np.sqrt(5.99) / 2e3, abs=2e-5)
    assert all(np.ptp(curve, axis=0) == pytest.approx([2, 2], abs=0.02) for curve in contour.curves)


def test_the_fit_of_an_injected_signal_has_the_errors_pulls_and_impacts_of_the_closed_form():
    slope = 0.004 * X**2
    truth = {"a": 0.01, "b": -0.02}
    likelihood = experiment(PAIR, N, nuisances=[Shape("s", 1 + slope)]).likelihood()
    fit = likelihood.fit(Asimov(truth))
    scores = np.column_stack([PAIR[:, 1:3], slope])
    covariance = np.linalg.inv(N / len(X) * scores.T @ scores + np.diag([0, 0, 1]))
    sigma = np.sqrt(np.diag(covariance))
    assert fit.point == pytest.approx(truth, abs=1e-4)
    assert [*fit.errors.values(), fit.pull_errors["s"]] == pytest.approx(sigma, rel=0.03)
    np.testing.assert_allclose(fit.correlation, covariance / sigma / sigma[:, None], atol=0.02)
    assert fit.impacts["s"]["b"] == pytest.approx(np.array([-1, 1]) * covariance[1, 2] / sigma[2], rel=0.05)
    assert likelihood.interval("a", Asimov(truth), profiled=True).best_fit == pytest.approx(0.01, abs=1e-4)


def test_the_sign_flipped_solution_is_a_rival_unless_the_shape_excludes_it():
    """If only the rate (1 + a)^2 is seen, a and -2 - a are alike."""
    fit = experiment(squared(X**0), 1e4).likelihood().fit(Data(squared(np.ones(1)), [1.21e4]))
    (rival,) = fit.rivals
    assert (fit.point["a"], rival.point["a"], rival.rise) == pytest.approx((0.1, -2.1, 0), abs=2e-3)
    assert "Another minimum, at a = -2.1" in fit.reason
    shaped = experiment(squared(1 + X), 1e4).likelihood().fit(Asimov({"a": 0.1}))
    assert (shaped.rivals, shaped.valid) == ((), True)


def test_errors_that_belie_the_likelihood_are_qualified():
    """With one event the error is one event, and six expected have t = 2 (5 - log 6) = 6.4 instead of 25."""
    assert "far from a parabola" in experiment(linear(X**0), 1).likelihood().fit().reason
    assert experiment(linear(X**0), 100).likelihood().fit().valid


def test_goodness_of_fit_is_uniform_and_sees_a_wrong_shape():
    rng = np.random.default_rng(0)
    x = grid(5000)
    likelihood = experiment(squared(X), 60).likelihood()
    p = [likelihood.fit(Data(squared(x), rng.poisson(60 / 5000, 5000))).goodness for _ in range(30)]
    assert np.mean(p) == pytest.approx(0.5, abs=0.15)
    assert likelihood.fit(Data(squared(x), rng.poisson(0.06 * (np.abs(x) < 0.2)))).goodness < 1e-3


@pytest.mark.parametrize(("n_expected", "interfering"), [(15, False), (1e5, True), (1e5, False)])
def test_a_steep_tail_loses_nothing(n_expected, interfering):
    counts, terms, _ = steep_tail(n_expected, interfering, 60_000)
    found = experiment(terms, n_expected, sm=counts).likelihood(thresholds="wilks").interval("a").upper
    assert found == pytest.approx(Unbinned(counts, terms).limit(np.ones(1)), rel=0.03)


def test_bins_aim_at_each_of_many_coefficients():
    events = synthetic.generate(30_000, 8)
    likelihood = Experiment(events.basis, events.quiet_terms(), events.exact, 3000).likelihood(thresholds="wilks")
    exact = Unbinned(3e6 * events.weights(), events.exact)
    units = np.array([exact.limit(axis) for axis in np.eye(8)])
    assert likelihood.interval("c5").upper == pytest.approx(units[4], rel=0.03)
    assert likelihood.in_other_bins("c5")["joint"].upper > 1.05 * units[4]
    best = exact.furthest(np.zeros(8), 4, 1, units=units)[4]
    assert likelihood.interval("c5", profiled=True).upper == pytest.approx(best, rel=0.07)


@pytest.mark.parametrize("seed", [5, 1077], ids=["a narrow arm", "a small island"])
def test_no_allowed_region_is_missed(seed):
    assert missed_points(seed, n_starts=15 if seed == 5 else 25) == ([], True)


def test_a_histogram_stands_in_for_a_ratio_that_has_learned_nothing():
    coarse = squared(np.round(4 * X) / 4)
    found = experiment(squared(X), N, squared(0 * X)).likelihood(histograms={"a": coarse}).interval("a")
    assert found.binning == "histogram"
    assert found.upper == pytest.approx(1.96 / np.sqrt(4 * N / 3), rel=0.03)


def test_the_linear_limit_leaves_out_the_quadratic_term():
    likelihood = experiment(np.column_stack([X**0, 0.2 * X, X**0]), 1000).likelihood(thresholds="wilks")
    assert likelihood.linear().interval("a").upper == pytest.approx(1.96 / np.sqrt(1000 * 0.04 / 3), rel=0.02)
    assert likelihood.interval("a").upper < 0.25


def test_a_limit_that_a_negative_yield_sets_is_not_valid():
    assert "negative" in experiment(linear(1 + 0 * X), 0.2).likelihood(thresholds="wilks").interval("a").reason


def test_an_observable_that_constrains_a_nuisance_is_used():
    y = np.random.default_rng(0).permutation(X)
    source = experiment(linear(X), 1e4, nuisances=[Shape("s", 1 + 0.1 * X + 0.1 * y)])
    information = 1e4 / 3
    full = 1.96 / np.sqrt(information - (0.1 * information) ** 2 / (1 + 0.02 * information))
    assert source.likelihood(observables={"s": 0.1 * X + 0.1 * y}).interval("a").upper == pytest.approx(full, rel=0.05)
    assert source.likelihood().interval("a").upper > 3 * full, "bins must not look at the weights"
    with pytest.raises(EftlearnError, match="which these events lack"):
        source.likelihood(observables={"s": y}).interval("a", linear(X[:50]))


def test_a_control_region_measures_a_free_background():
    signal = np.arange(len(X)) % 2 == 0
    free = [Normalisation("top", "free", "top")]
    terms = linear(1.0 * signal)
    processes = {"signal": signal, "top": ~signal}
    search = experiment(terms, 2e4, linear(0.5 + 0 * X), free, processes=processes).likelihood()
    other = Experiment(
        search.basis.subset([]), np.ones((100, 1)), np.ones((100, 1)), 0.4, free, processes={"top": [True] * 100}
    )
    both = Likelihood.combine({"search": search, "control": other.likelihood()})
    assert not search.interval("a").bounded
    assert both.interval("a").upper == pytest.approx(1.96 * np.sqrt(2e4 + 1e8 / 4e4) / 1e4, rel=0.01)
    data = {"search": Data(linear(np.array([0.5])), [2.3e4]), "control": Data(np.ones((1, 1)), [4.8e4])}
    fit = both.fit(data)
    assert (fit.point["a"], np.exp(fit.pulls["top"])) == pytest.approx((0.1, 1.2), abs=1e-3)
    with pytest.raises(EftlearnError, match="exactly the channels search, control"):
        both.fit(data["search"])


def test_a_variation_acts_term_by_term():
    """Only the signal, a tenth of the SM events, has an EFT term, so 25% on it is 25% of that term."""
    signal = np.arange(len(X)) % 10 == 0
    source = experiment(linear(10.0 * signal), 1e8, linear(X**0), [Shape("s", 1 + 0.25 * signal)])
    found = source.likelihood(thresholds="wilks").test({"a": 1.25 * 1 + 0.025}, Asimov({"a": 1.0}))
    assert found.pulls["s"] == pytest.approx(-0.275 / (0.25 * 1.375), rel=0.01)


def deviance_with_every_kind_of_nuisance(rng, finite):
    x = grid(600)
    odd = np.arange(600) % 2 == 1
    nuisances = [
        Shape("s", 1 + 0.2 * x, 1 - 0.1 * x),
        Normalisation("n", 0.1, "odd"),
        Normalisation("n", (-0.2, 0.05), "even"),
    ]
    terms = squared(x + rng.normal(size=600), x**2)
    source = experiment(terms, 900, squared(x, x**2), nuisances, processes={"odd": odd, "even": ~odd})
    templates = source.likelihood().combination.binned(["a", "b"]).templates
    return Deviance(templates, rng.poisson(templates.nominal[:, 0])[None], np.zeros((1, 4)), finite)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.booleans())
def test_the_gradient_is_that_of_the_likelihood(seed, finite):
    rng = np.random.default_rng(seed)
    objective = deviance_with_every_kind_of_nuisance(rng, finite)
    theta = rng.normal(size=4)
    points = theta + 1e-5 * np.vstack([np.eye(4), -np.eye(4)])
    values, yields = objective.value(points)
    up, down = np.split(values, 2)
    expansion = objective.expansion(theta[None], np.ones(1, bool))
    np.testing.assert_allclose(2 * expansion.gradient[0], (up - down) / 2e-5, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(expansion.slopes[0], (yields[:4] - yields[4:]) / 2e-5, rtol=1e-4, atol=1e-4)
    # Beside a distant point, the variance comes from its root and not from the covariance.
    beside = objective.expansion(np.vstack([theta, [1e3, 0, 0, 0]]), np.ones(2, bool))
    np.testing.assert_allclose(beside.gradient[0], expansion.gradient[0], rtol=1e-8, atol=1e-8)


def test_a_linear_limit_that_a_negative_yield_sets_says_so():
    counts, terms, _ = steep_tail(100, True, 20_000)
    found = experiment(terms, 100, sm=counts).likelihood(thresholds="wilks").linear().interval("a")
    assert found.binning == "learned"
    assert "yield is negative" in found.reason


def test_a_profiled_interval_is_never_narrower_than_the_individual_one():
    likelihood = experiment(squared(X[::10] ** 2 - 0.3, 1e-3 * np.sin(9 * X[::10])), 20).likelihood(n_toys=100)
    alone, profiled = (likelihood.interval("a", profiled=flag) for flag in (False, True))
    assert profiled.lower <= alone.lower < alone.upper <= profiled.upper


def test_a_noisy_contour_closes_at_its_tips():
    """With these weights the contour reaches beyond the profiled interval of a."""
    x = grid(3000)
    ratio = squared(x, 0.4 * x + x**3) * [1, 1, 1, 0, 0, 0]
    weights = ratio + np.pad(np.random.default_rng(1).normal(size=(3000, 2)) * [0.6, 3], ((0, 0), (1, 3)))
    contour = experiment(weights, 1e5, ratio).likelihood(thresholds="wilks").contour("a", "b")
    (curve,) = contour.curves
    assert contour.closed
    np.testing.assert_array_equal(curve[0], curve[-1])


def test_a_scan_of_pure_noise_gives_no_limit_and_ends_soon():
    weights = squared(np.random.default_rng(0).normal(size=2000)) * [1, 1, 0]
    likelihood = experiment(weights, 1e4, squared(grid(2000))).likelihood(thresholds="wilks")
    assert likelihood.interval("a").allowed == ((-np.inf, np.inf),)
    assert np.abs(likelihood.scan("a").values).max() < 100  # the farthest that any scan goes is some 1e4 here
