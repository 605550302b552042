"""Files that survive a kill or a full disk, and format versions."""

import errno
import io
import json
import os
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from eftlearn.deprecated import moved_names
from eftlearn.errors import EftlearnError

PathLike = str | os.PathLike[str]
__getattr__ = moved_names(__name__)

_REMEDIES = {
    errno.EACCES: "Change the permissions",
    errno.EPERM: "Change the permissions",
    errno.EROFS: "Mount it for writing",
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some of your quota",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f)",
    errno.EEXIST: "Move the file that stands where a folder should be",
    errno.ENOTDIR: "Move the file that stands where a folder should be",
    errno.EISDIR: "Move the folder of that name",
    errno.ENAMETOOLONG: "Shorten the name",
}
# HDF5 opens a file again only with the locking that this process already has it open with. No locks come first,
# because many cluster file systems have none; then h5py's default, and what else a user can choose.
_LOCKING_MODES = (False, None, True, "best-effort")


def user_path(path: PathLike) -> Path:
    """A path as the user gave it, with a leading `~` for the home directory."""
    expanded = Path(os.path.expanduser(path))  # noqa: PTH111, as that of Path fails on a name like ~draft
    # Path drops the dot of ./~, which must not turn into the home directory later.
    return expanded.absolute() if str(expanded).startswith("~") else expanded


def cause_of(error: OSError) -> str:
    """In the system's words, without the path."""
    return os.strerror(error.errno) if error.errno else str(error)


def remedy_for(error: OSError) -> str:
    """What lifts the system's refusal, as the start of a sentence."""
    return _REMEDIES.get(error.errno or 0, "Check the disk or the connection")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and rename it into place once the block has succeeded."""
    target = Path(path)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        scratch.replace(target)
    except OSError as error:
        raise EftlearnError(
            f"{target}: could not be written ({cause_of(error)}). Any earlier version is intact. "
            f"{remedy_for(error)} or choose another place, then run the command again."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write all or nothing."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode("utf-8", "replace"))


def require_writable(directory: Path, setting: str = "out_dir") -> None:
    """Refuse before the work what would fail after it. `setting` is what chooses the directory."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=directory, prefix="."):
            pass
    except OSError as error:
        raise EftlearnError(
            f"{directory}: cannot be written to ({cause_of(error)}). {remedy_for(error)} or choose another {setting}."
        ) from None


def read_json(path: PathLike, version: int, keys: Sequence[str] = ()) -> dict[str, Any]:
    """Read a JSON file of ours, which has a `version` and at least `keys`."""
    try:
        content = json.loads(Path(path).read_text(encoding="utf-8"))
        check_version(path, content["version"], version)
        for key in keys:
            if key not in content:
                raise KeyError(key)
        return content
    except EftlearnError:
        raise
    except PermissionError:
        raise _forbidden(path) from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise EftlearnError(
            f"{path}: is missing, corrupt or incomplete ({error}). Restore it from a copy or make it again."
        ) from None


def _forbidden(path: PathLike) -> EftlearnError:
    return EftlearnError(f"{path}: may not be read. Check its permissions.")


class _GuardedFile(io.FileIO):
    """Holds back a failed write until the end: HDF5 can crash when it closes a file whose writes fail."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        while done < len(view) and self.failure is None:
            try:
                done += super().write(view[done:])
            except OSError as error:
                self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def create_hdf5(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """Write an HDF5 file marked with its kind and format version, all or nothing."""
    with replacing(path) as scratch, _GuardedFile(scratch, "w+") as stream:
        try:
            with h5py.File(stream, "w", libver=("v110", "v110")) as file:
                file.attrs["format"] = f"eftlearn-{kind}"
                file.attrs["version"] = version
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def read_hdf5(path: PathLike) -> h5py.File:
    """Open any HDF5 file for reading, also one that the user has open in h5py."""
    for locking in _LOCKING_MODES[:-1]:
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "already open for write" in str(error):
                raise EftlearnError(
                    f"{path}: is open for writing in another program, or was when that one was killed. "
                    "Close it there or, if no program has it open, reset it with HDF5's h5clear -s."
                ) from None
            if "locking" not in str(error):
                raise
    return h5py.File(path, "r", locking=_LOCKING_MODES[-1])


@contextmanager
def open_hdf5(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """Open a file of `create_hdf5`. Damage met anywhere in the block is reported as a corrupt file."""
    try:
        if not Path(path).is_file():
            raise EftlearnError(f"{path}: no such file. Check the path.")
        with read_hdf5(path) as file:
            if file.attrs.get("format") != f"eftlearn-{kind}":
                raise EftlearnError(f"{path}: not an eftlearn {kind} file. Check the path.")
            check_version(path, int(file.attrs["version"]), version)
            yield file
    except EftlearnError:
        raise
    except PermissionError:
        raise _forbidden(path) from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise EftlearnError(
            f"{path}: not a readable eftlearn {kind} file; it is corrupt or incomplete ({error}). "
            "Restore it from a copy or make it again."
        ) from error


def check_version(path: PathLike, found: int, supported: int) -> None:
    """Refuse a file from a later release."""
    if found > supported:
        raise EftlearnError(
            f"{path}: written by a newer eftlearn (format version {found}; this one reads up to {supported}). "
            "Upgrade eftlearn."
        )
