"""Several files at once: how many are read at a time, and how a large sample comes back from its worker."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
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
from eftlearn.machine.workers import MOST_WORKERS, can_fork, in_workers

_WORTH_A_POOL = 2**22  # bytes; less is read in about the time that it takes to start the workers
_BYTES_OF_A_WORKER = 5 * 10**8  # for a chunk of events, its particles and its observables
_GROWTH = 20  # a generous bound on a sample's size, with its copies on the way from a worker, over that of its file


def read_files(
    jobs: Sequence[tuple[Path, ReadOptions]], selection: Selection, identified: bool = False
) -> list[EventSample]:
    """The sample of each file, as `read_file` gives it. The options of the first say how many are read at once."""
    n_bytes = sum(path.stat().st_size for path, _ in jobs)
    _, first_options = jobs[0]
    n_workers = min(len(jobs), first_options.workers or _automatic_workers(n_bytes))
    if n_workers == 1:
        with threadpool_limits(1):  # the products are small, and idle threads spin
            return [read_file(path, options, selection, identified) for path, options in jobs]
    if not can_fork():
        # Other ways to start a process run the user's script again. Threads still overlap the decompression.
        with ThreadPoolExecutor(n_workers) as threads:
            reading = [threads.submit(read_file, path, options, selection, identified) for path, options in jobs]
            try:
                return [future.result() for future in reading]
            finally:
                threads.shutdown(cancel_futures=True)
    read = read_file if fits_in_memory(_GROWTH * n_bytes) else partial(_read_to_disk, os.getpid())
    tasks = [partial(read, path, options, selection, identified) for path, options in jobs]
    return list(in_workers(tasks, n_workers))


def _automatic_workers(n_bytes: int) -> int:
    if n_bytes <= _WORTH_A_POOL:
        return 1
    return max(1, min(usable_cores(), MOST_WORKERS, available_memory() // _BYTES_OF_A_WORKER))


def _read_to_disk(parent_pid: int, path: Path, options: ReadOptions, selection: Selection, identified: bool) -> Any:
    """A worker hands its sample over in a scratch file, since a pickled one would arrive in memory."""
    sample = read_file(path, options, selection, identified)
    if os.getpid() == parent_pid or len(sample) == 0:
        return sample
    with suppress(EftlearnError, OSError), scratch_file(sample.nbytes) as stream:
        layout = hand_over.write(sample, stream)
        return _SampleOnDisk(reduction.DupFd(stream.fileno()), layout)
    return sample  # without room on a disk, memory may still do


@dataclass(frozen=True)
class _SampleOnDisk:
    """Is unpickled as the `EventSample` that maps the file, while the worker that lends its descriptor still lives."""

    descriptor: Any
    layout: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _mapped_sample, (self.descriptor, self.layout)


def _mapped_sample(descriptor: Any, layout: Any) -> EventSample:
    with os.fdopen(descriptor.detach(), "r+b") as stream:
        return hand_over.read(stream, layout)
