"""A lock between processes, which may be on several nodes, for file systems with and without `flock`.

The kernel releases a `flock` when its process dies. Without one, the lock is a file that names its holder, who touches
it every few seconds. Only the holder's own node can tell that it is dead, for a silent job may be merely suspended. So
a lock from another node is never broken: the user is told whose it is, and how to remove it.
"""

import json
import os
import shlex
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from eftlearn.errors import EftlearnError

_HEARTBEAT_SECONDS = 5.0
_SILENT_SECONDS = 120.0  # well above the minute for which NFS may show a file's old time
_POLL_SECONDS = 0.2


class Taken(Timeout):
    """Another process holds the lock. `advice` says who, and how to remove a lock that can outlive its holder."""

    advice = ""


@contextmanager
def holding(path: Path, wait: bool) -> Iterator[None]:
    """Hold the lock `path`.

    Raises:
        Taken: If another process holds it, and `wait` is false.
        EftlearnError: Rather than wait for a holder that has fallen silent.
    """
    if not _has_flock(path.parent):
        with _holding_without_flock(path.with_name(f"{path.name}.holder"), wait):
            yield
        return
    lock = FileLock(path)
    try:
        lock.acquire(timeout=-1 if wait else 0)
    except Timeout:
        raise Taken(str(path)) from None
    try:
        yield
    finally:
        lock.release()


def _has_flock(directory: Path) -> bool:
    if os.name != "posix":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=directory, prefix=".") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # Lustre, NFS and others each have an error number of their own
            return False
    return True


@contextmanager
def _holding_without_flock(path: Path, wait: bool) -> Iterator[None]:
    this_process = {
        "host": socket.gethostname(),
        "pids": _pid_space(),
        "pid": os.getpid(),
        "job": os.environ.get("SLURM_JOB_ID"),
        "id": uuid.uuid4().hex,
    }
    while not _create(path, json.dumps(this_process)):
        _deal_with_holder(path, wait)
    try:
        with _heartbeat(path):
            yield
    finally:
        with suppress(OSError):
            if _holder(path) == this_process:
                path.unlink()


def _deal_with_holder(path: Path, wait: bool) -> None:
    """Remove the lock of a dead holder, wait a moment for a living one, or raise as `holding` says."""
    try:
        holder = _holder(path)
        silence = max(0.0, time.time() - path.stat().st_mtime)
    except FileNotFoundError:  # it has just been released
        return
    # Of those who find the same holder dead, only one may remove the file, or it could be its successor's.
    if _is_dead(holder) and _create(path.with_name(f"{path.name}.{holder['id']}.dead"), ""):
        path.unlink(missing_ok=True)
        return
    advice = _advice(path, holder, silence)
    if not wait:
        taken = Taken(str(path))
        taken.advice = advice
        raise taken
    if silence > _SILENT_SECONDS:
        raise EftlearnError(f"{path.parent}: is locked by a job that has fallen silent. {advice}")
    time.sleep(_POLL_SECONDS)


@contextmanager
def _heartbeat(path: Path) -> Iterator[None]:
    """Touch the file every few seconds, to show that its holder lives."""
    ended = threading.Event()

    def keep_touching() -> None:
        while not ended.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=keep_touching, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _create(path: Path, text: str) -> bool:
    """Write a new file, and say whether this call made it."""
    try:
        with path.open("x") as stream:
            stream.write(text)
    except FileExistsError:
        return False
    return True


def _holder(path: Path) -> dict[str, Any]:
    """Empty while the file is being written, or if its writer was killed just then."""
    try:
        return dict(json.loads(path.read_text()))
    except (ValueError, TypeError):
        return {}


def _pid_space() -> str:
    """Containers on one node may share its name, but not its process numbers."""
    return os.path.realpath("/proc/self/ns/pid").rpartition("/")[2]


def _is_dead(holder: dict[str, Any]) -> bool:
    on_this_node = holder.get("host") == socket.gethostname() and holder.get("pids") == _pid_space()
    return on_this_node and not psutil.pid_exists(holder["pid"])


def _advice(path: Path, holder: dict[str, Any], silence: float) -> str:
    who = f"process {holder.get('pid', '?')} on {holder.get('host', 'an unknown node')}"
    if holder.get("job"):
        who += f" (SLURM job {holder['job']})"
    return (
        f"This file system has no flock, so a killed job leaves its lock behind. The holder is {who}, last heard from "
        f"{timedelta(seconds=round(silence))} ago; a running one reports every {_HEARTBEAT_SECONDS:g} s. Once you are "
        f"sure that it has ended, remove the lock and repeat your command: rm {shlex.quote(str(path.absolute()))}"
    )
