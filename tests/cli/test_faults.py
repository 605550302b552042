"""Processes are really killed here."""

import os
import resource
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pytest

from eftlearn import EftlearnError, EventSample, load_model
from eftlearn.machine.cache import cached
from tests.cli.commands import finish, learned_terms, read, start
from tests.cli.forks import Forked, in_children, statuses
from tests.training.problem import events


def test_a_run_killed_three_ways_ends_with_the_same_model(command, on_file):
    overrides = [*on_file, "recipe.steps=200"]
    command("train", "run_dir=whole", *overrides)
    for number, status in ((signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)):
        job = Forked("run_dir=run", *overrides)
        job.wait_for_a_new("run/resume.h5")
        time.sleep(0.01)
        job.send(number)
        job.finish(status)
        assert not Path("run/metrics.json").exists()
    assert "has not finished" in command("evaluate", "run_dir=run", fails=True)
    assert "recipe.steps was 200 and is 80" in command("train", "run_dir=run", *on_file, fails=True)
    command("train", "run_dir=run", *overrides)
    np.testing.assert_array_equal(learned_terms("run"), learned_terms("whole"))


def test_a_corrupt_checkpoint_or_model_is_named(command, on_file):
    on_file = [*on_file, "recipe.steps=2"]
    command("train", "run_dir=run", *on_file)
    for name in ("resume.h5", "model.h5"):
        Path("run", name).write_bytes(Path("run", name).read_bytes()[:3000])
    assert "model.h5: not a readable" in command("evaluate", "run_dir=run", fails=True)
    Path("run/metrics.json").unlink()
    assert "resume.h5: not a readable" in command("train", "run_dir=run", *on_file, fails=True)


def test_a_full_disk_leaves_the_last_good_file(tmp_path):
    events(100).save(path := tmp_path / "events.h5")

    def write_too_much():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        with pytest.raises(EftlearnError, match=r"events.h5: could not be written.*intact"):
            events(20_000).save(path)

    assert statuses(in_children(write_too_much)) == [0]
    assert len(EventSample.load(path)) == 100
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_stops_a_run_with_a_message(command, on_file):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    sizes = [
        "run_dir=run",
        "data.n_train=3e3",
        "data.n_validation=1e3",
        "data.n_test=3e3",
        *on_file[2:],
        "recipe.steps=2",
    ]
    assert "could not be written" in Forked(*sizes, before=limit).finish(1)
    command("train", *sizes)
    assert read("run/metrics.json")["n_train"] == 3000


def test_a_kill_during_a_write_leaves_a_whole_file(tmp_path):
    sample = events(100_000)
    sample.save(path := tmp_path / "events.h5")

    def write_for_ever():
        while True:
            sample.save(path)

    for delay in (0.05, 0.09, 0.16):
        (child,) = in_children(write_for_ever)
        time.sleep(delay)
        os.kill(child.pid, signal.SIGKILL)
        child.join()
        np.testing.assert_array_equal(EventSample.load(path).terms, sample.terms)


def test_parallel_jobs_build_a_cache_entry_once(tmp_path, monkeypatch):
    monkeypatch.setenv("EFTLEARN_CACHE", str(tmp_path / "cache"))

    def build():
        (tmp_path / f"built-{os.getpid()}").touch()
        time.sleep(0.2)
        return events(100)

    def job():
        assert len(cached("test", 1, build, EventSample.save, EventSample.load)) == 100

    assert statuses(in_children(job, 4)) == [0] * 4
    assert len(list(tmp_path.glob("built-*"))) == 1
    next(tmp_path.glob("cache/*.h5")).write_bytes(b"damaged")
    job()


def test_two_unequal_ranks_follow_the_single_process(command, on_file):
    overrides = [
        *on_file,
        "data.n_train=3001",
        "data.n_validation=1001",
        "data.batch_size=null",
        "recipe.optimiser=adam",
    ]
    command("train", "run_dir=one", *overrides)
    output = finish(start("run_dir=two", "trainer=ddp_cpu", *overrides))
    assert output.count("Expected 95%") == 1
    np.testing.assert_allclose(learned_terms("two"), learned_terms("one"), atol=1e-4)
    one, two = (load_model(run).metadata["training"]["history"] for run in ("one", "two"))
    for key in ("train_loss", "validation_loss"):
        assert [row[key] for row in two] == pytest.approx([row[key] for row in one], rel=1e-4)


def under_srun(*overrides):
    """Two ranks on this machine, with the environment that `srun --ntasks=2` gives them."""
    shared = {"SLURM_NTASKS": "2", "SLURM_NODEID": "0", "MASTER_ADDR": "127.0.0.1"}
    with socket.create_server(("127.0.0.1", 0)) as free:
        shared["MASTER_PORT"] = str(free.getsockname()[1])
    return [
        Forked("trainer=ddp_cpu", *overrides, environment={**shared, "SLURM_PROCID": rank, "SLURM_LOCALID": rank})
        for rank in "01"
    ]


def test_the_default_recipe_on_two_ranks_resumes(command, on_file):
    overrides = ["run_dir=run", *on_file, "recipe.steps=300"]
    no_time = "+trainer.max_time=00:00:00:00"
    command("train", *overrides, no_time, fails=True)  # on one device
    first, second = under_srun(*overrides, no_time)
    assert "at step 30 of 300" in first.finish(75)
    assert not second.finish()
    ranks = under_srun(*overrides)
    ranks[0].wait_for_a_new("run/resume.h5")
    for rank in ranks:
        rank.send(signal.SIGKILL)
    assert statuses([rank.process for rank in ranks]) == [-9, -9]
    assert [rank.finish().count("Expected 95%") for rank in under_srun(*overrides)] == [1, 0]
    metrics = read("run/metrics.json")
    assert metrics["device"]["ranks"] == 2
    assert metrics["limits"]["a"]["learned"]["upper"] == pytest.approx(
        metrics["limits"]["a"]["exact"]["upper"], rel=0.03
    )
