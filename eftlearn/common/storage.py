"""Files that survive a kill or a full disk, and format versions."""

import io
import json
import os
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
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise EftlearnError(
            f"{target}: could not be written ({cause}). Any earlier version is intact. "
            "Free some space or choose another place, then run the command again."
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


def require_writable(directory: Path) -> None:
    """Refuse before the work what would fail after it."""
    write_bytes(probe := directory / f".{uuid.uuid4().hex[:8]}.partial", b"")
    probe.unlink(missing_ok=True)


def read_json(path: PathLike, version: int, keys: Sequence[str] = ()) -> dict[str, Any]:
    """Read a JSON file of ours, which has a `version` and at least `keys`."""
    try:
        content = json.loads(Path(path).read_text(encoding="utf-8"))
        check_version(path, content["version"], version)
        return {**content, **{key: content[key] for key in keys}}
    except EftlearnError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise EftlearnError(
            f"{path}: is missing, corrupt or incomplete ({error}). Restore it from a copy or make it again."
        ) from None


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


@contextmanager
def open_hdf5(path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """Open a file of `create_hdf5`. Damage met anywhere in the block is reported as a corrupt file."""
    if not Path(path).is_file():
        raise EftlearnError(f"{path}: no such file. Check the path.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != f"eftlearn-{kind}":
                raise EftlearnError(f"{path}: not an eftlearn {kind} file. Check the path.")
            check_version(path, int(file.attrs["version"]), version)
            yield file
    except EftlearnError:
        raise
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
