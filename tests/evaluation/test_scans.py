"""The groups `validity` and `analysis`, from `evaluate` down, with a model that knows the ratio."""

import json
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import torch

from eftlearn import EftlearnError, EftlearnWarning, EventSample, evaluate
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.records import Region
from eftlearn.export.evaluation import export_evaluation
from eftlearn.inference import Experiment
from eftlearn.models.ratio import RatioModel
from tests.inference.problem import squared

SCHEMA = json.loads((Path(__file__).parents[2] / "eftlearn/report/results.schema.json").read_text())
QUICK = {"contours": None, "directions": None, "profiled": False, "distributions": None, "n_toys": 100}
QUICK |= {"thresholds": "wilks", "luminosity": 10.0}
Z = 1.959964


class Known(RatioModel):
    """r = (1 + a x + b x^2)^2, in as many of the two coefficients as are named."""

    observables = ("x",)

    def __init__(self, names):
        super().__init__(names, {})
        self.unused = torch.nn.Parameter(torch.zeros(1))

    def forward(self, columns):
        return torch.from_numpy(terms_of(columns["x"].numpy(), self.coefficients).T[None])


def terms_of(x, names):
    return squared(*[x, x**2][: len(names)])


def events(names="a", n=3000, seed=0):
    """10,000 events, uniform in 0 < x < 1. `truth` is x again, but is no input of the model."""
    x = (np.arange(n) + np.random.default_rng(seed).random(n)) / n
    return EventSample({"x": x, "truth": x}, terms_of(x, names) / n, list(names))


def run(names="a", analysis=None, test=None, **given):
    return evaluate(Known(names), test or events(names), analysis=QUICK | (analysis or {}), progress=False, **given)


def uppers(scan, kind, name="a"):
    return np.array([interval["upper"] for interval in scan["limits"][name][kind]])


def test_scans_follow_the_closed_forms_and_data_are_cut_too():
    """Below x = y the information is 4 N y^3 / 3. The data have 20% too many events above x = 0.8."""
    data = np.concatenate([np.linspace(0, 1, 10_000), np.linspace(0.8, 1, 400)])
    validity = {"observable": "2 * x", "upper": [2, 1.2], "unit": "TeV", "card_lambda": {"A": 3}, "coupling": 2}
    analysis = {"finite_simulation": False, "luminosities": [40, 2.5]}
    results = run(analysis=analysis, validity=validity, observed={"x": data})
    jsonschema.validate(results, SCHEMA)
    cut = results["energy_cut"]
    limit = Z / np.sqrt(4e4 / 3 * np.array([0.6, 1]) ** 3)
    assert (cut["values"], cut["unit"], results["luminosity_scan"]["values"]) == ([1.2, 2], "TeV", [2.5, 40])
    np.testing.assert_allclose(uppers(cut, "likelihood_linear"), limit, rtol=0.03)
    np.testing.assert_allclose(cut["lambdas"]["a"]["likelihood_linear"], 3 * 2 / np.sqrt(limit), rtol=0.02)
    assert results["lambdas"]["limits"]["a"]["likelihood"] == pytest.approx(6 / np.sqrt(limit[1]), rel=0.02)
    below, whole = cut["limits"]["a"]["observed"]
    assert abs(below["best_fit"]) < 0.005 < 0.02 < whole["best_fit"]
    assert results["clipping"]["limits"]["a"]["observed"][1]["best_fit"] == pytest.approx(whole["best_fit"])
    np.testing.assert_allclose(
        uppers(results["luminosity_scan"], "likelihood_linear"), limit[1] * np.array([2, 0.5]), 0.03
    )
    assert results["yields"]["main"]["prefit"]["sum"][0] == pytest.approx(10_000)
    assert sum(results["yields"]["main"]["data"]) == 10_400
    assert not {"energy_cut", "clipping", "luminosity_scan", "lambdas"} & set(results["omitted"])


@pytest.mark.parametrize("columns", [["x"], ["x", "truth"]])
def test_data_without_the_energy_are_used_for_clipping_only(columns):
    data = dict.fromkeys(columns, np.linspace(0, 1, 10_000))
    train = events(seed=1)
    train = replace(train, observables={"truth": train.observables["truth"], "x": train.observables["x"]})
    results = run(validity={"observable": "truth", "upper": [0.5]}, observed=data, train=train)
    assert results["finite_simulation"]
    assert results["histograms"]["a"] == columns[-1:]
    assert "observed" in results["clipping"]["limits"]["a"]
    assert ("observed" in results["energy_cut"]["limits"]["a"]) == ("truth" in columns)
    assert ("The data of main lack" in results["energy_cut"]["notes"][0]) == ("truth" not in columns)
    assert "validity.card_lambda" in results["omitted"]["lambdas"]


def test_unlikely_units_are_warned_of_and_automatic_cuts_all_differ():
    """The energies are 1000 to 1600, and 16,000 in a tenth of the events."""
    validity = {"observable": "1000 + 600 * x + (x > 0.9) * (15000 - 600 * x)", "unit": "TeV", "card_lambda": 1000}
    with pytest.warns(EftlearnWarning) as caught:
        results = run(validity=validity)
    assert ["card_lambda is 1000 TeV" in str(one.message) for one in caught] == [True, False]
    assert "no collider's range in TeV" in str(caught[1].message)
    assert results["clipping"]["values"] == [1300, 2100, 16_000]


def test_a_card_lambda_that_is_meant_in_tev_is_warned_of_and_one_energy_is_one_cut():
    with pytest.warns(EftlearnWarning, match="No limit implies a Lambda above 7.7 GeV.* it is 1000"):
        results = run(validity={"observable": "1040 + x", "unit": "GeV", "card_lambda": 1})
    assert results["clipping"]["values"] == [pytest.approx(1041, abs=0.01)]


def test_a_column_that_the_model_does_not_use_never_chooses_the_bins():
    """Here x is noise, so that only the rate is left to measure: 4 N / 4 in place of 4 N / 3."""
    test, train = (
        replace(one, observables={"x": np.random.default_rng(0).random(len(one)), "truth": one.observables["x"]})
        for one in (events(), events(seed=1))
    )
    results = run(test=test, train=train)
    assert results["histograms"]["a"] == ["truth"]
    assert results["limits"]["a"]["binned"]["upper"] == pytest.approx(Z / 100, rel=0.03)


def test_a_map_puts_every_result_and_channel_in_its_parameters():
    """With a = 2 g and b = -g, the information is 4 N (4/3 - 1 + 1/5), and 16 N / 4 more from one count with a."""
    other = events(seed=3)
    channels = {"count": {"events": replace(other, terms=other.terms * [1, 1, 0])}}
    results = run("ab", {"map": {"a": "2 * g", "b": "-g"}, "inject": {"g": 0.01}}, channels=channels)
    assert (results["coefficients"], results["map"]) == (["g"], {"a": {"g": 2}, "b": {"g": -1}})
    assert results["expected_fit"]["point"] == pytest.approx({"g": 0.01}, rel=1e-3)
    assert results["fisher"]["matrix"][0][0] == pytest.approx(4e4 * (8 / 15 + 1), rel=0.01)
    assert results["limits"]["g"]["binned"]["upper"] == pytest.approx(Z / np.sqrt(4e4 * (8 / 15 + 1)), rel=0.02)
    assert results["limits"]["g"]["learned"]["upper"] == pytest.approx(1.645 / np.sqrt(4e4 * 8 / 15), rel=0.03)


def test_principal_limits_leave_out_a_flat_direction():
    with pytest.warns(EftlearnWarning, match="no equation for b"):
        results = run("ab", {"map": {"a": "3 * g + 4 * h"}, "principal": True})
    jsonschema.validate(results, SCHEMA)
    principal = results["principal"]
    assert (list(principal["flat"]), list(principal["limits"])) == (["EV2"], ["EV1"])
    found = principal["limits"]["EV1"]["likelihood_linear"]
    assert found["direction"] == pytest.approx({"g": 0.6, "h": 0.8})
    assert found["upper"] == pytest.approx(Z / np.sqrt(4e4 / 3) / 5, rel=0.03)


def test_an_injected_signal_is_turned_into_the_principal_directions():
    analysis = {"map": {"a": "3 * g + 4 * h"}, "principal": True, "inject": {"G": 0.02}}
    with pytest.warns(EftlearnWarning, match="the part of analysis.inject along EV2"):
        results = run(analysis=analysis)
    assert results["principal"]["limits"]["EV1"]["likelihood"]["best_fit"] == pytest.approx(0.6 * 0.02, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"validity": {"card_lambda": 1000}}, "has no unit"),
        ({"validity": {"upper": [1]}}, "nothing to cut on"),
        ({"validity": {"coupling": 2}}, "Set validity.card_lambda too"),
        ({"validity": {"card_lambda": 1, "unit": "TeV", "dimension": 4}}, "Give 5 or more"),
        ({"validity": {"card_lambda": {"a": 1}, "unit": "TeV"}}, "card_lambda lacks b"),
        ({"validity": {"observable": "mass"}}, "names 'mass', which the events lack"),
        ({"validity": {"observable": "sqrt(x - 0.5)"}}, "has no value in"),
        ({"validity": {"observable": "x", "upper": [-1]}}, "no event is below -1"),
        ({"validity": {"observable": {"other": "x"}}}, "one for each channel with EFT terms: main"),
        ({"analysis": {"map": {"g": "a + b"}}}, "an equation for g"),
        ({"analysis": {"map": {"a": "g"}, "learning_curve": True}}, "Leave out analysis.map"),
        (
            {"analysis": {"map": {"a": "g", "b": "g"}}, "test": replace(events("ab"), metadata={"mixed_terms": False})},
            "no mixed terms",
        ),
    ],
)
def test_faults_are_named(given, message):
    with pytest.raises(EftlearnError, match=message):
        run("ab", **given)


def test_a_translation_may_not_need_mixed_terms_that_the_weights_lack(tmp_path):
    given = {"export": "smefit", "export_options": {"translate": {"smefit": {"a": "OpW + OpB", "b": "OpW - OpB"}}}}
    unmixed = replace(events("ab"), metadata={"mixed_terms": False})
    with pytest.raises(EftlearnError, match=r"translate\.smefit: the weights give no mixed terms"):
        run("ab", test=unmixed, out_dir=tmp_path, **given)
    assert not list(tmp_path.iterdir())
    likelihood = Experiment(unmixed.basis, unmixed.terms, 3000 * unmixed.terms, 1).likelihood()
    combined = CombinedLimits({"main": Region(unmixed, likelihood, None)}, Analysis())
    with pytest.warns(EftlearnWarning, match="those terms are stand-ins"):
        export_evaluation(tmp_path, combined, "popxf", None)
