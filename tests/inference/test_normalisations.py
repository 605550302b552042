"""Normalisations that are asymmetric, negative or shared, and free factors for each bin."""

import numpy as np
import pyhf
import pytest
from scipy import optimize, special

from benchmarks.toy_problems import experiment, grid
from eftlearn import EftlearnError
from eftlearn.inference import Asimov, Data, Likelihood, Normalisation, Shape, free_factors

X = grid(40_000)
SIGNAL = np.arange(len(X)) % 2 == 0
PROCESSES = {"signal": SIGNAL, "top": ~SIGNAL}
EDGES = np.linspace(-1, 1, 5)


def linear(slope):
    return np.column_stack([slope**0, slope, 0 * slope])


def in_four_bins(nuisances, slope=1 + X, n_expected=2000):
    """Each process has the same SM yield in each bin."""
    source = experiment(linear(slope * SIGNAL), n_expected, linear(slope / 2), nuisances, processes=PROCESSES)
    return source.likelihood(observables={"x": X}, edges={"x": EDGES}, thresholds="wilks")


def normsys(up, down):
    return {"name": "shared", "type": "normsys", "data": {"hi": 1 + up, "lo": 1 + down}}


def test_shared_asymmetric_and_negative_sizes_give_the_yields_and_the_statistic_of_pyhf():
    ours = in_four_bins([Normalisation("shared", [0.2, -0.08], "signal"), Normalisation("shared", -0.1, "top")])
    interference = np.histogram(X, EDGES, weights=2000 / len(X) * (1 + X) * SIGNAL)[0]
    strength = {"name": "a", "type": "normfactor", "data": None}
    samples = [
        {"name": "sm", "data": [250.0] * 4, "modifiers": [normsys(0.2, -0.08)]},
        {"name": "linear", "data": interference.tolist(), "modifiers": [normsys(0.2, -0.08), strength]},
        {"name": "top", "data": [250.0] * 4, "modifiers": [normsys(-0.1, 1 / 0.9 - 1)]},
    ]
    model = pyhf.Model({"channels": [{"name": "x", "samples": samples}]}, poi_name="a")
    templates = ours.combination.binned(["a"]).templates.rescaled(np.ones(1))

    def theirs(a, nu):
        return model.expected_actualdata([{"a": a, "shared": nu}[name] for name in model.config.par_order])

    for nu in (-2, -1, -0.4, 0.3, 0.7, 1, 2.5):
        tolerance = 1e-9 if abs(nu) >= 1 else 2e-3
        np.testing.assert_allclose(templates.yields(np.array([[0.3, nu]]))[0], theirs(0.3, nu), rtol=tolerance)

    def t(a):
        expected = {nu: theirs(a, nu) for nu in np.linspace(-3, 3, 301)}
        return min(2 * special.kl_div(500, yields).sum() + nu**2 for nu, yields in expected.items())

    found = ours.interval("a")
    assert [t(found.lower), t(found.upper)] == pytest.approx([3.84, 3.84], abs=0.06)


def test_a_normalisation_with_both_sizes_on_one_side_can_take_either():
    """Down is the larger, so a deficit of signal is best made up at nu < 0."""
    found = in_four_bins([Normalisation("xs", (0.05, 0.2), "top")], X**0).interval("a")
    profile = optimize.minimize_scalar(
        lambda nu: 2 * special.kl_div(2000, 1000 * (1 + found.plain[0] + 1.2**nu)) + nu**2, bounds=(1, 5)
    )
    assert profile.fun == pytest.approx(3.84, abs=0.02)


def test_opposite_sizes_of_one_name_cancel_in_the_rate_and_in_the_fisher_matrix():
    shared = in_four_bins([Normalisation("n", 0.02, "signal"), Normalisation("n", 1 / 1.02 - 1, "top")], X**0)
    assert list(shared.nuisances) == ["n"]
    assert shared.fisher().sigma[0] == pytest.approx(np.sqrt(2000) / 1000, rel=1e-3)
    assert shared.fit().errors["a"] == pytest.approx(np.sqrt(2000) / 1000, rel=1e-3)


def with_a_control_region():
    """Its four bins measure the background of the search, whose bins are learned."""
    bins = np.digitize(X, EDGES[1:-1])
    slope = (bins + 1.0) / 4
    factors = free_factors("fakes", bins, "top")
    search = experiment(linear(slope * SIGNAL), 8000, linear(slope / 2), factors, processes=PROCESSES)
    control = experiment(linear(0 * X), 16_000, nuisances=factors, processes={"top": X < 2})
    fixed = {"observables": {"x": X}, "edges": {"x": EDGES}}
    return Likelihood.combine({"search": search.likelihood(), "control": control.likelihood(**fixed)})


def test_free_factors_carry_each_bin_of_a_control_region_into_the_search():
    both = with_a_control_region()
    slope = np.arange(1, 5) / 4
    sigma = np.sum((1000 * slope) ** 2 / (2000 + 1000**2 / 4000)) ** -0.5
    assert both.fit(Asimov()).errors["a"] == pytest.approx(sigma, rel=0.01)
    assert both.fisher().sigma[0] == pytest.approx(sigma, rel=0.02)

    truth = np.array([1.5, 0.6, 1.0, 2.0])
    data = {
        "search": Data(linear(slope / 2), 1000 * (1 + 0.2 * slope + truth)),
        "control": Data(linear(0 * slope), 4000 * truth, {"x": grid(4)}),
    }
    fit = both.fit(data)
    assert fit.point["a"] == pytest.approx(0.2, abs=2e-3)
    assert np.exp([fit.pulls[f"fakes_{b}"] for b in range(4)]) == pytest.approx(truth, rel=2e-3)
    after = both.yields(data)["search"].postfit
    assert list(after.processes) == ["signal", "top"]
    assert after.sums["top"][0] == pytest.approx(1000 * truth.sum(), rel=2e-3)


@pytest.mark.parametrize("size", [-1, (0.1, -1.5), (0.1,), (0.1, 0.2, 0.3), ("free", 0.1), np.nan, "5%"])
def test_a_size_that_is_no_factor_is_refused(size):
    with pytest.raises(EftlearnError, match="Give a relative size"):
        Normalisation("n", size)


@pytest.mark.parametrize(
    ("nuisances", "message"),
    [
        ([Normalisation("n", 0.1), Normalisation("n", 0.2, "top")], "named twice"),
        ([Normalisation("n", 0.1, "top"), Normalisation("n", 0.2, "top")], "named twice"),
        ([Shape("n", 1 + X), Shape("n", 1 - X)], "named twice"),
        ([Normalisation("n", "free", "top"), Normalisation("n", 0.2, "signal")], "both free and constrained"),
        (free_factors("n", np.arange(3)), "marks 3 events"),
    ],
)
def test_nuisances_that_cannot_be_meant_are_refused(nuisances, message):
    with pytest.raises(EftlearnError, match=message):
        in_four_bins(nuisances)
