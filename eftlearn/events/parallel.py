"""Several files at once, each in a process of its own."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from threadpoolctl import threadpool_limits

from eftlearn.errors import EftlearnError
from eftlearn.events.one_file import read_file
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.sample import EventSample

_WORTH_A_POOL = 2**22
_MOST_WORKERS = 8


def read_files(jobs: Sequence[tuple[Path, ReadOptions]], selection: Selection) -> list[EventSample]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    large = sum(path.stat().st_size for path, _ in jobs) > _WORTH_A_POOL
    workers = min(len(jobs), jobs[0][1].workers or (min(cores, _MOST_WORKERS) if large else 1))
    if workers == 1:
        with threadpool_limits(1):  # the products are small, and idle threads spin
            return [read_file(path, options, selection) for path, options in jobs]
    # Other start methods run the user's script again. Where forking is not safe, threads still overlap decompression.
    if sys.platform == "linux" and not multiprocessing.current_process().daemon:
        pool: ProcessPoolExecutor | ThreadPoolExecutor = ProcessPoolExecutor(
            workers, multiprocessing.get_context("fork"), _start_worker
        )
    else:
        pool = ThreadPoolExecutor(workers)
    try:
        return [job.result() for job in [pool.submit(read_file, path, options, selection) for path, options in jobs]]
    except BrokenProcessPool:
        raise EftlearnError(
            f"{jobs[0][0]} and the other files: a reader was killed, probably for lack of memory. Set workers=1."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Stop at Ctrl-C without a traceback, do not outlive a killed parent, and keep to one core."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
