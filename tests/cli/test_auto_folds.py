"""By default a small sample from files is cross-fitted, and the run records that."""

import socket

import numpy as np
import pytest

from eftlearn.runs import auto_folds, sources
from eftlearn.runs.directory import Run
from tests.cli.commands import learned_terms, read
from tests.cli.forks import Forked
from tests.training.problem import events

DEFAULT_RUN = [
    "run_dir=run",
    "data=files",
    "data.paths=events.h5",
    "model.members=1",
    "model.width=4",
    "recipe.steps=2",
]
N_EVENTS = 1000


@pytest.fixture(autouse=True)
def event_file(tmp_path):
    events(N_EVENTS).save(tmp_path / "events.h5")


def recorded_folds(run="run"):
    return read(f"{run}/run.json")["config"]["data"]["folds"]


@pytest.mark.parametrize(("n_events", "n_folds"), [(249, None), (250, 5), (500_000, 5), (500_001, None)])
def test_the_sizes_that_are_cross_fitted(n_events, n_folds):
    assert auto_folds.n_folds_for(n_events) == n_folds


def test_every_event_serves_for_the_limits(command, monkeypatch):
    output = command("train", *DEFAULT_RUN)
    assert "Cross-fitting in 5 folds" in output
    assert "data.folds" not in output
    assert recorded_folds() == 5
    assert read("run/metrics.json")["n_test"] == N_EVENTS
    for same in ([], ["data.folds=auto"], ["data.folds=5"]):
        assert "already finished" in command("train", *DEFAULT_RUN, *same)
    assert "data.folds was 5 and is None" in command("train", *DEFAULT_RUN, "data.folds=null", fails=True)

    monkeypatch.setattr(auto_folds, "_MOST_EVENTS", 500)  # as a later release might
    assert "already finished" in command("train", *DEFAULT_RUN)
    assert len(Run.open("run").dataset().folds) == 5


@pytest.mark.parametrize(
    "overrides",
    [
        ["data.n_train=500"],
        ["data.n_validation=100"],
        ["data.n_test=300"],
        ["data.folds=null"],
        ["model=simple", "model.point={a: 0.1}"],
    ],
)
def test_what_keeps_a_plain_split(command, overrides):
    command("train", *DEFAULT_RUN, *overrides, "+trainer.fast_dev_run=true", fails=True)
    assert recorded_folds() is None


def test_a_generator_keeps_its_streams(command):
    sizes = ["data.n_train=1000", "data.n_validation=500", "data.n_test=500"]
    command("train", "run_dir=run", *sizes, "data.folds=auto", "+trainer.fast_dev_run=true", fails=True)
    assert recorded_folds() is None


def test_a_further_rank_hears_of_the_folds_and_reads_no_file(command):
    def without_a_reader():
        sources.read_events = None

    with socket.create_server(("127.0.0.1", 0)) as free:
        job = {"SLURM_NTASKS": "2", "SLURM_NODEID": "0", "MASTER_ADDR": "127.0.0.1"}
        job["MASTER_PORT"] = str(free.getsockname()[1])
    overrides = [*DEFAULT_RUN, "data.batch_size=null", "recipe.optimiser=adam"]
    on_two = [*overrides, "trainer=ddp_cpu"]
    first = Forked(*on_two, environment={**job, "SLURM_PROCID": "0", "SLURM_LOCALID": "0"})
    second = Forked(*on_two, environment={**job, "SLURM_PROCID": "1", "SLURM_LOCALID": "1"}, before=without_a_reader)
    second.finish()
    first.finish()
    command("train", *overrides, "run_dir=alone")
    assert recorded_folds() == 5
    np.testing.assert_allclose(learned_terms("run"), learned_terms("alone"), atol=1e-4)
