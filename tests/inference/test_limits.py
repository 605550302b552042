import numpy as np
import pytest

from eftlearn import drell_yan, zw
from eftlearn.inference import Experiment, Normalisation, Shape
from eftlearn.inference.baselines import rate_ratio
from tests.inference.problem import experiment, grid, squared

X = grid()
N = 1e6


@pytest.mark.parametrize(("test", "z"), [("neyman_pearson", 1.645), ("asimov", 1.96)])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e3])
def test_the_gaussian_reach(test, z, unit):
    found = experiment(squared(X / unit), N).reach("a", test)
    assert [-found.lower, found.upper] == pytest.approx([z * unit / np.sqrt(4 * N / 3)] * 2, rel=0.01)
    assert found.valid


def test_a_rate_has_a_second_allowed_interval():
    found = experiment(squared(1 + 0 * X), N).reach("a", "asimov")
    np.testing.assert_allclose(found.allowed, np.array([[-2], [0]]) + np.array([-1, 1]) * 1.96 / 2e3, atol=2e-5)


def test_a_direction_without_sensitivity():
    found = experiment(squared(X, X), N).reach({"a": 1, "b": -1})
    assert not found.bounded
    assert "no sensitivity" in found.reason


def linear_pair():
    return squared(X, 0.8 * X + 0.3) * [1, 1, 1, 0, 0, 0], 4 * N * np.array([[1, 0.8], [0.8, 0.64 + 0.27]]) / 3


def test_fisher_contour_and_profile_agree_with_the_closed_form():
    terms, matrix = linear_pair()
    source = experiment(terms, N)
    fisher = source.fisher()
    np.testing.assert_allclose(fisher.matrix, matrix, rtol=0.01)
    np.testing.assert_allclose(fisher.eigenvalues, np.linalg.eigvalsh(matrix)[::-1], rtol=0.02)
    contour = source.contour("a", "b", "asimov")
    assert contour.closed
    np.testing.assert_allclose(np.einsum("ki,ij,kj->k", contour.curves[0], matrix, contour.curves[0]), 3.84, rtol=0.03)
    found = [interval.upper for interval in source.profiled().values()]
    np.testing.assert_allclose(found, 1.96 * np.sqrt(np.diag(np.linalg.inv(matrix))), rtol=0.02)


def test_a_flat_direction_leaves_no_profiled_limit():
    source = experiment(squared(X, 2 * X), N)
    assert source.individual()["a"].bounded
    assert not source.profiled()["a"].bounded
    assert source.fisher().eigenvalues[1] == 0


def test_nuisances_add_in_quadrature():
    rate = squared(1 + 0 * X)
    found = experiment(rate, N, nuisances=[Normalisation("luminosity", 0.002)]).reach("a")
    assert found.upper == pytest.approx(1.96 * np.hypot(1e-3, 0.002) / 2, rel=0.01)
    found = experiment(squared(X), N, nuisances=[Shape("tilt", 1 + 0.004 * X)]).reach("a")
    assert found.upper == pytest.approx(1.96 * np.hypot(np.sqrt(3 / N), 0.004) / 2, rel=0.01)


@pytest.mark.parametrize("n_expected", [1e3, 1e7])
@pytest.mark.parametrize("test", ["neyman_pearson", "asimov"])
def test_weights_that_are_only_noise_give_no_limit(test, n_expected):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 5000)
        noise = np.column_stack([1 + 0 * x, rng.normal(size=5000), 0 * x])
        for ratio in (squared(0.05 * x), rate_ratio(noise)):
            found = experiment(noise, n_expected, ratio).reach("a", test)
            assert found.allowed == ((-np.inf, np.inf),)
            assert not found.valid


def noisy_reaches(test, n_samples):
    """Intervals from samples whose weights scatter so much that the effect is eight Monte Carlo errors."""
    for seed in range(n_samples):
        rng = np.random.default_rng(seed)
        ratio = squared(0.05 * rng.uniform(-1, 1, 20_000))
        yield experiment(ratio + [0, 1, 0] * rng.normal(size=(20_000, 1)), 1e7, ratio).reach("a", test)


def test_noise_does_not_flatter_the_likelihood_of_a_small_sample():
    true = experiment(squared(0.05 * X), 1e7).reach("a", "asimov").upper
    assert 0.93 * true <= np.median([found.upper for found in noisy_reaches("asimov", 20)]) < 1.4 * true


def test_the_neyman_pearson_reach_of_a_small_sample_is_unbiased_and_knows_its_error():
    """1 / limit is linear in the weights. Its mean over 40 samples is known to 2%."""
    true = 1.645 / np.sqrt(1e7 * 0.1**2 / 3)
    found = list(noisy_reaches("neyman_pearson", 40))
    strengths = np.array([true / one.upper for one in found])
    assert strengths.mean() == pytest.approx(1, abs=0.06)
    assert strengths.std() == pytest.approx(np.mean([one.upper_error / one.upper for one in found]), rel=0.35)


def test_the_p_value_at_a_neyman_pearson_limit_is_that_of_its_confidence_level():
    rng = np.random.default_rng(0)
    ratio = squared(0.05 * rng.uniform(-1, 1, 20_000))
    noisy = experiment(ratio + [0, 1, 0] * rng.normal(size=(20_000, 1)), 1e7, ratio)
    assert noisy.p_value({"a": noisy.reach("a").upper}).p == pytest.approx(0.05, abs=0.001)


def test_one_huge_weight_neither_makes_nor_hides_a_neyman_pearson_limit():
    ratio = squared(X)
    weights = ratio.copy()
    weights[-1, 1] = 1e5
    assert experiment(weights, N, ratio).reach("a").upper == pytest.approx(1.645 / np.sqrt(4 * N / 3), rel=0.05)


def test_the_zw_reference_limits():
    events = zw.generate(400_000, seed=5)
    source = Experiment(events.basis, events.quiet_terms(), events.exact, 3000)
    for options, expected in (({"bins": 1000}, 0.736), ({}, 0.698), ({"test": "asimov", "bins": 300}, 0.872)):
        assert 100 * source.reach("G_W", **options).upper == pytest.approx(expected, rel=0.025)
    assert 100 * source.reach({"G_W": 1, "G_phi": -1}).lower == pytest.approx(-0.316, rel=0.025)


def test_the_neyman_pearson_reach_of_a_sliced_sample():
    """Most simulated events lie in the tail, and nearly all expected ones at the peak."""
    events = drell_yan.generate(20_000, 11, sliced=True)
    source = Experiment(events.basis, events.quiet_terms(), events.exact, 3000)
    c = source.reach("ced").upper
    r = events.basis.evaluate(events.exact, {"ced": c})
    counts = 3e6 * events.weights()
    assert np.sqrt(2 * counts @ (r - 1 - np.log(r))) == pytest.approx(1.645, rel=0.05)
    assert source.p_value({"ced": c}, "toys", n_toys=2000).p == pytest.approx(0.05, abs=0.02)


def test_profiled_intervals_hold_every_allowed_point():
    """a and b enter only as (1 + a)^2 + b^2 and, weakly, as a x, so the allowed region is a long curved arc."""
    terms = np.array([1, 2, 0, 1, 0, 1]) + np.outer(X, [0, 0.01, 0, 0, 0, 0])
    found = experiment(terms, N).profiled()
    a = -1.96 / (0.01 * np.sqrt(N / 3))
    assert found["a"].lower == pytest.approx(a, rel=0.05)
    assert found["b"].upper == pytest.approx(np.sqrt(1 - (1 + a) ** 2), rel=0.05)
