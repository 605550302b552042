import shutil
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jsonschema
import numpy as np
import pyarrow.parquet
import pyhf
import pytest
import uproot

from eftlearn import EventSample, load_model, read_events
from tests.cli.commands import QUICK, ROOT, TINY, read
from tests.events import made
from tests.training.problem import events

SCHEMA = read(files("eftlearn.report") / "results.schema.json")


def evaluate(command, *overrides):
    output = command("evaluate", "run_dir=run", *overrides)
    results = read("run/results.json")
    jsonschema.validate(results, SCHEMA)
    return output, results


def test_the_whole_report_with_data_and_systematics(command):
    sample = events(30_000)
    hostile = "<b>$x^$ & [red]"
    observables = {hostile: sample.observables["x"], "y": sample.observables["y"]}
    replace(sample, observables=observables, variations={"up": 1 + 0.05 * observables[hostile]}).save("events.h5")
    pool = events(12_000, 5)
    rng = np.random.default_rng(0)
    data = pool.select(rng.random(12_000) < pool.basis.evaluate(pool.exact, {"a": 0.1}) / 4)
    Path("data.csv").write_text(made.csv({hostile: data.observables["x"], "y": data.observables["y"]}))
    command("train", "run_dir=run", "data=files", "data.paths=events.h5", *TINY, "recipe.steps=200")
    systematics = ["systematics.shapes={tilt: up}", "systematics.normalisation={lumi: 0.02}"]
    output, results = evaluate(command, "observed.paths=data.csv", *systematics, "analysis.n_toys=1000")

    limits = results["limits"]["a"]
    sigma = np.sqrt(3 / 4 / 3000)
    assert limits["learned"] == read("run/metrics.json")["limits"]["a"]["learned"]
    assert limits["learned"]["upper"] == pytest.approx(1.645 * sigma, rel=0.05)
    assert limits["binned_with_systematics"]["upper"] == pytest.approx(1.96 * np.hypot(sigma, 0.025), rel=0.1)
    assert limits["profiled"]["upper"] >= limits["binned"]["upper"]
    assert limits["observed"]["lower"] < 0.1 < limits["observed"]["upper"]
    assert results["histograms"] == {"a": [hostile], "b": ["y"]}
    assert {check["status"] for check in results["checks"]} == {"passed"}
    assert hostile in output
    page = Path("run/report.html").read_text()
    assert hostile not in page
    assert "&lt;b&gt;$x^$ &amp; [red]" in page
    assert page.index("passed its checks") < page.index("Observed and expected 95% CL") < page.index("<img")
    assert page.count('src="data:image/png') == len(list(Path("run/figures").glob("*.pdf"))) == 16
    assert pyhf.Workspace(read("run/workspace.json")).model().config.poi_name == "mu"


def test_another_luminosity_and_other_test_events(command, on_file):
    command("train", "run_dir=run", *on_file)
    events(20_000, 3).save("other.h5")
    _, results = evaluate(command, *QUICK, "test.paths=other.h5", "analysis.luminosity=300000")
    assert results["sample"]["events"] == 20_000
    assert results["limits"]["a"]["learned"]["upper"] == pytest.approx(1.645 * np.sqrt(3 / 4 / 3e5), rel=0.03)
    for override, message in {
        "test.paths=events.h5": "were used in training",
        "analysis.point={z: 1}": "Use one of: a, b",
        "analysis.distributions=[{observable: q}]": "which the events lack",
        "systematics.scale=true": "has no weights with the scales",
        "luminosity=3": "analysis.luminosity",
    }.items():
        assert message in command("evaluate", "run_dir=run", override, fails=True)


def test_cross_fitting_and_a_coefficient_that_is_only_noise(command):
    sample = events(8000)
    terms = sample.terms * [1, 1, 0, 1, 0, 0]
    terms[:, 2] = terms[:, 0] * np.random.default_rng(0).normal(size=8000)
    EventSample(sample.observables, terms, ["a", "b"]).save("events.h5")
    command(
        "train", "run_dir=run", "data=files", "data.paths=events.h5", *TINY, "data.folds=2", "analysis.luminosity=1e6"
    )
    output, results = evaluate(command, "analysis.n_toys=400", "analysis.distributions=null")
    assert results["sample"]["events"] == 8000
    assert results["limits"]["a"]["learned"]["valid"]
    assert all(interval["allowed"] == [[None, None]] for interval in results["limits"]["b"].values())
    assert "cannot be told from Monte Carlo noise" in output


def test_an_untrained_ratio_fails_its_checks(command, on_file):
    command("train", "run_dir=run", *on_file, "recipe.steps=1", "recipe.rate=1e-6")
    output, results = evaluate(command, *QUICK)
    assert results["verdict"] == "failed"
    assert "FAILED" in output


def test_a_simple_classifier_has_a_p_value(command, on_file):
    command("train", "run_dir=run", "model=simple", "model.point={a: 0.03}", *on_file)
    p = evaluate(command, *QUICK, "figures=true")[1]["at_point"]["p_values"]
    assert p["learned"]["exact"]["p"] == pytest.approx(p["exact"]["exact"]["p"], rel=0.15)


def test_apply_writes_what_the_model_says(command):
    Path("a.lhe").write_text(made.lhe(600))
    Path("b.lhe").write_text(made.lhe(50, 1, points=[]))
    command("train", "run_dir=run", "data=files", "data.paths=a.lhe", "data.cuts=['count(jets) == 1']", *TINY)
    model = load_model("run")
    observables = read_events("b.lhe", **model.metadata["events"]["selection"]).observables
    for name in ("out.parquet", "out.root"):
        command("apply", "run", "b.lhe", name, "--point", "cw=0.3,cB=-0.7")
        assert "--overwrite" in command("apply", "run", "b.lhe", name, fails=True)
    for table in (
        pyarrow.parquet.read_table("out.parquet").to_pydict(),
        uproot.open("out.root:eftlearn").arrays(library="np"),
    ):
        assert list(table["entry"]) == list(range(1, 50, 2))
        np.testing.assert_allclose(table["tau_0"], model.log_ratio(observables, made.PROBE), atol=1e-6)
        np.testing.assert_allclose(table["r_cW__cB"], model.terms(observables)[:, 4], atol=1e-6)


def test_scale_weights_test_files_and_data_in_lhe(command):
    for seed, name in enumerate(("a.lhe", "test.lhe", "data.lhe")):
        Path(name).write_text(made.lhe(600, seed))
    command(
        "train",
        "run_dir=run",
        "data=files",
        "data.paths=a.lhe",
        "data.cuts=['count(jets) == 1']",
        "data.k_factor=2",
        *TINY,
    )
    others = "test.paths=test.lhe", "observed.paths=data.lhe"
    _, results = evaluate(command, *QUICK, *others, "systematics.scale=true", "analysis.luminosity=0.15")
    assert results["sample"]["cross_section"] == pytest.approx(2)
    assert results["observed"]["cW"]["n_observed"] == 300
    assert results["closures"][0]["up"]["learned"] == pytest.approx([-0.1], abs=0.005)
    assert (
        results["limits"]["cW"]["binned_with_systematics"]["upper"] > 1.2 * results["limits"]["cW"]["binned"]["upper"]
    )


def test_inspect_and_card(command):
    Path("a.lhe").write_text(made.lhe())
    output = command("inspect", "a.lhe", "-o", "k_factor=2")
    for text in ("p5: cW = 1, cB = 2", "the mean of the weights, as event_norm = average", "Cross section, pb   4 +"):
        assert text in output
    command("card", "cW=1", "cB=-1:2", "--out", "card.dat")
    assert Path("card.dat").read_text().count("launch") == 8
    assert "not a coefficient with its range" in command("card", "cW=big", fails=True)
    assert "card.dat: is not a known format" in command("inspect", "a.lhe", "card.dat", fails=True)


@pytest.mark.parametrize("kind", ["joint", "staged"])
def test_a_version_1_run_directory_opens(command, kind):
    shutil.copytree(ROOT / "tests/fixtures/v1" / kind, "run")
    stored = read("run/metrics.json")["limits"]["a"]["exact"]
    _, results = evaluate(command, *QUICK)
    # That release widened its limit to allow for Monte Carlo noise, and kept the estimate itself in `plain`.
    assert results["limits"]["a"]["exact"]["upper"] == pytest.approx(stored["plain"][1], rel=0.02)
