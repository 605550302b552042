"""Fine-tuning a model that was trained on other events."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import eftlearn
from eftlearn import EftlearnError, EventSample, zw
from tests.cli.commands import learned_terms, read
from tests.training.problem import SMALL, events, miss

TUNING = ["run_dir=run", "data=files", "data.paths=full.h5", "model.start_from=cheap.h5", "data.folds=2"]
BRIEF = [*TUNING, "recipe.steps=4"]
NO_TIME = "+trainer.max_time=00:00:00:00"


def in_full_simulation(sample):
    """A detector that shifts x."""
    return sample.unchecked(observables={**sample.observables, "x": sample.observables["x"] + 0.2})


@pytest.fixture(scope="module")
def cheap_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("cheap") / "cheap.h5"
    eftlearn.train(events(20_000), **SMALL, recipe={"steps": 150}).save(path)
    return path


@pytest.fixture(autouse=True)
def files(cheap_model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(cheap_model, "cheap.h5")
    in_full_simulation(events(2000, seed=1)).save("full.h5")


def tuned(sample, **recipe):
    return eftlearn.train(sample, model={"start_from": "cheap.h5"}, recipe=recipe, progress=False)


def test_it_begins_at_the_starting_model_and_learns_the_other_detector():
    full = EventSample.load("full.h5")
    tuned(full, steps=1, rate=1e-9).save("same.h5")
    np.testing.assert_allclose(learned_terms("same.h5"), learned_terms("cheap.h5"), atol=1e-5)
    other_events = in_full_simulation(events(2000, seed=2))
    before = miss(eftlearn.load_model("cheap.h5"), {"a": 0.05}, other_events)
    assert miss(tuned(full), {"a": 0.05}, other_events) < 0.5 * before


def test_folds_resume_and_the_run_knows_its_start(command):
    assert "Warning" not in command("train", *BRIEF, "run_dir=whole")
    command("train", *BRIEF, NO_TIME, fails=True)
    Path("cheap.h5").rename("kept.h5")
    eftlearn.train(events(1000, seed=3), **SMALL, recipe={"steps": 1}).save("cheap.h5")
    assert "another starting model" in command("train", *BRIEF, fails=True)
    assert "another starting model" in command("train", *BRIEF, "run_dir=whole", fails=True)
    Path("cheap.h5").unlink()
    assert "already finished" in command("train", *BRIEF, "run_dir=whole")
    Path("kept.h5").rename("cheap.h5")
    assert "Resuming" in command("train", *BRIEF)
    np.testing.assert_allclose(learned_terms("run"), learned_terms("whole"), atol=1e-6)
    assert read("run/metrics.json")["n_test"] == 2000
    assert "names this very run" in command("train", *BRIEF, "model.start_from=run", "overwrite=true", fails=True)


def test_the_starting_models_events_are_no_test_events_behind_any_detector(command):
    same_generated = in_full_simulation(events(20_000).select(slice(5000, 7000)))
    same_generated.save("same.h5")
    assert "have trained cheap.h5" in command("train", *BRIEF, "data.paths=same.h5", fails=True)

    tuned(EventSample.load("full.h5"), steps=1).save("tuned.h5")
    with pytest.raises(EftlearnError, match="were used in training"):
        eftlearn.evaluate("tuned.h5", test=same_generated, progress=False)
    further = [*BRIEF, "model.start_from=tuned.h5", "data.paths=same.h5"]
    assert "have trained tuned.h5" in command("train", *further, fails=True)


def test_a_model_of_an_earlier_release_cannot_tell(command):
    model = eftlearn.load_model("cheap.h5")
    del model.metadata["trace"]["sketch"], model.metadata["trace"]["starts"]
    model.save("cheap.h5")
    assert "cannot be told whether" in " ".join(command("train", *BRIEF, NO_TIME, fails=True).split())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data.coefficients=[b,a]"], """Add 'data.coefficients=["a","b"]'"""),
        (["data.coefficients=[a]"], "has the coefficients a, b, and"),
        (["data.observables=[x]"], "needs the observables y"),
        (["model.width=8"], "with model.width=16. Leave out model.width"),
        (["recipe=staged"], "Leave out recipe=staged"),
        (["model.start_from=nothing"], "model.start_from: nothing"),
    ],
)
def test_what_does_not_fit_gets_one_message(command, overrides, message):
    assert message in " ".join(command("train", *BRIEF, *overrides, fails=True).split())
    assert not Path("run").exists()


def test_a_sample_with_another_detector_gets_the_default_observables_of_a_cross_fitted_start(command):
    zw.write_lhe("cheap.lhe", 400, seed=1)
    zw.write_lhe("full.lhe", 400, seed=2)
    cheap = ["run_dir=cheap", "data.paths=cheap.lhe", "data.detector=lhc", "data.folds=2", "model.width=4"]
    command("train", "data=files", *cheap, "recipe.steps=1")
    command("train", *BRIEF, "data.paths=full.lhe", "model.start_from=cheap", NO_TIME, fails=True)
    stored = [EventSample.load(f"{run}/events.h5") for run in ("cheap", "run")]
    assert list(stored[0].observables) == list(stored[1].observables)
    assert list(eftlearn.read_events("full.lhe").observables) != list(stored[1].observables)
