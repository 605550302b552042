"""Processes, channels, injected signals and advice, from `evaluate` down."""

import json
import os
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import eftlearn
from eftlearn import EftlearnError, EftlearnWarning, EventSample, drell_yan, evaluate
from eftlearn.evaluation.channels.together import combined_limits
from eftlearn.machine.workers import in_parallel
from eftlearn.report.labels import Labels
from eftlearn.report.sections import limit_tables
from eftlearn.report.tables.likelihood import channels as of_channels
from tests.inference.problem import squared

SCHEMA = json.loads((Path(__file__).parents[2] / "eftlearn/report/results.schema.json").read_text())
QUICK = {"contours": None, "n_toys": 200, "distributions": None, "thresholds": "wilks", "luminosity": 10_000}
FREE_TOP = {"processes": {"top": {"normalisation": "free"}}}


def search(n, seed, name="a"):
    """5000 signal events with r = (1 + a)^2, and 5000 of top, which look the same unless y > 0."""
    rng = np.random.default_rng(seed)
    top = np.arange(n) % 2
    y = np.where(top, rng.uniform(-1, 1, n), rng.uniform(-1, 0, n))
    terms = squared(1.0 - top) * 1e-3 / n
    return EventSample({"x": rng.normal(size=n), "y": y}, terms, [name], process=top, processes=("signal", "top"))


def control(n=2000):
    """40,000 top events."""
    return EventSample({"ht": np.linspace(0, 1, n)}, np.full((n, 1), 4e-3 / n), [], processes=("top",))


@pytest.fixture(scope="module")
def model():
    return eftlearn.train(search(6000, 0), model={"members": 1, "width": 12}, recipe={"steps": 100}, progress=False)


def upper(results, kind="likelihood", name="a"):
    return results["limits"][name][kind]["upper"]


def test_a_free_background_is_measured_by_its_own_shape_and_by_a_control_region(model):
    """Below y = 0 there are 7500 events, of which 2500 are top, and above it 2500 of top."""
    channels = {"cr": {"events": control(), "bins": {"ht": [0, 0.5, 1]}}}
    given = {"analysis": QUICK, "systematics": FREE_TOP, "channels": channels, "train": search(3000, 7)}
    results = evaluate(model, search(20_000, 1), **given, progress=False)
    jsonschema.validate(results, SCHEMA)
    assert results["nuisances"] == ["top_norm"]
    assert "export=hs3" in results["omitted"]["workspace"] and "workspace" not in " ".join(results["warnings"])
    assert results["channels"]["main"]["a"]["upper"] == pytest.approx(1.96 * np.sqrt(7500 + 2500) / 1e4, rel=0.04)
    assert upper(results) == pytest.approx(1.96 * np.sqrt(7500 + 2500**2 / 42_500) / 1e4, rel=0.04)
    assert results["expected_fit"]["pull_errors"]["top_norm"] == pytest.approx(42_500**-0.5, rel=0.04)


def test_data_in_every_channel_are_fitted_together(model):
    seen = search(20_000, 3)
    data = {name: x[:10_000] for name, x in seen.observables.items()}
    channels = {"cr": {"events": control(), "observed": {"ht": np.linspace(0, 1, 40_000)}}}
    given = {"analysis": QUICK, "systematics": FREE_TOP, "observed": data, "progress": False}
    results = evaluate(model, search(20_000, 1), channels=channels, **given)
    assert results["observed"]["a"]["n_observed"] == 50_000
    assert results["limits"]["a"]["observed"]["lower"] < 0 < upper(results, "observed")
    assert results["best_fit"]["goodness"] > 0.01


def test_two_runs_share_a_coefficient_in_any_spelling_and_a_signal_can_be_injected(model):
    channels = {"again": {"run_dir": model, "test": search(10_000, 3, "A"), "luminosity": 30_000}}
    analysis = {**QUICK, "inject": {"a": 0.1}}
    results = evaluate(model, search(10_000, 1), analysis=analysis, channels=channels, progress=False)
    assert upper(results, "binned") == pytest.approx(results["channels"]["main"]["a"]["upper"] / 2, rel=0.03)
    assert results["limits"]["a"]["likelihood"]["lower"] > 0.08
    assert results["expected_fit"]["point"]["a"] == pytest.approx(0.1, abs=1e-4)
    assert "Asimov data of a = 0.1" in limit_tables(results)[0].caption
    assert "at 10000 to 30000 fb^-1" in limit_tables(results)[0].title
    assert results["channels"]["main"]["a"]["lower"] < 0 and "always at the SM" in of_channels(results).caption
    assert Labels(results).conditions.startswith("10000 to 30000 fb")


def test_a_learned_variation_of_the_signal_scales_its_eft_term_in_full(model):
    """At a = 1 the signal is 20,000 events, so 10% of it moves a by 5%."""
    sample, train = (
        replace(one, variations={"up": np.full(len(one), 1.1)}) for one in (search(9000, 1), search(3000, 7))
    )
    systematics = {"processes": {"signal": {"shapes": {"theory": "up"}}}}
    analysis = {**QUICK, "inject": {"a": 1.0}}
    results = evaluate(model, sample, analysis=analysis, systematics=systematics, train=train, progress=False)
    assert results["expected_fit"]["errors"]["a"] == pytest.approx(0.1, rel=0.03)
    assert results["individual_fits"]["a"]["impacts"] == results["expected_fit"]["impacts"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"systematics": {"processes": {"tt": {"normalisation": 0.1}}}}, "no process tt. Use one of: signal, top"),
        ({"channels": {"cr": {"bins": {"ht": [0, 1]}}}}, "channels.cr: give either run_dir"),
        ({"channels": {"cr": {"events": control(), "bins": {"pt": [0, 1]}}}}, "the events lack pt"),
        ({"channels": {"cr": {"events": control(), "bins": {"ht": [1, 0]}}}}, "Give rising numbers"),
        ({"analysis": {"inject": {"z": 1}}}, "Unknown coefficient 'z'"),
    ],
)
def test_faults_are_named(model, given, message):
    with pytest.raises(EftlearnError, match=message):
        evaluate(model, search(500, 1), **given, progress=False)


def test_channels_that_share_events_are_warned_of(model):
    sample = search(2000, 1)
    sample = replace(sample, terms=sample.terms * (1 + np.outer(sample.observables["x"], [0, 0.1, 0])))
    with pytest.warns(EftlearnWarning, match="main and twice share 1000 simulated events"):
        evaluate(model, sample, analysis=QUICK, channels={"twice": {"events": sample}}, progress=False)


def test_without_mixed_terms_only_individual_limits_are_given():
    sample = drell_yan.generate(6000, sliced=True)
    train, test = replace(sample, metadata={**sample.metadata, "mixed_terms": False}).split([2000, 4000])
    model = eftlearn.train(train, model={"members": 1, "width": 8}, recipe={"steps": 10}, progress=False)
    results = evaluate(model, test, analysis={**QUICK, "contours": "all"}, progress=False)
    assert not any("profiled" in kind for row in results["limits"].values() for kind in row)
    assert (results["contours"], results["expected_fit"]) == ([], None)
    with pytest.raises(EftlearnError, match="no mixed terms"):
        evaluate(model, test, analysis={"point": dict.fromkeys(test.coefficients, 0.01)}, progress=False)


def test_noise_gets_advice_once_and_no_number(model):
    sample = search(3000, 1)
    terms = sample.terms * [1, 0, 0]
    terms[:, 1] = terms[:, 0] * np.random.default_rng(0).normal(size=3000) * (sample.observables["x"] > 1.9)
    results = evaluate(model, replace(sample, terms=terms), analysis=QUICK, progress=False)
    (table,) = limit_tables(results)
    assert table.rows[0][:4] == ["a", "-", "-", "-"]
    assert len(table.advice) == 1
    assert "no number is given for the individual limits on a" in table.advice[0]
    assert "finds no lack of events" not in table.advice[0]
    assert not {"limits", "scans", "fisher"} & set(results.figures)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2, reason="one core")
def test_workers_keep_the_order_pass_on_faults_and_survive_a_death(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    parent = os.getpid()
    assert parent not in list(in_parallel([os.getpid] * 3))
    assert list(in_parallel([lambda: 1, lambda: os.getpid() == parent or os._exit(1), lambda: 3])) == [1, True, 3]
    with pytest.raises(EftlearnError, match="Unknown coefficient"):
        list(in_parallel([lambda: 1, lambda: control().weights({"z": 1})]))


def test_the_report_says_where_the_information_is_and_draws_a_learning_curve():
    train = search(1200, 0)
    given = {"analysis": {**QUICK, "learning_curve": True}, "progress": False}
    model = eftlearn.train(train, model={"members": 1, "width": 8}, recipe={"steps": 60}, progress=False)
    results = evaluate(model, search(4000, 1), train=train, **given)
    jsonschema.validate(results, SCHEMA)
    assert next(iter(results["importance"]["a"]["alone"])) == "y"
    assert results["learning_curve"]["a"]["n_events"] == [240, 240, 480, 480, 960]
    assert "Would more training events help?" in results._repr_html_()
    with pytest.raises(EftlearnError, match="needs the training events"):
        evaluate(model, search(4000, 1), **given)


def test_the_events_of_a_control_region_alone_may_not_name_code(model, tmp_path):
    replace(control(), metadata={"selection": {"function": {"_target_": "theirs.observables"}}}).save(
        tmp_path / "cr.h5"
    )
    (tmp_path / "data.csv").write_text("ht\n0.5\n")
    channels = {"cr": {"events": str(tmp_path / "cr.h5"), "observed": str(tmp_path / "data.csv")}}
    with pytest.raises(EftlearnError, match=r"channels\.cr: .*trust_function=true"):
        evaluate(model, search(2000, 1), channels=channels, progress=False)


def test_the_limit_with_this_samples_error_stands_beside_the_ample_one_where_they_differ(model):
    """N events, (1 + a)^2 times as many with a signal, and predicted by n: sigma(a)^2 = (1 / N + 1 / n) / 4."""
    n = 2500
    x = np.random.default_rng(1).normal(size=n)
    sample = EventSample({"x": x, "y": -np.ones(n)}, squared(np.ones(n)) * 1e-3 / n, ["a"])

    def row(**analysis):
        return evaluate(model, sample, analysis=QUICK | analysis, progress=False)["limits"]["a"]

    found = row(luminosity=100_000)
    for kind, variance in (("likelihood", 1e-5 / 4), ("likelihood_finite_simulation", (1e-5 + 1 / n) / 4)):
        assert (found[kind]["upper"] - found[kind]["lower"]) / 2 == pytest.approx(1.96 * variance**0.5, rel=0.03)
    assert "likelihood_finite_simulation" not in row(luminosity=100)


def test_no_result_depends_on_the_order_of_the_channels(model):
    """Toys and all: a channel has a nuisance of its own, so the parameters would change places too."""
    channels = {
        "z": {"events": control(), "bins": {"ht": [0, 0.5, 1]}, "systematics": {"normalisation": {"one": 0.1}}},
        "b": {"run_dir": model, "test": search(1000, 3), "systematics": {"normalisation": {"other": 0.2}}},
    }
    given = {"analysis": QUICK | {"thresholds": "toys", "n_toys": 100, "luminosity": 100}, "progress": False}
    one, other = (
        evaluate(model, search(1000, 1), channels=dict(order), **given)
        for order in (channels.items(), reversed(channels.items()))
    )
    assert (list(one["yields"]), list(other["yields"])) == (["main", "z", "b"], ["main", "b", "z"])
    assert one == other


def test_a_run_that_was_trained_for_another_luminosity_is_named(model):
    small = {"model": {"members": 1, "width": 4}, "recipe": {"steps": 2}, "progress": False}
    channels = {"b": {"run_dir": eftlearn.train(search(500, 0), luminosity=138, **small), "test": search(500, 3)}}
    with pytest.warns(EftlearnWarning, match="b was trained for 138 fb.-1, but takes the 3000"):
        combined_limits(model, search(500, 1), channels=channels)
