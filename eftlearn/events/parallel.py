"""Several files at once, each in a process of its own."""

import multiprocessing
import os
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing import reduction
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from eftlearn.common.streaming import fits_in_memory
from eftlearn.errors import EftlearnError
from eftlearn.events import hand_over
from eftlearn.events.one_file import read_file
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.sample import EventSample
from eftlearn.machine.cores import usable_cores
from eftlearn.machine.memory import available_memory
from eftlearn.machine.scratch import scratch_file
from eftlearn.machine.workers import MOST_WORKERS, can_fork, start_worker

_WORTH_A_POOL = 2**22
_BYTES_OF_A_WORKER = 5 * 10**8
_GROWTH = 20  # a generous bound on a sample's size, with its copies on the way from a worker, over that of its file


def read_files(jobs: Sequence[tuple[Path, ReadOptions]], selection: Selection) -> list[EventSample]:
    size, free = sum(path.stat().st_size for path, _ in jobs), available_memory()
    affordable = max(1, min(usable_cores(), MOST_WORKERS, free // _BYTES_OF_A_WORKER))
    workers = min(len(jobs), jobs[0][1].workers or (affordable if size > _WORTH_A_POOL else 1))
    if workers == 1:
        with threadpool_limits(1):  # the products are small, and idle threads spin
            return [read_file(path, options, selection) for path, options in jobs]
    # Other start methods run the user's script again. Where forking is not safe, threads still overlap decompression.
    if forked := can_fork():
        pool: ProcessPoolExecutor | ThreadPoolExecutor = ProcessPoolExecutor(
            workers, multiprocessing.get_context("fork"), start_worker, (free // workers,)
        )
    else:
        pool = ThreadPoolExecutor(workers)
    read = _read_to_disk if forked and not fits_in_memory(_GROWTH * size) else read_file
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # forking beside a thread
            started = [pool.submit(read, path, options, selection) for path, options in jobs]
        return [_received(job.result()) for job in started]
    except BrokenProcessPool:
        raise EftlearnError(
            f"{jobs[0][0]} and the other files: a reader was killed, probably for lack of memory. Set workers=1."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _read_to_disk(path: Path, options: ReadOptions, selection: Selection) -> Any:
    """A scratch file's descriptor and what it holds, since a pickled sample would arrive in memory."""
    sample = read_file(path, options, selection)
    with suppress(EftlearnError, OSError):  # without room on a disk, memory may still do
        if len(sample):
            with scratch_file(sample.nbytes) as stream:
                about = hand_over.write(sample, stream)
                return reduction.DupFd(stream.fileno()), about  # which Windows lacks
    return sample


def _received(result: Any) -> EventSample:
    if isinstance(result, EventSample):
        return result
    descriptor, about = result
    with os.fdopen(descriptor.detach(), "r+b") as stream:
        return hand_over.read(stream, about)
