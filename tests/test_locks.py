"""A file system without `flock` is mocked, and so is the name of the node."""

import errno
import fcntl
import os
import shlex
import signal
import socket
import time
from pathlib import Path

import pytest

from eftlearn import EftlearnError
from eftlearn.machine import locks
from eftlearn.training.resuming.claim import locked
from tests.cli.forks import in_children, statuses


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "_POLL_SECONDS", 0.002)


def killed_while_holding(directory, host=None):
    def job():
        if host:
            socket.gethostname = lambda: host
        with locked(directory, wait=False):
            os.kill(os.getpid(), signal.SIGKILL)

    assert statuses(in_children(job)) == [-9]


def test_a_flock_excludes_and_dies_with_its_holder(tmp_path):
    killed_while_holding(tmp_path, "node7")
    with locked(tmp_path, wait=False), pytest.raises(locks.Taken), locked(tmp_path, wait=False):
        pass


def test_a_dead_holders_lock_on_this_node_goes_to_one_at_a_time(tmp_path, no_flock):
    killed_while_holding(tmp_path)

    def job():
        for _ in range(5):
            with locked(tmp_path, wait=True):
                (tmp_path / "inside").touch(exist_ok=False)
                time.sleep(0.002)
                (tmp_path / "inside").unlink()

    assert statuses(in_children(job, 3)) == [0] * 3
    assert not (tmp_path / ".lock.holder").exists()


def test_a_lock_from_another_node_has_a_way_out(tmp_path, no_flock):
    killed_while_holding(directory := tmp_path / "my run", "node7")
    with pytest.raises(locks.Taken) as taken, locked(directory, wait=False):
        pass
    assert "on node7" in taken.value.advice
    remove, name = shlex.split(taken.value.advice.rpartition(": ")[2])
    os.utime(name, (0, time.time() - 3600))
    with pytest.raises(EftlearnError, match=r"fallen silent.*1:00:0. ago.*rm "), locked(directory, wait=True):
        pass
    assert remove == "rm"
    Path(name).unlink()
    with locked(directory, wait=False):
        assert Path(name).exists()


def test_a_holder_shows_that_it_lives(tmp_path, no_flock, monkeypatch):
    monkeypatch.setattr(locks, "_HEARTBEAT_SECONDS", 0.01)
    with locked(tmp_path, wait=False):
        os.utime(path := tmp_path / ".lock.holder", (0, 0))
        end = time.monotonic() + 100
        while path.stat().st_mtime == 0:
            assert time.monotonic() < end
            time.sleep(0.005)
