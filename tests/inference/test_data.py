"""The binned test on toy data, and against pyhf."""

import numpy as np
import pyhf
import pytest

from eftlearn.inference import Data, Normalisation, Shape
from tests.inference.problem import draw, experiment, grid, squared

X = grid(40_000)
RATIOS = {"exact": lambda x: squared(x), "bad": lambda x: squared(3 * np.sin(4 * x) + x + 0.5)}


@pytest.mark.parametrize("ratio", RATIOS)
def test_the_true_point_is_covered(ratio):
    rng = np.random.default_rng(1)
    source = experiment(squared(X), 400, RATIOS[ratio](X))
    p = np.array([source.binned_test({"a": 0.08}, RATIOS[ratio](draw(rng, 400, 0.08))).p for _ in range(300)])
    assert 0.92 <= np.mean(p > 0.05) <= 0.99


def test_coverage_when_the_data_outnumber_the_simulation():
    rng = np.random.default_rng(2)
    covered = []
    for _ in range(150):
        source = experiment(squared(rng.uniform(-1, 1, 3000)), 30_000)
        covered.append(source.binned_test({"a": 0.05}, squared(draw(rng, 30_000, 0.05))).p > 0.05)
    assert np.mean(covered) >= 0.92


@pytest.mark.parametrize("ratio", RATIOS)
def test_observed_intervals_cover(ratio):
    rng = np.random.default_rng(3)
    source = experiment(squared(X), 400, RATIOS[ratio](X))
    found = [source.observed("a", RATIOS[ratio](draw(rng, 400, 0.1))) for _ in range(12)]
    assert sum(any(low < 0.1 < high for low, high in one.interval.allowed) for one in found) >= 10
    assert np.median([one.best_fit for one in found]) == pytest.approx(0.1, abs=0.06)


def test_an_injected_signal_is_found():
    terms = squared(X, X**2 - 0.2)
    source = experiment(terms, 2000)
    truth = {"a": 0.15, "b": -0.1}
    data = Data(terms, 2000 / len(X) * source.basis.evaluate(terms, truth))
    assert source.best_fit(data).point == pytest.approx(truth, abs=2e-3)
    assert source.observed("a", data).p_sm < 1e-6
    assert source.binned_test(truth, data).log_bayes_factor < -10


def test_data_of_another_luminosity_are_not_fitted_in_silence():
    found = experiment(squared(X), 2000).observed("a", squared(draw(np.random.default_rng(0), 1000, 0)))
    assert "Check the luminosity" in found.reason


def test_toys_confirm_the_asymptotic_formulas():
    check = experiment(squared(X), 2000).toy_check("a")
    assert check.toys == pytest.approx(check.asimov, rel=0.06)
    assert check.coverage == pytest.approx((0.95, 0.95), abs=0.015)


@pytest.mark.parametrize("observed", [False, True])
def test_pyhf_fits_the_workspace_as_we_do(observed):
    nuisances = [Shape("tilt", 1 + 0.05 * X, 1 - 0.03 * X), Normalisation("luminosity", 0.03)]
    source = experiment(squared(X + 0.2), 500, nuisances=nuisances)
    point = {"a": 0.1}
    data = squared(draw(np.random.default_rng(0), 500, 0.03) + 0.2) if observed else None
    workspace = pyhf.Workspace(source.workspace(point, data, bins=6))
    model = workspace.model()
    ours = source.binned_test(point, data, bins=6)
    (fitted, at_point), (_, at_sm) = (
        pyhf.infer.mle.fixed_poi_fit(mu, workspace.data(model), model, return_fitted_val=True) for mu in (1, 0)
    )
    assert (at_point - at_sm) / 2 == pytest.approx(ours.log_bayes_factor, abs=0.02)
    assert fitted[model.config.par_slice("tilt")][0] == pytest.approx(ours.pulls["tilt"], abs=0.02)
