"""A run that stops early is resumed, under any trainer, and ends as the uninterrupted one does."""

import json
import os
import re
import shlex
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities import rank_zero_only

import eftlearn
from eftlearn.cli import train
from eftlearn.errors import Paused
from eftlearn.training.fit import Job, fit
from eftlearn.training.resuming import stopping
from eftlearn.training.resuming.checkpoint import load_checkpoint, save_checkpoint
from eftlearn.training.settings import RecipeSettings, Settings
from tests.cli.commands import ROOT, TINY, learned_terms, read
from tests.training.problem import SMALL, events

NO_TIME = "+trainer.max_time=00:00:00:00"


class AtStep(pl.Callback):
    def __init__(self, step, action):
        self.step, self.action = step, action

    def on_train_batch_start(self, trainer, task, *_):
        if task.step == self.step:
            self.action()


def interrupt():
    raise InterruptedError


def test_the_default_networks_resume_bit_for_bit(tmp_path):
    """A tiny network hides rounding that depends on the layout of the optimiser's state."""
    sample, validation = eftlearn.zw.generate(4000).split([3000, 1000])

    def run(name, stop=None):
        settings = Settings(recipe=RecipeSettings(steps=24), trainer={"callbacks": [AtStep(stop, interrupt)]})
        return fit(Job(lambda: sample, lambda: validation, settings, tmp_path / name))

    whole = run("whole")
    with pytest.raises(InterruptedError):
        run("parts", 15)
    assert 0 < load_checkpoint(tmp_path / "parts/resume.h5")["step"] <= 15
    assert run("parts").metadata["training"]["history"] == whole.metadata["training"]["history"]
    ends = [load_checkpoint(tmp_path / name / "resume.h5")["model"] for name in ("whole", "parts")]
    torch.testing.assert_close(*ends, rtol=0, atol=0)


def test_a_checkpoint_keeps_the_layout_of_its_tensors(tmp_path):
    tensors = [torch.rand(2, 3, 4).mT, torch.rand(2, 1, 4).mT, torch.rand(4, 6)[:, ::2], torch.ones(()), torch.ones(0)]
    save_checkpoint({"tensors": tensors, "array": np.ones((2, 3)).T}, tmp_path / "resume.h5")
    state = load_checkpoint(tmp_path / "resume.h5")
    torch.testing.assert_close(state["tensors"], tensors, rtol=0, atol=0)
    assert [one.stride() for one in state["tensors"][:2]] == [one.stride() for one in tensors[:2]]
    assert np.isfortran(state["array"])


def test_a_time_limit_leaves_a_run_that_another_trainer_finishes(command, on_file, monkeypatch):
    on_file = [*on_file, "recipe.steps=6"]
    assert "Resuming" not in command("train", "run_dir=whole", *on_file)
    timer = "+trainer.callbacks=[{_target_: pytorch_lightning.callbacks.Timer, duration: {seconds: 0}}]"
    output = command("train", "run_dir=timer", *on_file, timer, fails=True)
    assert "timer is not finished" in output
    assert "end this job at step 1 of 6" in command(
        "train", "run_dir=run", *on_file, "+trainer.fast_dev_run=true", fails=True
    )
    output = command("train", "run_dir=run", *on_file, NO_TIME, fails=True)
    assert "run is not finished. To resume it, repeat the command with run_dir=run." in output
    step = load_checkpoint(Path("run/resume.h5"))["step"]
    with pytest.raises(SystemExit, match="75"):
        train.main()
    assert load_checkpoint(Path("run/resume.h5"))["step"] == 2 * step
    assert not Path("run/metrics.json").exists()
    assert "trainer.precision" in command("train", "run_dir=run", *on_file, "+trainer.precision=64", fails=True)

    output = command("train", "run_dir=run", *on_file, "trainer=cpu", "+trainer.logger=false")
    assert f"Resuming run from step {2 * step} of 6." in output
    np.testing.assert_array_equal(learned_terms("run"), learned_terms("whole"))
    assert f"Device: {read('run/metrics.json')['device']['name']}" in output
    assert read("run/run.json")["config"]["trainer"]["accelerator"] == "cpu"
    assert "already finished" in command("train", "run_dir=run", *on_file, "trainer=ddp")


def test_a_run_that_the_first_release_left_unfinished(command):
    folder = ROOT / "tests/fixtures/v1"
    shutil.copytree(folder / "joint", "run", ignore=shutil.ignore_patterns("metrics.json", "model.h5"))
    shutil.copy(folder / "events.h5", "events.h5")
    with h5py.File("run/resume.h5", "r+") as file:  # the same state, as if it were that of step 36
        header = json.loads(file.pop("header")[:].tobytes())
        header["items"] = [[key, 36 if key == "step" else value] for key, value in header["items"]]
        file["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    before = load_checkpoint(Path("run/resume.h5"))["history"]
    own = ["run_dir=run", "data=files", "data.paths=events.h5", "model.width=4", "model.depth=1", "model.members=2"]
    own += ["recipe.strategy=joint", "recipe.steps=40", "trainer=cpu"]
    old_defaults = re.search("Add (.*) to continue it", command("train", *own, fails=True))[1]
    command("train", *own, *shlex.split(old_defaults))
    history = eftlearn.load_model("run").metadata["training"]["history"]
    assert (history[:-2], history[-1]["step"]) == (before, 40)
    assert history[-1]["validation_loss"] == pytest.approx(before[-1]["validation_loss"], rel=0.02)


def test_an_evaluation_learns_systematics_on_the_runs_device(command, monkeypatch):
    sample = events(2000)
    replace(sample, variations={"up": 1 + 0.1 * sample.observables["x"]}).save("events.h5")
    command("train", "run_dir=run", "data=files", "data.paths=events.h5", *TINY, "recipe.steps=2", "trainer=cpu")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(
        "eftlearn.training.systematics.fit", lambda job, **_: sys.exit(job.settings.trainer["accelerator"])
    )
    with pytest.raises(SystemExit, match="cpu"):
        eftlearn.evaluate("run", systematics={"shapes": {"tilt": "up"}}, progress=False)


@pytest.mark.parametrize("parts", ["recipe=staged", "data.folds=2"])
def test_one_clock_serves_all_folds_and_stages(command, on_file, parts):
    """Each training here has a single epoch, which a clock of its own would let it finish."""
    assert "not finished" in command("train", "run_dir=run", *on_file, parts, "recipe.steps=1", NO_TIME, fails=True)
    assert len([*Path("run").glob("stages/*/model.h5"), *Path("run").glob("folds/*/resume.h5")]) == 1


def test_a_run_pauses_before_the_epoch_that_would_overrun(monkeypatch):
    clock = iter([0, 1, 31, 61, 91])
    with monkeypatch.context() as fake:
        fake.setattr(stopping, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
        with pytest.raises(Paused, match="at step 3 of 20"):
            eftlearn.train(events(500), recipe={"steps": 20}, trainer={"callbacks": [stopping.TimeLimit(100)]}, **SMALL)


def test_without_a_run_directory_a_time_limit_warns():
    with pytest.warns(eftlearn.EftlearnWarning, match="not fully trained"):
        eftlearn.train(events(500), recipe={"steps": 5000}, trainer={"max_time": {"seconds": 0.2}}, **SMALL)
    with pytest.raises(eftlearn.EftlearnError, match="DD:HH:MM:SS"):
        eftlearn.train(events(500), trainer={"max_time": 60}, **SMALL)


def test_a_task_that_srun_farms_out_keeps_its_run(command, on_file, monkeypatch):
    for name, value in {"SLURM_NTASKS": "4", "SLURM_PROCID": "1", "SLURM_LOCALID": "1"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # as Lightning sets it on import
    assert "Expected 95%" in command("train", "run_dir=run", *on_file, "recipe.steps=5")
    assert all(any(Path("run").glob(name)) for name in ("model.h5", "resume.h5", "tensorboard/events*"))


def test_the_ranks_that_a_run_starts_share_its_default_directory(command, on_file, monkeypatch):
    directories = []

    def stop(*arguments, **options):
        directories.append(arguments[3])
        raise Paused

    monkeypatch.setattr("eftlearn.runs.training.fit_dataset", stop)
    with patch.dict(os.environ):
        command("train", *on_file, "trainer=ddp_cpu", fails=True)
        os.environ["LOCAL_RANK"] = "1"
        command("train", *on_file, "trainer=ddp_cpu")
    assert directories == [*Path("runs").iterdir()] * 2


def test_sigterm_stays_with_the_program_that_handles_it():
    """submitit lets it pass, and requeues the job at a later signal."""
    seen, terminate = [], AtStep(2, lambda: os.kill(os.getpid(), signal.SIGTERM))
    before = signal.signal(signal.SIGTERM, lambda number, _: seen.append(number))
    try:
        model = eftlearn.train(events(500), recipe={"steps": 5}, trainer={"callbacks": [terminate]}, **SMALL)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert (seen, model.metadata["training"]["history"][-1]["step"]) == ([signal.SIGTERM], 5)
