import numpy as np
import pytest

from eftlearn import EventSample
from eftlearn.inference import diagnostics
from eftlearn.inference.baselines import best_histograms
from tests.inference.problem import squared


def noisy(n, noise, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return x, squared(x + noise * rng.normal(size=n))


@pytest.mark.parametrize(
    ("factor", "n", "noise", "status"), [(1, 10**5, 1, "passed"), (2, 10**5, 1, "failed"), (1, 2000, 40, "undecided")]
)
def test_calibration_tells_a_good_ratio_from_a_bad_one(factor, n, noise, status):
    x, terms = noisy(n, noise)
    found = diagnostics.calibration({"a": 1e-4}, factor * 2e-4 * x, terms[:, 0], terms @ [1, 1e-4, 1e-8])
    assert found.excess.status == status


def test_an_exact_ratio_lies_within_the_staircase():
    _, terms = noisy(20_000, 0)
    at_c = terms @ [1, 0.3, 0.09]
    found = diagnostics.calibration({"a": 0.3}, np.log(at_c), terms[:, 0], at_c)
    measured = np.log1p(found.excess.simulated)
    assert len(measured) == 50
    assert ((found.edges[:-1] < measured) & (measured < found.edges[1:])).all()


def test_terms_in_bins_match_the_integrals():
    x, terms = noisy(200_000, 0.5)
    found = diagnostics.distribution(("a", "x", ()), x, terms, squared(x) + np.array([0, 0, 0.25]), bins=[0, 0.5, 1])
    for comparison, expected in ((found.linear, [0.5, 1.5]), (found.quadratic, [1 / 12 + 0.25, 7 / 12 + 0.25])):
        assert comparison.learned == pytest.approx(expected, abs=0.01)
        assert (np.abs(comparison.simulated - expected) < 4 * comparison.error).all()
    assert found.linear.error[0] == pytest.approx(np.sqrt((1 + 1 / 12) / 50_000), rel=0.05)


def test_the_best_histogram_is_of_the_observable_that_matters():
    samples = []
    for seed in (0, 1):
        x, terms = noisy(20_000, 1, seed)
        samples.append(EventSample({"idle": np.roll(x, 1), "x": x, "sign": np.sign(x), "one": x**0}, terms, ["a"]))
    best = best_histograms(*samples, {"a": 0.01})["a"]
    assert best.observable == "x"
    assert best.ratio({"x": np.array([-0.5, 0.5])})[:, 1] == pytest.approx([-1, 1], abs=0.25)
