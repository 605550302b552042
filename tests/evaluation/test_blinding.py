"""Blind channels, the frozen analysis, and what is checked before unblinding."""

import json
import shutil
from dataclasses import replace

import jsonschema
import numpy as np
import pytest

import eftlearn
from eftlearn import EftlearnError, EftlearnWarning, evaluate
from eftlearn.export.binning_file import load_binning
from eftlearn.report.results import Results
from eftlearn.report.terminal import show_results
from tests.evaluation.test_channels import FREE_TOP, QUICK, SCHEMA, control, search

SMALL = {"model": {"members": 1, "width": 8}, "recipe": {"steps": 60}, "progress": False}
TOP_FACTOR = 1.5
CONTROL_DATA = {"ht": np.linspace(0, 1, int(40_000 * TOP_FACTOR))}
DATA = {name: x[:10_000] for name, x in search(20_000, 3).observables.items()}


@pytest.fixture(scope="module")
def model():
    return eftlearn.train(search(3000, 0), **SMALL)


def analyse(model, folder, analysis=None, test=None, learned=None, **more):
    """The control region is open, and has half as much top again as is simulated."""
    arguments = {
        "systematics": FREE_TOP | {"learned": learned},
        "channels": {"cr": {"events": control(), "observed": CONTROL_DATA}},
        "train": search(3000, 0),
        "figures": False,
        "progress": False,
    }
    return evaluate(model, test or search(8000, 1), folder, QUICK | (analysis or {}), **arguments | more)


@pytest.fixture(scope="module")
def blind_folder(model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("blind")
    plots = {"data_plots": ["y", {"observable": "2 * ht", "bins": [0, 0.5, 2]}], "finite_simulation": False}
    analyse(model, folder, plots, learned="exponential", export="popxf")
    return folder


@pytest.fixture
def frozen(blind_folder, tmp_path):
    return shutil.copytree(blind_folder, tmp_path / "report")


def unblind(model, folder, analysis=None, **more):
    return analyse(
        model, folder, {"finite_simulation": False} | (analysis or {}), None, "exponential", observed=DATA, **more
    )


def test_the_expected_limit_follows_the_fit_to_the_open_channel(blind_folder, capsys):
    """Below y = 0 there are 5000 signal events and now 3750 of top, which 63,750 others measure."""
    results = Results.load(blind_folder)
    jsonschema.validate(results, SCHEMA)
    assert np.exp(results["expected_fit"]["pulls"]["top_norm"]) == pytest.approx(TOP_FACTOR, rel=1e-3)
    sigma = np.sqrt(8750 + 3750**2 / 63_750) / 1e4
    assert results["limits"]["a"]["likelihood"]["upper"] == pytest.approx(1.96 * sigma, rel=0.04)
    assert (results["observed"], results["best_fit"], results["blinding"]["blind_channels"]) == ({}, None, ["main"])
    assert {name: one["observed"] for name, one in results["yields"].items()} == {"main": False, "cr": True}
    show_results(results)
    for text in (capsys.readouterr().out, (blind_folder / "report.html").read_text()):
        assert "Blind in main: only the data of cr" in text
        assert results["blinding"]["fingerprint"] in text


def test_data_against_prediction_in_any_observable(blind_folder):
    results = Results.load(blind_folder)
    of_y, of_ht = results["data_plots"]
    assert (of_y["channel"], of_y["yields"]["observed"], of_y["chi2"]) == ("main", False, None)
    assert sum(of_y["yields"]["postfit"]["processes"]["top"]) == pytest.approx(5000 * TOP_FACTOR, rel=1e-3)
    record = of_ht["yields"]
    assert record["data"] == [15_000, 45_000]
    assert record["prefit"]["total"] == pytest.approx([10_000, 30_000])
    assert record["postfit"]["total"] == pytest.approx([15_000, 45_000], rel=1e-3)
    assert record["postfit"]["error"] == pytest.approx(np.array([15_000, 45_000]) / np.sqrt(63_750), rel=0.02)
    variances = np.array([10_000, 30_000]) * (1 + 20)  # a simulated event stands for 20
    assert of_ht["chi2"] == pytest.approx(np.sum(np.array([5000, 15_000]) ** 2 / variances))
    assert "2 * ht" in [panel.get_xlabel() for panel in results.figures["data_plots"].axes]


def test_unblinding_uses_the_frozen_bins_and_learns_nothing(model, frozen, monkeypatch):
    monkeypatch.setattr("eftlearn.training.systematics.fit_systematics", None)
    monkeypatch.setattr("eftlearn.runs.scoring.best_histograms", None)
    blind = Results.load(frozen)
    bins_before = load_binning(frozen)(DATA)
    results = unblind(model, frozen)
    assert results["blinding"] == blind["blinding"] | {
        "blind_channels": [],
        "restored": True,
        "folder": str(frozen / "frozen"),
    }
    assert results["limits"]["a"]["binned_with_systematics"] == blind["limits"]["a"]["binned_with_systematics"]
    np.testing.assert_array_equal(load_binning(frozen)(DATA), bins_before)
    assert "Nothing has changed since" in (frozen / "report.html").read_text()


def test_changes_are_named_and_the_frozen_networks_and_bins_used_all_the_same(frozen):
    bins_before = load_binning(frozen)(DATA)
    channels = {"cr": {"events": control(), "observed": {"ht": np.linspace(0, 1, 50_000)}}}
    with pytest.warns(EftlearnWarning, match="has changed since it was frozen"):
        results = unblind(
            eftlearn.train(search(3000, 0), seed=1, **SMALL), frozen, {"luminosity": 9000}, channels=channels
        )
    assert results["blinding"]["changes"] == [
        "The data of the channel cr, which was not blind, have changed.",
        "The model of the channel main has changed.",
        "analysis.luminosity was 10000, and is 9000.",
    ]
    np.testing.assert_array_equal(load_binning(frozen)(DATA), bins_before)


def test_a_frozen_analysis_that_cannot_serve_or_was_altered(model, frozen, tmp_path):
    with pytest.raises(EftlearnError, match="cannot be used, since the channels have changed"):
        unblind(model, None, channels=None, frozen=frozen)
    with pytest.raises(EftlearnError, match="holds no frozen analysis"):
        unblind(model, None, frozen=tmp_path)
    with pytest.warns(EftlearnWarning, match="NOT those of that blind analysis"):
        assert analyse(model, frozen, observed=DATA, channels=None)["blinding"]["fingerprint"] is None
    next((frozen / "frozen/bins").iterdir()).unlink()
    with pytest.raises(EftlearnError, match="no longer has the content of its fingerprint"):
        unblind(model, frozen)


def test_the_same_analysis_has_the_same_fingerprint_and_a_later_one_is_not_blind(model, tmp_path):
    def fingerprint(**more):
        return analyse(model, tmp_path, **more)["blinding"]["fingerprint"]

    first = fingerprint()
    assert fingerprint() == first == fingerprint(observed=DATA)
    with pytest.warns(EftlearnWarning, match=f"had been unblinded, with the analysis {first}"):
        assert fingerprint(test=search(8000, 5)) != first
    assert json.loads((tmp_path / f"frozen-{first}/record.json").read_text())["fingerprint"] == first
    assert not list(tmp_path.glob(".*"))


def test_many_nuisances_are_ranked_and_all_pulls_drawn(model):
    """With sizes of k / 1000 on all yields, which go as (1 + a)^2 in the signal alone."""
    sizes = {f"n{k}": k / 1000 for k in range(1, 31)}
    signal = search(4000, 1)
    signal = replace(signal.select(signal.process == 0, 2), process=None, processes=("signal",))
    results = evaluate(model, signal, analysis=QUICK, systematics={"normalisation": sizes}, progress=False)
    ranked = results["ranked_impacts"]["a"]
    assert [impact["nuisance"] for impact in ranked] == list(sizes)[::-1]
    assert ranked[0]["up"] == pytest.approx(1.03**-0.5 - 1, rel=0.02)
    drawn = [label.get_text() for panel in results.figures["pulls"].axes for label in panel.get_yticklabels()]
    assert drawn == list(sizes)[::-1]
    assert "These are 20 of 30" in results._repr_html_()


def test_a_change_of_shifted_events_is_seen(model, tmp_path):
    def systematics(step):
        test = search(8000, 1)
        shifted = replace(test, observables=test.observables | {"y": test.observables["y"] + step})
        return {"shifts": {"scale": {"up": shifted}}, "learned": None}

    analyse(model, tmp_path, systematics=systematics(0.01), channels=None)
    with pytest.warns(EftlearnWarning, match="has changed since it was frozen"):
        results = analyse(model, tmp_path, systematics=systematics(0.02), channels=None, observed=DATA)
    assert results["blinding"]["changes"] == ["The shifted events of the channel main have changed."]
