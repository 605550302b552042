"""`train.py` in forks of the test's process: real processes with real signals, and no seconds spent on imports."""

import multiprocessing
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

from eftlearn.cli import train


def in_children(job, count=1):
    children = [multiprocessing.get_context("fork").Process(target=job) for _ in range(count)]
    for child in children:
        child.start()
    return children


def statuses(children):
    for child in children:
        child.join(300)
        child.kill()
    return [child.exitcode for child in children]


class Forked:
    """Runs `before`, and then `train.py` with these arguments and further variables in its environment."""

    def __init__(self, *arguments, before=lambda: None, environment=()):
        descriptor, self.log = tempfile.mkstemp(dir=".", suffix=".log")

        def job():
            sys.stdout = sys.stderr = os.fdopen(descriptor, "w", buffering=1)
            sys.argv = ["train.py", *arguments]
            os.environ.update(environment)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            before()
            train.main()

        (self.process,) = in_children(job)
        os.close(descriptor)

    def wait_for_a_new(self, path):
        def written():
            return Path(path).exists() and Path(path).stat().st_mtime_ns

        before = written()
        while written() == before:
            assert self.process.is_alive(), Path(self.log).read_text()
            time.sleep(0.002)

    def send(self, number):
        os.kill(self.process.pid, number)

    def finish(self, status=0):
        found, output = statuses([self.process]), Path(self.log).read_text()
        assert found == [status], output
        assert "Traceback" not in output
        return output
