"""Independent NumPy, matplotlib and reading jobs on several cores.

The jobs are many small array operations, which threads cannot overlap, on arrays too large to copy. So the workers are
forked, on Linux only; elsewhere the jobs run in turn. A job must not use torch, and has no effect but its result.

Each worker has a pipe of its own, whose end tells the parent that it has died. The standard library's pools share one
pipe, and wait for ever if a worker is killed while it sends a result.
"""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar, cast

from threadpoolctl import threadpool_limits

from eftlearn.machine.cores import usable_cores
from eftlearn.machine.memory import available_memory, limit_to

T = TypeVar("T")
Jobs = Sequence[Callable[[], T]]
MOST_WORKERS = 8  # unless the user asks for more, so that a login node is left to others too
_LEAST_BYTES_EACH = 3e8  # for the pages of the interpreter and the libraries that a worker comes to copy


def in_parallel(jobs: Jobs[T], bytes_each: float = 0) -> Iterator[T]:
    """The results in order. The usable cores bound the workers, as does the memory if each needs `bytes_each`."""
    affordable = int(available_memory() / max(bytes_each, _LEAST_BYTES_EACH))
    return in_workers(jobs, min(_cores(), affordable))


def in_workers(jobs: Jobs[T], n_workers: int) -> Iterator[T]:
    """The results in order, from up to `n_workers` forks.

    If a worker is killed, most likely for its memory, this process does the remaining jobs one at a time.
    """
    n_workers = min(n_workers, len(jobs))
    n_done = 0
    if n_workers > 1 and can_fork():
        try:
            with _forked_workers(jobs, n_workers) as pipes:
                for outcome in _outcomes_in_order(pipes, len(jobs)):
                    yield outcome.result()
                    n_done += 1
        except _WorkerLost as loss:
            print(f"Warning: {loss} The work goes on in one process.", file=sys.stderr, flush=True)
    for job in jobs[n_done:]:
        yield job()


def can_fork() -> bool:
    """Forking is safe on Linux only, and a daemon, such as one of these workers, may have no children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def _cores() -> int:
    if not can_fork():
        return 1
    return usable_cores() if "OMP_NUM_THREADS" in os.environ else min(usable_cores(), MOST_WORKERS)


class _WorkerLost(Exception):
    """A worker has died, or could not be started."""


class _WorkerTraceback(Exception):
    """Shows where in a worker an error was raised."""


@dataclass(frozen=True)
class _Outcome:
    """What a job returned or raised."""

    number: int
    value: Any = None
    error: Exception | None = None
    traceback: str = ""

    def result(self) -> Any:
        if self.error is not None:
            raise self.error from _WorkerTraceback(self.traceback)
        return self.value


@contextmanager
def _forked_workers(jobs: Jobs[Any], n_workers: int) -> Iterator[list[Connection]]:
    """A pipe to each worker. However the block ends, they are killed: they hold nothing that must be saved."""
    context = multiprocessing.get_context("fork")
    n_bytes_each = available_memory() // n_workers
    pipes = []
    with ExitStack() as cleanup:
        try:
            for _ in range(n_workers):
                pipe, workers_end = context.Pipe()
                pipes.append(cleanup.enter_context(pipe))
                worker = context.Process(target=_serve, args=(jobs, workers_end, n_bytes_each), daemon=True)
                with workers_end, _ready_to_fork():
                    worker.start()
                    cleanup.callback(worker.join)
                    cleanup.callback(worker.kill)
        except OSError as error:
            raise _WorkerLost(f"A worker process could not be started ({error.strerror}).") from None
        yield pipes


@contextmanager
def _ready_to_fork() -> Iterator[None]:
    """Hold back signals, so that none reaches a worker that still has its parent's handlers."""
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of the progress bar's thread
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)


def _outcomes_in_order(pipes: Sequence[Connection], n_jobs: int) -> Iterator[_Outcome]:
    """Send the number of a job to each worker, and that of the next job to whichever has answered."""
    unsent = iter(range(n_jobs))
    arrived: dict[int, _Outcome] = {}

    def send_next_job(pipe: Connection) -> None:
        number = next(unsent, None)
        if number is not None:
            pipe.send(number)

    try:
        for pipe in pipes:
            send_next_job(pipe)
        for awaited in range(n_jobs):
            while awaited not in arrived:
                for pipe in cast(list[Connection], wait(pipes)):
                    outcome = pipe.recv()
                    arrived[outcome.number] = outcome
                    send_next_job(pipe)
            yield arrived.pop(awaited)
    except (EOFError, OSError):
        raise _WorkerLost("A worker process was killed, perhaps for lack of memory.") from None


def _serve(jobs: Jobs[Any], pipe: Connection, n_bytes: int) -> None:
    """The life of a worker: on one core and within `n_bytes`, do each job whose number arrives."""
    _drop_signal_handlers()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    limit_to(n_bytes)
    threadpool_limits(1)
    while True:
        number = pipe.recv()
        pipe.send(_attempt(jobs[number], number))


def _attempt(job: Callable[[], Any], number: int) -> _Outcome:
    try:
        return _Outcome(number, job())
    except Exception as error:
        return _Outcome(number, error=error, traceback=traceback.format_exc())


def _drop_signal_handlers() -> None:
    """A signal ends a worker at once, and only the parent acts on it.

    With submitit's handlers, each worker would ignore SIGTERM, and would requeue the job when its time is up.
    """
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    signal.set_wakeup_fd(-1)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


def _exit_with_parent() -> None:
    """An orphan would keep its memory, and the locks that it has inherited."""
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)
