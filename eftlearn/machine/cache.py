"""The shared cache of generated and parsed events. It is bounded, and the entries used longest ago go first."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from eftlearn.errors import EftlearnError
from eftlearn.machine.locks import holding
from eftlearn.machine.memory import size_from_environment

T = TypeVar("T")
_DEFAULT_BYTES = 10**10
# The folder may be a user's own, so only a file with exactly such a name is ever removed.
_ENTRY = r"(?:events|digest|zw|synthetic|drell_yan)-[0-9a-f]{24}"
_OURS = re.compile(rf"(?P<whole>{_ENTRY})\.h5|\.(?P<partial>{_ENTRY})\.h5\.[0-9a-f]{{8}}\.partial")


def cache_directory() -> Path:
    """`$EFTLEARN_CACHE`, or `eftlearn` in the user's cache directory."""
    if chosen := os.environ.get("EFTLEARN_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "eftlearn"


def cached(
    name: str, key: Any, build: Callable[[], T], save: Callable[[T, Path], None], load: Callable[[Path], T]
) -> T:
    """Return `build()`, kept on disk under the JSON-serialisable `key`.

    Parallel jobs wait for the one that builds. A damaged or evicted entry is built again, and a cache that cannot be
    written only costs time. An entry is in use while its lock is held, so what `load` returns must not need the file.
    A value with `nbytes` is not kept if it is larger than the cache, or than half of the free disk.
    """
    capacity = _capacity()
    digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:24]
    path = cache_directory() / f"{name}-{digest}.h5"
    lock = ExitStack()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.enter_context(holding(path.with_suffix(".lock"), wait=True))
    except (OSError, EftlearnError):  # a cache that cannot be locked may still be read
        with suppress(EftlearnError, OSError):
            return load(path)
        return build()
    with lock:
        with suppress(EftlearnError):
            value = load(path)
            _mark_as_used(path)
            return value
        for abandoned in path.parent.glob(f".{path.name}.*.partial"):
            abandoned.unlink(missing_ok=True)
        value = build()
        with suppress(EftlearnError, OSError):
            if _make_room(path.parent, getattr(value, "nbytes", 0), capacity):
                save(value, path)
        _evict(path.parent, capacity)
        return value


def _capacity() -> int:
    chosen = size_from_environment("EFTLEARN_CACHE_SIZE")
    return _DEFAULT_BYTES if chosen is None else chosen


def _mark_as_used(path: Path) -> None:
    with suppress(OSError):
        os.utime(path)


def _make_room(folder: Path, n_bytes: int, capacity: int) -> bool:
    """Evict entries for a new one of this size, and say whether it should be saved."""
    if n_bytes >= capacity:
        return False
    _evict(folder, capacity - n_bytes)
    return 2 * n_bytes < shutil.disk_usage(folder).free


@dataclass(frozen=True, order=True)
class _CachedFile:
    last_used_ns: int
    n_bytes: int
    path: Path
    lock: Path


def _evict(folder: Path, capacity: int) -> None:
    """Remove entries that nobody holds, the least recently used first, until the rest take at most `capacity` bytes."""
    files = _cached_files(folder)
    excess = sum(file.n_bytes for file in files) - capacity
    for file in sorted(files):
        if excess <= 0:
            return
        with suppress(OSError), holding(file.lock, wait=False):  # a lock that is taken raises an OSError
            file.path.unlink(missing_ok=True)
            excess -= file.n_bytes
            file.lock.unlink()  # at worst two jobs then build the same entry, and each renames a whole file into place


def _cached_files(folder: Path) -> list[_CachedFile]:
    files = []
    with suppress(OSError):
        for path in folder.iterdir():
            match = _OURS.fullmatch(path.name)
            with suppress(OSError):  # another job has just removed it
                if match and path.is_file() and not path.is_symlink():
                    status = path.stat()
                    entry = match["whole"] or match["partial"]
                    files.append(_CachedFile(status.st_mtime_ns, status.st_size, path, folder / f"{entry}.lock"))
    return files
