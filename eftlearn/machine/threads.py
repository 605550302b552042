"""The CPU's cores as Python threads that sleep when idle.

The networks' tensors are too small for torch to divide among threads with profit, and its threads spin while they
wait, which stalls a shared machine. Here whole jobs are dealt out instead, and torch gives each job one thread. No
result depends on how many threads there are.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain, islice, pairwise
from typing import TypeVar

from eftlearn.machine.cores import usable_cores

A = TypeVar("A")
R = TypeVar("R")
_MOST_THREADS = 8  # more would queue for the interpreter's lock


class _State(threading.local):
    count = 0  # outside `own_threads`
    pool: ThreadPoolExecutor | None = None


_state = _State()


@contextmanager
def own_threads(wanted: bool = True) -> Iterator[None]:
    """Take over as many threads as torch, if loaded, was allowed. Nested uses share those of the outermost."""
    if _state.count or not wanted:
        yield
        return
    torch = sys.modules.get("torch")
    allowed = torch.get_num_threads() if torch else usable_cores()
    count = min(allowed, _MOST_THREADS)
    with ThreadPoolExecutor(count, "eftlearn", _start_worker) as pool:
        _limit_torch(1)
        _state.count = count
        _state.pool = pool
        try:
            yield
        finally:
            _state.count = 0
            _state.pool = None
            pool.shutdown(cancel_futures=True)
            _limit_torch(allowed)


def thread_count() -> int:
    """The threads that `in_threads` would use: 1 within one of its jobs, and 0 outside `own_threads`."""
    return _state.count


def in_threads(job: Callable[[A], R], items: Iterable[A]) -> Iterator[R]:
    """`map`, a few items ahead of its consumer. A job must set its own grad mode."""
    remaining = iter(items)
    first_two = list(islice(remaining, 2))
    items = chain(first_two, remaining)
    if _state.pool is None or _state.count < 2 or len(first_two) < 2:
        yield from map(job, items)
        return
    running: deque[Future[R]] = deque()
    for item in items:
        running.append(_state.pool.submit(job, item))
        if len(running) > 2 * _state.count:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def in_shares(job: Callable[[int, int], None], n: int) -> None:
    """Call job(start, stop) on equal shares of range(n), one for each thread, this one included."""
    count = max(1, min(_state.count, n))
    edges = [k * n // count for k in range(count + 1)]
    own_share, *other_shares = pairwise(edges)
    running = [_state.pool.submit(job, *share) for share in other_shares] if _state.pool else []
    job(*own_share)
    for future in running:
        future.result()


def _start_worker() -> None:
    _limit_torch(1)
    _state.count = 1


def _limit_torch(threads: int) -> None:
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)


def _after_fork() -> None:
    """A fork has the pool but none of its threads, so it does each job itself."""
    _state.count = min(_state.count, 1)
    _state.pool = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
