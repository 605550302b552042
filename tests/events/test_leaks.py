"""Weights and bookkeeping must not become network inputs, nor variations coefficients."""

import h5py
import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, EventSample, read_events
from tests.events import made
from tests.events.made_root import RATIOS, listed, nanoaod

pytestmark = pytest.mark.filterwarnings("error::eftlearn.EftlearnWarning")
N = 200
PT, TERMS = made.truth(N)
WEIGHTS = made.at_points(TERMS)
UNEVEN = TERMS * np.random.default_rng(1).lognormal(0, 1, (N, 1))
DISGUISES = {
    "a copy": WEIGHTS[:, 1],
    "rescaled and rounded": np.round(1e3 * WEIGHTS[:, 3], 4),
    "a ratio": WEIGHTS[:, 5] / WEIGHTS[:, 0],
    "a logarithm": np.log(WEIGHTS[:, 2]),
    "at another point": made.BASIS.evaluate(TERMS, made.PROBE),
}


@pytest.mark.parametrize("way", DISGUISES)
def test_a_weight_under_any_name(write, way):
    path = write(made.csv({**made.point_columns(N), "score": DISGUISES[way]}))
    with pytest.warns(EftlearnWarning, match="score is .*the weight at"):
        sample = read_events(path)
    assert list(sample.observables) == list(sample.metadata["selection"]["observables"]) == ["pt"]
    with pytest.warns(EftlearnWarning, match="leaks the answer"):
        named = read_events(path, observables={"pt": "pt", "y": "score"})
    with pytest.warns(EftlearnWarning, match="leaks the answer"):
        fitted = EventSample.from_points({"pt": PT, "y": DISGUISES[way]}, WEIGHTS, made.POINTS)
    for sample in (named, fitted, EventSample({"pt": PT, "y": DISGUISES[way]}, TERMS, made.BASIS.names)):
        sample.refuse_leaks(["pt"])
        with pytest.raises(EftlearnError, match="the input y is"):
            sample.refuse_leaks(["pt", "y"])


FUNCTIONS = {
    "a root": lambda w: np.sqrt(w[1]),
    "a classifier's target": lambda w: w[1] / (w[0] + w[1]),
    "a relative change": lambda w: w[2] / w[0] - 1,
    "standardised": lambda w: (w[5] - w[5].mean()) / w[5].std(),
    "an inverse": lambda w: w[0] / w[1],
    "a ratio of two points": lambda w: w[1] / w[2],
}
OTHERS = {"a rank": lambda w: np.argsort(np.argsort(w[5] / w[0])), "tanh": lambda w: np.tanh(np.log(w[6] / w[1]))}


@pytest.mark.parametrize("way", FUNCTIONS | OTHERS)
def test_a_monotonic_function_of_weights(write, way):
    """Common functions are found even where one variable fixes the weights, as pt does those of cW."""
    score = np.float32((FUNCTIONS | OTHERS)[way](WEIGHTS.T))
    with pytest.warns(EftlearnWarning, match="score is a function of the weight at"):
        assert list(read_events(write(made.csv({**made.point_columns(N), "score": score}))).observables) == ["pt"]


def test_without_a_spare_point_that_is_only_suspected(write):
    columns = {"pt": PT, "w_sm": TERMS[:, 0], "w_cW_1": TERMS[:, 0] * np.exp(PT / 300), "w_cW_m1": WEIGHTS[:, 2]}
    with pytest.warns(EftlearnWarning, match="pt is a function of"):
        read_events(write(made.csv(columns))).refuse_leaks(["pt"])
    path = write(made.csv({**made.point_columns(N), "root": np.sqrt(WEIGHTS[:, 1])}))
    with pytest.warns(EftlearnWarning, match="leaks the answer"), pytest.raises(EftlearnError, match="input root is"):
        read_events(path, observables=["pt", "root"]).refuse_leaks(["root"])


def test_a_bias_is_no_leak(write):
    biased = TERMS / (made.BASIS.evaluate(TERMS, made.POINTS[5]) * PT**4)[:, None]
    columns = dict(zip(made.point_columns(N), [PT, *made.at_points(biased).T], strict=True))
    assert list(read_events(write(made.csv({**columns, "weight": PT**-4}))).observables) == ["pt"]


def test_an_entry_of_a_list_of_weights(tmp_path):
    path = nanoaod(tmp_path / "a", LHEReweightingWeight=listed(RATIOS))
    with pytest.warns(EftlearnWarning, match="r is the weight at cW = 1"):
        read_events(path, points=made.POINTS, cross_section=2, observables={"r": "LHEReweightingWeight[1]"})


def test_observables_that_determine_the_weights_are_good_ones():
    x = np.random.default_rng(0).normal(size=N)
    observables = {"x": x, "shifted": 3 + x, "square": x * x, "sign": np.sign(x), "one": np.ones(N)}
    for square in (0, 0.25, 1):
        weights = np.column_stack([1 + c * x + c * c * square * x * x for c in (0, 0.5, -0.5)])
        EventSample.from_points(observables, weights, [{}, {"c": 0.5}, {"c": -0.5}]).refuse_leaks(observables)


@pytest.mark.parametrize(
    ("nominal", "columns"),
    [
        (TERMS[:, 0], {"w_p": WEIGHTS[:, 1], "w_m": WEIGHTS[:, 2]}),
        (TERMS[:, 0], {"w_p": WEIGHTS[:, 1] / TERMS[:, 0]}),
        (TERMS[:, 0], {"plus": WEIGHTS[:, 1]}),
        (UNEVEN[:, 0], {"plus": made.at_points(UNEVEN)[:, 1]}),
        (TERMS[:, 0], {"counter": 3 * np.arange(N)}),
    ],
    ids=range(5),
)
def test_columns_of_unknown_meaning(write, nominal, columns):
    good = {"pt": PT, "w_pt": PT / 50, "w_eta": np.cos(PT), "fraction": 30 / PT}
    with pytest.warns(EftlearnWarning, match=f"the column {next(iter(columns))} is like"):
        assert list(read_events(write(made.csv({**good, "w_sm": nominal, **columns}))).observables) == list(good)


def test_bookkeeping_is_no_observable(write):
    names = ["RunNum", "LumiBlockNum", "EvtNum", "eventNumber", "mcChannelNumber", "lumiBlock", "CrossSection", "xsec"]
    columns = {**made.point_columns(), **dict.fromkeys([*names, "NumEvents", "kFactor"], np.full(40, 2.0))}
    columns |= dict.fromkeys(["ievt", "crossSec", "btag_sf", "mll_sf"], np.full(40, 2.0))
    assert list(read_events(write(made.csv(columns))).observables) == ["pt", "mll_sf"]


def test_nor_is_it_in_madminer(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file["parameters/names"] = [b"cW"]
        file["benchmarks/names"] = [b"sm", b"up", b"down"]
        file["benchmarks/values"] = [[0], [1], [-1]]
        file["samples/weights"] = WEIGHTS[:, :3]
        file["observables/names"] = [b"pt", b"xsec"]
        file["samples/observations"] = np.column_stack([PT, 0 * PT])
    assert list(read_events(tmp_path / "a").observables) == ["pt"]


def test_a_variation_of_unknown_name(write):
    path = write(made.csv({"pt": PT, "w_sm": WEIGHTS[:, 0], "w_foo_2": WEIGHTS[:, 1], "w_foo_0p5": WEIGHTS[:, 2]}))
    with pytest.warns(EftlearnWarning, match="foo is taken for a Wilson coefficient.*option variations"):
        read_events(path)
    assert list(read_events(path, variations=["w_foo_*"]).variations) == ["w_foo_2", "w_foo_0p5"]


def test_a_coefficient_called_mu(write):
    columns = dict(zip(["pt", "w_sm", "w[mu=1]", "w[mu=-1]"], [PT, *WEIGHTS.T], strict=False))
    assert read_events(write(made.csv(columns))).coefficients == ("mu",)


@pytest.mark.parametrize("signal", [False, True])
def test_variations_are_no_coefficients(write, signal):
    columns = made.point_columns(N) if signal else {"pt": PT, "weight": TERMS[:, 0]}
    varied = {"weight_muR_2": 0.9, "w_muR_0p5_muF_0p5": 1.1, "w[pdf=12]": 1.02, "weight_NNPDF31_7": 1.01}
    sample = read_events(write(made.csv(columns | {name: factor * TERMS[:, 0] for name, factor in varied.items()})))
    assert sample.coefficients == (("cW", "cB") if signal else ())
    assert {name: factor.mean() for name, factor in sample.variations.items()} == pytest.approx(varied)
    assert sample.metadata["variations"]["weight_muR_2"] == {"kind": "scale", "mur": 2, "muf": 1}


def test_a_k_factor_that_follows_an_observable_is_no_leak(write):
    sample = read_events(write(made.lhe()), observables={"pt": "leptons[0].pt"}, k_factor="pt / 50")
    np.testing.assert_allclose(sample.weights(), sample.observables["pt"] / 1000, rtol=1e-6)
    sample.refuse_leaks(["pt"])
