"""Forked workers and our own threads, where they meet kills, forks and other systems."""

import errno
import os
import runpy
import select
import signal
import sys
import time
from contextlib import suppress
from multiprocessing import connection, reduction

import numpy as np
import pytest
import torch

from eftlearn import read_events
from eftlearn.events import many_files
from eftlearn.machine import workers
from eftlearn.machine.threads import in_threads, own_threads
from tests.cli.forks import in_children, statuses
from tests.events import made

forks = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")


def under_submitit(job):
    """The exit status of a process that ignores SIGTERM, as submitit's jobs do. One that hangs ends by SIGALRM."""

    def process():
        signal.signal(signal.SIGTERM, lambda *_: None)
        signal.alarm(60)
        job()

    (status,) = statuses(in_children(process))
    return status


def cut_short_next_message():
    """As when the kill comes while a large result is on its way."""

    def send(pipe, content):
        os.write(pipe.fileno(), content[: len(content) // 2])
        os.kill(os.getpid(), signal.SIGKILL)

    connection.Connection._send = send


DEATHS = {
    "exit": lambda: os._exit(137),
    "SIGKILL": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "SIGTERM": lambda: (os.kill(os.getpid(), signal.SIGTERM), time.sleep(300)),
    "in mid-message": cut_short_next_message,
}


@forks
@pytest.mark.parametrize("death", DEATHS)
def test_the_work_is_finished_whatever_kills_a_worker(death):
    def job():
        parent = os.getpid()

        def dies():
            if os.getpid() != parent:
                DEATHS[death]()
            return np.ones(100)

        def never_ends_in_a_worker():
            time.sleep(0 if os.getpid() == parent else 300)
            return np.ones(50_000)

        assert [result.sum() for result in workers.in_workers([dies, never_ends_in_a_worker], 2)] == [100, 50_000]

    assert under_submitit(job) == 0


@forks
def test_an_exit_does_not_wait_for_running_jobs():
    """submitit exits from its handler when the time is up, and has seconds left for that."""

    def job():
        signal.signal(signal.SIGUSR2, lambda *_: sys.exit(7))
        time_is_up = lambda: (os.kill(os.getppid(), signal.SIGUSR2), time.sleep(300))  # noqa: E731
        list(workers.in_workers([time_is_up, lambda: time.sleep(300)], 2))

    assert under_submitit(job) == 7


@forks
def test_a_refused_fork_only_costs_time(monkeypatch, capsys):
    def fork():
        raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))

    monkeypatch.setattr(os, "fork", fork)
    assert list(workers.in_workers([os.getpid] * 2, 2)) == [os.getpid()] * 2
    assert "could not be started" in capsys.readouterr().err


@forks
@pytest.mark.parametrize("fits_in_memory", [True, False])
def test_the_files_of_a_killed_reader_are_read_again(tmp_path, monkeypatch, capsys, fits_in_memory):
    paths = [tmp_path / f"run_{seed}.lhe" for seed in range(3)]
    for seed, path in enumerate(paths):
        path.write_text(made.lhe(40, seed))
    expected = read_events(paths, workers=1)
    parent = os.getpid()
    read_file = many_files.read_file

    def read_or_die(path, *options):
        if path == paths[1] and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return read_file(path, *options)

    monkeypatch.setattr(many_files, "read_file", read_or_die)
    monkeypatch.setattr(many_files, "fits_in_memory", lambda _: fits_in_memory)
    np.testing.assert_equal(made.content(read_events(paths, workers=2)), made.content(expected))
    assert "was killed" in capsys.readouterr().err


@forks
def test_workers_end_with_a_killed_parent(monkeypatch):
    """Or they would keep their memory for ever, and with it the lock of the run that they have inherited."""
    monkeypatch.setattr(workers, "_cores", lambda: 2)
    heard, spoken = os.pipe()

    def job():
        os.write(spoken, b"%10d" % os.getpid())
        time.sleep(300)

    (parent,) = in_children(lambda: list(workers.in_parallel([job, job])))
    os.close(spoken)
    pids = [int(os.read(heard, 10)) for _ in range(2)]
    parent.kill()
    if not (all_gone := select.select([heard], [], [], 20)[0]):
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    os.close(heard)
    parent.join()
    assert all_gone


def test_a_fork_does_not_wait_for_its_parents_threads(monkeypatch):
    """A user's callback may fork during training, and score or generate events there."""
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)

    def job():
        signal.alarm(20)
        assert list(in_threads(abs, [-1, -2, -3])) == [1, 2, 3]

    with own_threads():
        list(in_threads(time.sleep, [0.01] * 2))
        assert statuses(in_children(job)) == [0]


def test_the_reader_imports_where_descriptors_cannot_be_passed(monkeypatch):
    monkeypatch.delattr(reduction, "DupFd")  # as on Windows
    assert "read_files" in runpy.run_path(many_files.__file__)
