"""Forked workers and our own threads, where they meet kills, forks and other systems."""

import os
import runpy
import select
import signal
import sys
import time
from contextlib import suppress
from multiprocessing import reduction

import pytest
import torch

from eftlearn.events import parallel
from eftlearn.machine import workers
from eftlearn.machine.threads import in_threads, own_threads
from tests.cli.forks import in_children, statuses


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")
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
    assert "read_files" in runpy.run_path(parallel.__file__)
