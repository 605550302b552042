"""A finished run is recognised by its own command after a release has changed the defaults, and by no other."""

import json
import os
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hydra.core.config_store import ConfigStore

from eftlearn import EventSample
from eftlearn.configs import schema
from eftlearn.runs import sources
from tests.cli.commands import QUICK, ROOT, read
from tests.events import made

V1 = ROOT / "tests/fixtures/v1"
V1_COMMAND = ["run_dir=run", "data=files", "data.paths=events.h5", "model.width=4", "model.depth=1", "model.members=2"]
BRIEF = ["run_dir=run", "data=files", "data.paths=a.lhe", "model.members=1", "model.width=4", "recipe.steps=2"]
BRIEF += ["data.folds=null"]


@pytest.fixture
def later_defaults():
    """Call it to change two defaults, as a later release would."""

    def change():
        base = schema.base_configs()
        base["_train"]["wilson"] |= {"scale": 3.0, "damping": 0.123}
        ConfigStore.instance().store("_train", base["_train"], provider="eftlearn")

    yield change
    schema.register()


def read_as(monkeypatch, change):
    """Let the readers give `change(sample)` from now on."""
    before = sources.read_events
    monkeypatch.setattr(sources, "read_events", lambda *paths, **options: change(before(*paths, **options)))


def as_in_the_first_release():
    """It recorded neither the origin of the settings nor digests of the files."""
    record = read("run/run.json")
    first = json.loads((ROOT / "eftlearn/runs/defaults_0.1.json").read_text())
    for key, value in first[""].items():
        if key.startswith(("wilson.", "recipe.")) and key not in record["origin"]["given"]:
            record["config"][key.split(".")[0]][key.split(".")[1]] = value
    then = {"model", "data", "analysis", "trainer", "seed"}
    for group in record["config"].keys() - then:
        if isinstance(settings := record["config"][group], dict):
            record["config"][group] = {key: value for key, value in settings.items() if f"{group}.{key}" in first[""]}
    record["config"]["model"] = {key[6:]: value for key, value in first[""].items() if key.startswith("model.")}
    record["config"]["model"] |= {"members": 1, "width": 4}
    Path("run/run.json").write_text(json.dumps({key: record[key] for key in ("version", "config", "data")}))


def copied_later(path):
    os.utime(path, (later := Path("run/run.json").stat().st_mtime + 60, later))


@pytest.mark.parametrize("strategy", ["joint", "staged"])
def test_a_version_1_run(command, later_defaults, strategy):
    shutil.copytree(V1 / strategy, "run")
    shutil.copy(V1 / "events.h5", "events.h5")
    own = [*V1_COMMAND, f"recipe.strategy={strategy}", "recipe.steps=40"]
    later_defaults()
    assert "already finished" in command("train", *own)
    assert Path("run/run.json").read_bytes() == (V1 / strategy / "run.json").read_bytes()
    for other, message in [
        ([*own, "wilson.scale=3"], "wilson.scale was 1.0 and is 3"),
        (own[:-1], "recipe.steps was 40 and is 'auto'"),
        ([*own, "recipe=paper"], "recipe.optimiser was 'soap' and is 'adam'"),
        ([*own, "+trainer.precision=64"], "trainer.precision was None and is 64"),
    ]:
        assert message in command("train", *other, fails=True)
    sample = EventSample.load("events.h5")
    sample.select(slice(None), 2).save("events.h5")
    assert "other events: the weight term 1" in command("train", *own, fails=True)


def test_a_run_of_this_release(command, later_defaults, monkeypatch):
    Path("a.lhe").write_text(made.lhe(300))
    Path("mine/experiment").mkdir(parents=True)
    (experiment := Path("mine/experiment/own.yaml")).write_text("wilson:\n  balance: 0.5\n")
    own = ["--config-dir", "mine", "experiment=own", *BRIEF]
    command("train", *own)
    later_defaults()
    read_as(monkeypatch, lambda sample: sample.select(slice(250), 2))
    assert "already finished" in command("train", *own)
    assert "wilson.balance was 0.5" in command("train", *BRIEF, fails=True)
    experiment.write_text("wilson:\n  balance: 0.5\n  scale: 3.0\n")
    assert "wilson.scale was 1.0 and is 3.0" in command("train", *own, fails=True)
    experiment.write_text("wilson:\n  balance: 0.5\n")
    Path("a.lhe").write_text(made.lhe(300, 1))
    assert "other events" in command("train", *own, fails=True)


def test_an_unfinished_run_does_not_go_on_with_other_defaults(command, later_defaults):
    Path("a.lhe").write_text(made.lhe(300))
    command("train", *BRIEF)
    Path("run/metrics.json").unlink()
    later_defaults()
    assert "wilson.scale was 1.0 and is 3.0" in command("train", *BRIEF, fails=True)


def test_an_earlier_run_on_files_that_are_now_read_differently(command, monkeypatch):
    Path("a.lhe").write_text(made.lhe(300))
    Path("b.lhe").write_text(made.lhe(300, 1))
    with monkeypatch.context() as earlier:
        fewer = {"pt": "leptons[0].pt", "n": "count(jets)"}
        before = sources.read_events
        earlier.setattr(sources, "read_events", lambda *a, **options: before(*a, **options | {"observables": fewer}))
        command("train", *BRIEF)
    as_in_the_first_release()
    assert "Warning" not in (output := command("train", *BRIEF))
    assert "already finished" in output
    command("evaluate", "run_dir=run", "test.paths=b.lhe", *QUICK)
    assert read("run/results.json")["sample"]["events"] == 300

    with monkeypatch.context() as later:
        read_as(later, lambda sample: sample.select(slice(280)))
        assert "are now read differently (there were 300 events and there are 280)" in command("train", *BRIEF)
        copied_later("a.lhe")
        assert "other events" in command("train", *BRIEF, fails=True)

    with monkeypatch.context() as later:
        read_as(later, lambda sample: replace(sample, terms=sample.terms * (1 + 1e-7 * np.arange(6))))
        assert "Warning" not in command("train", *BRIEF)

    def rescaled(sample, reason):
        (file,) = sample.metadata["files"]
        file = {**file, "sm_cross_section": 2 * file["sm_cross_section"], **reason}
        return replace(sample.select(slice(None), 2), metadata={**sample.metadata, "files": [file]})

    for reason in ({"normalisation": "by another rule"}, {"warnings": ["rescaled"]}):
        with monkeypatch.context() as later:
            read_as(later, partial(rescaled, reason=reason))
            assert "now give an SM cross section of 4 pb" in command("train", *BRIEF)
    with monkeypatch.context() as edited:
        read_as(edited, lambda sample: rescaled(sample, {}))
        assert "other events" in command("train", *BRIEF, fails=True)
    Path("b.lhe").replace("a.lhe")  # other events, in a file that is older than the run
    assert "other events" in command("train", *BRIEF, fails=True)
