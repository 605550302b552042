"""A further rank gets its shard and the untrained model from the first, and reads nothing else."""

import errno
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from eftlearn import synthetic
from eftlearn.runs import training
from eftlearn.runs.sources import open_data, unopened_data
from eftlearn.training.data import Shard
from eftlearn.training.hardware import exchange
from eftlearn.training.preparing import make_start
from eftlearn.training.settings import Settings
from tests.training.problem import events

SETTINGS = Settings()


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(exchange, "_SECONDS_BETWEEN_SIGNS", 0.02)
    monkeypatch.setattr(exchange, "_SECONDS_BETWEEN_LOOKS", 0.004)


@pytest.fixture(scope="module")
def start():
    train, validation = synthetic.generate(1500, 3).split([1000, 500])
    return make_start(lambda: train, lambda: validation, SETTINGS)


def test_a_further_rank_needs_only_its_own_rows(tmp_path, start):
    with exchange.sending(tmp_path) as send:
        send(lambda: start, SETTINGS)
        (path,) = tmp_path.glob(".ranks-*/*.train")
        np.memmap(path, np.float64).reshape(-1, 1000)[:, :500] = np.nan  # the first rank's half of every column
        received = exchange.Receiver(tmp_path)(lambda: pytest.fail("read the user's files"), SETTINGS)
    assert not list(tmp_path.iterdir())
    own, expected = (Shard(one.train, one.model, 1, 2) for one in (received, start))
    torch.testing.assert_close(own.events, expected.events, rtol=0, atol=0)
    np.testing.assert_array_equal(own.mean_terms, expected.mean_terms)
    torch.testing.assert_close(received.model.state_dict(), start.model.state_dict(), rtol=0, atol=0)
    np.testing.assert_equal(vars(received.wilson), vars(start.wilson))
    assert received.plan == start.plan
    assert "start" not in start.model.metadata


def test_a_rank_out_of_sight_of_the_first_finds_the_folds_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(exchange, "_PATIENCE_SECONDS", 0.05)
    events(500).save(tmp_path / "events.h5")
    config = {"source": "files", "paths": str(tmp_path / "events.h5"), "folds": "auto"}
    data = unopened_data(config, lambda: open_data(config), exchange.Receiver(tmp_path / "run").announced_folds)
    assert len(data.dataset.folds) == 5


def test_the_first_rank_shows_life_although_its_folder_was_made_by_the_first_write(tmp_path, monkeypatch):
    monkeypatch.setattr(exchange, "uuid", SimpleNamespace(uuid4=lambda: SimpleNamespace(hex="early")))
    monkeypatch.setattr(exchange, "_PATIENCE_SECONDS", 20)
    (folder := tmp_path / ".ranks-early").mkdir()
    with exchange.sending(tmp_path):
        assert next(exchange._living(tmp_path), None) == folder


def test_what_a_killed_job_left_is_not_taken_and_is_cleared(tmp_path, start, monkeypatch):
    monkeypatch.setattr(exchange, "_PATIENCE_SECONDS", 0.1)
    exchange._write(start, (left := tmp_path / ".ranks-killed") / "0")
    (left / "alive").write_text("7")
    assert exchange.Receiver(tmp_path)(lambda: "its own", SETTINGS) == "its own"
    with exchange.sending(tmp_path) as send:
        send(lambda: start, SETTINGS)
        assert not left.exists()


def test_a_rank_reads_the_files_itself_if_the_first_cannot_write_them(tmp_path, start, monkeypatch):
    def over_quota(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(exchange.hand_over, "write", over_quota)
    with exchange.sending(tmp_path) as send:
        send(lambda: start, SETTINGS)
        assert exchange.Receiver(tmp_path, surely_shared=True)(lambda: "its own", SETTINGS) == "its own"


@pytest.mark.parametrize(("signs", "surely_shared"), [(["1", "2"], False), ([], True)], ids=["killed", "never began"])
def test_a_rank_does_not_wait_in_torch_for_a_first_that_has_ended(tmp_path, monkeypatch, signs, surely_shared):
    looks = iter({tmp_path: sign} for sign in signs)
    monkeypatch.setattr(exchange, "_signs_in", lambda _: next(looks, {}))
    monkeypatch.setattr(exchange, "_PATIENCE_SECONDS", 0.05)
    with pytest.raises(exchange.FirstRankEnded):
        exchange.Receiver(tmp_path, surely_shared)(lambda: pytest.fail("went on alone"), SETTINGS)


@pytest.mark.parametrize(("devices", "sent"), [("auto", False), (2, True)])
def test_a_lone_rank_writes_no_events_for_others(tmp_path, monkeypatch, devices, sent):
    def stop(*_):
        raise InterruptedError

    folders = []
    monkeypatch.setenv(training._FIRST_RANKS_DIRECTORY, "")  # so that it is put back
    monkeypatch.setattr(training, "sending", lambda folder: nullcontext(folders.append(folder)))
    monkeypatch.setattr(training, "open_data_for", stop)
    trainer = {"accelerator": "cpu", "devices": devices, "strategy": "ddp"}
    with pytest.raises(InterruptedError):
        training.train_run({"run_dir": str(tmp_path), "data": {"source": "zw"}, "trainer": trainer}, None, False, print)
    assert bool(folders) == sent
