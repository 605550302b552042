"""Nameless files on a disk, mapped as memory. The system frees them when the process ends, however it ends.

The kernel takes back the pages of a mapped file only when memory runs out, and a batch system that watches the
resident size would have killed the job by then. So a thread gives them back as they pile up. No data are lost by that.
"""

import mmap
import os
import shutil
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from eftlearn.errors import EftlearnError
from eftlearn.machine.cache import cache_directory
from eftlearn.machine.memory import available_memory

_IN_MEMORY = ("tmpfs", "ramfs", "devtmpfs")
_SECONDS_BETWEEN_LOOKS = 0.004  # in which a process can touch some tens of MB
_LEAST_GROWTH = 2**25  # bytes; releasing fewer would only have the same pages read again and again
_maps: list["weakref.ref[Pages]"] = []
_releasing = threading.Lock()  # held by the thread that releases pages, for as long as it runs


class Pages(mmap.mmap):
    """A map of ours, as opposed to a user's `numpy.memmap`."""


@contextmanager
def scratch_file(n_bytes: int) -> Iterator[IO[bytes]]:
    """An open file of zeros. Its space is reserved, since a write to a map on a full disk would kill the process."""
    refusals = []
    for folder in _folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stream = _reserved(folder, n_bytes)
        except OSError as error:
            refusals.append(f"{folder}: {error.strerror or error}")
        else:
            with stream:
                yield stream
            return
    raise EftlearnError(
        f"The events need {n_bytes / 1e9:.1f} GB of memory or of disk space more, and neither is free "
        f"({'; '.join(refusals)}). Set EFTLEARN_SCRATCH to a folder on a disk with room, or use fewer events."
    )


def mapped(stream: IO[bytes]) -> Pages:
    """The whole of a file that is open for update, as memory, which stays valid when the file is closed."""
    _allow_open_files()
    try:
        pages = Pages(stream.fileno(), 0)
    except OSError as error:
        raise EftlearnError(
            f"The events do not fit in memory, and their file cannot be mapped ({error.strerror}). A limit on the "
            "address space (ulimit -v) counts mapped files too: lift it, or use fewer events."
        ) from None
    with suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_NOHUGEPAGE)  # or else a look at one event brings in 2 MB of every column
    _maps.append(weakref.ref(pages, _maps.remove))
    _start_releasing()
    return pages


def _folders() -> list[Path]:
    if chosen := os.environ.get("EFTLEARN_SCRATCH"):
        return [Path(chosen)]
    return list(dict.fromkeys([Path(tempfile.gettempdir()), Path("/var/tmp"), cache_directory()]))


def _reserved(folder: Path, n_bytes: int) -> IO[bytes]:
    if _file_system_of(folder) in _IN_MEMORY:
        raise OSError("is itself held in memory")
    free = shutil.disk_usage(folder).free
    if n_bytes > free:
        raise OSError(f"has {free / 1e9:.1f} GB free")
    stream = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115, as the caller closes it
    try:
        stream.truncate(n_bytes)
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(stream.fileno(), 0, n_bytes)
    except OSError:
        stream.close()
        raise
    return stream


def _file_system_of(folder: Path) -> str | None:
    mounts = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    place = folder.resolve()
    for level in (place, *place.parents):
        if level in mounts:
            return mounts[level]
    return None


def _allow_open_files() -> None:
    """Each map keeps a file open, and a sample can come from thousands of files."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < soft < 2 * len(_maps):
            more = 2 * soft if hard == resource.RLIM_INFINITY else min(2 * soft, hard)
            with suppress(OSError, ValueError):  # macOS has a ceiling below its hard limit
                resource.setrlimit(resource.RLIMIT_NOFILE, (more, hard))


def _start_releasing() -> None:
    if _maps and hasattr(mmap, "MADV_DONTNEED") and _releasing.acquire(blocking=False):
        threading.Thread(target=_release_pages, name="release pages", daemon=True).start()


def _release_pages() -> None:
    """Whenever the resident size has grown by an eighth of the free memory, until no map is left."""
    process = psutil.Process()
    lowest_resident = 0  # since the last release
    allowed_growth = 0
    while _maps:
        resident = process.memory_info().rss
        if resident > lowest_resident + allowed_growth:
            _release_all_maps()
            lowest_resident = process.memory_info().rss
            allowed_growth = max(_LEAST_GROWTH, available_memory() // 8)
        lowest_resident = min(lowest_resident, resident)
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    _releasing.release()
    _start_releasing()  # for a map that was made just now


def _release_all_maps() -> None:
    for reference in list(_maps):
        pages = reference()
        if pages is not None:
            with suppress(OSError):  # locked pages stay
                pages.madvise(mmap.MADV_DONTNEED)


def _after_fork() -> None:
    """A forked worker has the maps, but not the thread."""
    if _releasing.locked():
        _releasing.release()
    _start_releasing()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
