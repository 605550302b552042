"""What release 0.2 wrote, which every later release must open. The files in `fixtures/v2` are never written again.

Its runs add two slices of a signal, of 0.4 pb at x < 1 and of 0.02 pb at x > 1, and a background of 1 pb.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import eftlearn
from eftlearn import EftlearnWarning, EventSample
from eftlearn.export.binning_file import load_binning
from eftlearn.runs import earlier_split
from eftlearn.runs.directory import Run
from eftlearn.training.resuming.checkpoint import load_checkpoint
from tests.cli.commands import QUICK, ROOT, read

V2 = ROOT / "tests/fixtures/v2"
EXPECTED = read(V2 / "expected.json")
X = {name: np.array(values) for name, values in EXPECTED["observables"].items()}
OWN_COMMAND = [
    *("data=files", "data.paths=[low.h5,high.h5]", "data.combine=add", "data.add=[top.h5]", "analysis.luminosity=1"),
    *("model.width=4", "model.depth=1", "model.members=2", "recipe.steps=40"),
]


@pytest.fixture
def released(command):
    """The `command`, in a copy of the released files."""
    shutil.copytree(V2, ".", dirs_exist_ok=True)
    return command


def cross_sections(events):
    """Of the low slice, the high slice and the background."""
    slices = np.where(events.process == 1, 2, events.observables["x"] > 1)
    return np.bincount(slices, events.weights())


@pytest.mark.parametrize("name", EXPECTED["log_ratio"])
def test_the_models(name):
    tau = eftlearn.load_model(V2 / name).log_ratio(X, EXPECTED["point"])
    np.testing.assert_allclose(tau, EXPECTED["log_ratio"][name], atol=1e-6)


def test_the_bins():
    assert load_binning(V2 / "run/bins.h5")(X).tolist() == EXPECTED["bins"]["run"]
    own_events = EventSample.load(V2 / "folds/events.h5").select(slice(0, 900, 75)).observables
    assert load_binning(V2 / "folds/bins.h5")(own_events).tolist() == EXPECTED["bins"]["folds_own_events"]


def test_a_finished_run_is_recognised_and_says_if_its_limits_are_biased(released):
    output = " ".join(released("train", *OWN_COMMAND, "run_dir=run").split())
    assert "already finished" in output and "one factor on all processes" in output
    output = " ".join(released("train", *OWN_COMMAND, "data.folds=2", "run_dir=folds").split())
    assert "already finished" in output and "one factor" not in output
    assert Path("run/model.h5").read_bytes() == (V2 / "run/model.h5").read_bytes()


def test_a_paused_run_goes_on_with_the_events_that_it_began_with(released):
    assert load_checkpoint(Path("paused/resume.h5"))["step"] == EXPECTED["paused_step"]
    assert "Add data.folds=null to continue it" in released("train", *OWN_COMMAND, "run_dir=paused", fails=True)
    released("train", *OWN_COMMAND, "run_dir=paused", "data.folds=null")
    tau = eftlearn.load_model("paused").log_ratio(X, EXPECTED["point"])
    np.testing.assert_allclose(tau, EXPECTED["log_ratio"]["run/model.h5"], atol=1e-3)


def test_a_run_that_replaces_a_paused_one_is_divided_anew(released):
    released("train", *OWN_COMMAND, "recipe.steps=2", "data.folds=2", "run_dir=paused", "overwrite=true")
    assert not earlier_split.is_used_in(Path("paused/events.h5"))


def test_the_results_are_drawn_again_and_the_run_is_evaluated_again(released):
    released("evaluate", "run_dir=run", "redraw=true", "figures=false")
    assert read("run/results.json") == read(V2 / "run/results.json")
    released("evaluate", "run_dir=run", *QUICK)
    sums = read("run/results.json")["yields"]["main"]["prefit"]["sums"]
    assert (sums["signal"][0], sums["top"][0]) == pytest.approx((420, 1000))


def test_the_stored_test_events_are_the_same_ones_with_their_own_cross_sections():
    stored = EventSample.load(V2 / "run/events.h5")
    test = Run.open(V2 / "run").dataset().test()
    np.testing.assert_array_equal(test.observables["x"], stored.observables["x"][:180])
    np.testing.assert_allclose(cross_sections(test), [0.4, 0.02, 1])


def test_a_run_that_kept_only_some_events_says_that_it_cannot_be_corrected(released):
    record = read("run/run.json")
    record["data"]["events"] += 1
    Path("run/run.json").write_text(json.dumps(record))
    with pytest.warns(EftlearnWarning, match="cannot be restored"):
        Run.open("run").dataset()


@pytest.mark.parametrize("division", [["data.folds=null"], ["data.n_train=300", "data.n_test=200"], ["data.folds=2"]])
def test_a_new_run_on_the_same_files_keeps_each_cross_section(released, division):
    released("train", *OWN_COMMAND, "recipe.steps=2", "run_dir=new", *division)
    dataset = Run.open("new").dataset()
    for events in (dataset.test(), dataset.folds[0].train(), dataset.folds[0].validation()):
        np.testing.assert_allclose(cross_sections(events), [0.4, 0.02, 1])
