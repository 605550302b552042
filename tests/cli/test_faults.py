"""Processes are really killed here."""

import multiprocessing
import os
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from eftlearn import EftlearnError, EventSample, load_model, storage
from tests.cli.commands import finish, learned_terms, read, start
from tests.training.problem import events


def wait_for_a_new(path, process):
    def written():
        return Path(path).exists() and Path(path).stat().st_mtime_ns

    before = written()
    while written() == before:
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.005)


def test_a_run_killed_three_ways_ends_with_the_same_model(command, on_file):
    overrides = [*on_file, "recipe.steps=600"]
    command("train", "run_dir=whole", *overrides)
    for number, status in ((signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)):
        process = start("run_dir=run", *overrides, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        wait_for_a_new("run/resume.h5", process)
        time.sleep(0.03)
        process.send_signal(number)
        finish(process, status)
        assert not Path("run/metrics.json").exists()
    assert "has not finished" in command("evaluate", "run_dir=run", fails=True)
    assert "recipe.steps was 600 and is 80" in command("train", "run_dir=run", *on_file, fails=True)
    command("train", "run_dir=run", *overrides)
    np.testing.assert_array_equal(learned_terms("run"), learned_terms("whole"))


def test_a_corrupt_checkpoint_or_model_is_named(command, on_file):
    command("train", "run_dir=run", *on_file)
    for name in ("resume.h5", "model.h5"):
        Path("run", name).write_bytes(Path("run", name).read_bytes()[:3000])
    assert "model.h5: not a readable" in command("evaluate", "run_dir=run", fails=True)
    Path("run/metrics.json").unlink()
    assert "resume.h5: not a readable" in command("train", "run_dir=run", *on_file, fails=True)


def in_children(job, count=1):
    children = [multiprocessing.get_context("fork").Process(target=job) for _ in range(count)]
    for child in children:
        child.start()
    return children


def statuses(children):
    for child in children:
        child.join(60)
    return [child.exitcode for child in children]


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

    sizes = ["run_dir=run", "data.n_train=3e3", "data.n_validation=1e3", "data.n_test=3e3", *on_file[2:]]
    assert "could not be written" in finish(start(*sizes, preexec_fn=limit), 1)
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
        assert len(storage.cached("test", 1, build, EventSample.save, EventSample.load)) == 100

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


def test_the_default_recipe_on_two_ranks_resumes(command, on_file):
    overrides = ["run_dir=run", "trainer=ddp_cpu", *on_file, "recipe.steps=300"]
    process = start(*overrides, start_new_session=True)
    wait_for_a_new("run/resume.h5", process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    finish(start(*overrides))
    limits = read("run/metrics.json")["limits"]["a"]
    assert limits["learned"]["upper"] == pytest.approx(limits["exact"]["upper"], rel=0.03)
