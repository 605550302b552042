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
_SILENT_SECONDS = 120.0
_POLL_SECONDS = 0.2


class Taken(Timeout):
    """Another process holds the lock. `advice` says who, and how to remove a lock that can outlive its holder."""

    advice = ""


@contextmanager
def holding(path: Path, wait: bool) -> Iterator[None]:
    """Hold the lock `path`. Raises `Taken` if it is and we do not `wait`, and `EftlearnError` rather than wait for a
    holder that has fallen silent."""
    if not _has_flock(path.parent):
        with _named_holder(path.with_name(f"{path.name}.holder"), wait):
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
def _named_holder(path: Path, wait: bool) -> Iterator[None]:
    job = os.environ.get("SLURM_JOB_ID")
    me = {"host": socket.gethostname(), "pids": _pid_space(), "pid": os.getpid(), "job": job, "id": uuid.uuid4().hex}
    while not _create(path, json.dumps(me)):
        try:
            holder, silence = _holder(path), max(0.0, time.time() - path.stat().st_mtime)
        except FileNotFoundError:
            continue
        # Of those who find the same holder dead, only one may remove the file, or it could be its successor's.
        if _is_dead(holder) and _create(path.with_name(f"{path.name}.{holder['id']}.dead"), ""):
            path.unlink(missing_ok=True)
        elif not wait:
            taken = Taken(str(path))
            taken.advice = _advice(path, holder, silence)
            raise taken
        elif silence > _SILENT_SECONDS:
            raise EftlearnError(
                f"{path.parent}: is locked by a job that has fallen silent. {_advice(path, holder, silence)}"
            )
        else:
            time.sleep(_POLL_SECONDS)
    released = threading.Event()

    def show_life() -> None:
        while not released.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=show_life, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(OSError):
            if _holder(path) == me:
                path.unlink()


def _create(path: Path, text: str) -> bool:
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
    here = (holder.get("host"), holder.get("pids")) == (socket.gethostname(), _pid_space())
    return here and not psutil.pid_exists(holder["pid"])


def _advice(path: Path, holder: dict[str, Any], silence: float) -> str:
    who = f"process {holder.get('pid', '?')} on {holder.get('host', 'an unknown node')}"
    who += f" (SLURM job {holder['job']})" if holder.get("job") else ""
    return (
        f"This file system has no flock, so a killed job leaves its lock behind. The holder is {who}, last heard from "
        f"{timedelta(seconds=round(silence))} ago; a running one reports every {_HEARTBEAT_SECONDS:g} s. Once you are "
        f"sure that it has ended, remove the lock and repeat your command: rm {shlex.quote(str(path.absolute()))}"
    )
