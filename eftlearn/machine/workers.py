"""Independent NumPy and matplotlib jobs on several cores.

The jobs are many small array operations, which threads cannot overlap, on arrays too large to copy. So the workers are
forked, on Linux only; elsewhere the jobs run in turn. A job must not use torch, and has no effect but its result.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from eftlearn.machine.cores import usable_cores
from eftlearn.machine.memory import available_memory, limit_to

T = TypeVar("T")
MOST_WORKERS = 8
_worker: dict[str, Sequence[Callable[[], Any]]] = {}  # filled only inside a worker


def in_parallel(jobs: Sequence[Callable[[], T]], bytes_each: float = 0) -> Iterator[T]:
    """The results in order. The usable cores bound the workers, as does the memory if each needs `bytes_each`."""
    memory = available_memory()
    done, workers = 0, min(len(jobs), _cores(), int(memory / max(bytes_each, 3e8)))
    if workers > 1:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start, (jobs, memory // workers))
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # the progress bar's thread
                results = pool.map(_run, range(len(jobs)))
            for result in results:
                done += 1
                yield result
        except BrokenProcessPool:  # a worker was killed, most likely for its memory
            pass
        finally:
            pool.shutdown(cancel_futures=True)
    for job in jobs[done:]:
        yield job()


def can_fork() -> bool:
    """Forking is safe on Linux only, and a daemon may have no children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def start_worker(n_bytes: int) -> None:
    """Keep this fork to one core and `n_bytes`, and end it with its parent, whose locks it holds too."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    limit_to(n_bytes)
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, and the parent reports it
    threading.Thread(target=watch, daemon=True).start()


def _cores() -> int:
    if not can_fork():
        return 1
    return usable_cores() if "OMP_NUM_THREADS" in os.environ else min(usable_cores(), MOST_WORKERS)


def _start(jobs: Sequence[Callable[[], Any]], memory: int) -> None:
    start_worker(memory)
    _worker["jobs"] = jobs


def _run(number: int) -> Any:
    return _worker["jobs"][number]()
