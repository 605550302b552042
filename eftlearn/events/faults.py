"""A library's exception as a message about the file."""

import traceback
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eftlearn.errors import EftlearnError

_READING_LIBRARIES = ("uproot", "awkward", "pyarrow", "cramjam", "h5py", "lzma", "_lzma")
_MODULE_THAT_OPENS_HDF5 = "h5py._hl.files"


class NoEventsError(EftlearnError):
    """A file has no event, or none that passes. Among other files that is no fault."""


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name on every fault met in reading it."""
    try:
        yield
    except EftlearnError as error:
        text = str(error) if str(error).startswith(f"{path}:") else f"{path}: {error}"
        raise type(error)(text) from error.__cause__
    except PermissionError:
        raise EftlearnError(f"{path}: may not be read. Check its permissions.") from None
    except MemoryError:
        raise EftlearnError(f"{path}: reading it needs more memory. Keep fewer observables or variations.") from None
    except Exception as error:
        fault = _fault_of_the_file(error)
        if fault is None:
            raise
        raise EftlearnError(f"{path}: {fault}") from error


def _fault_of_the_file(error: Exception) -> str | None:
    """What the exception says of the file, with the remedy. None if it points to a bug instead."""
    if isinstance(error, OSError) and error.errno:
        return f"could not be read ({error.strerror}). Check the disk or the connection, and try again."

    cause = _first_line(error)
    modules = _modules_behind(error)
    libraries = [module.partition(".")[0] for module in modules if module.startswith(_READING_LIBRARIES)]
    failed_to_open = isinstance(error, OSError) and (not libraries or _MODULE_THAT_OPENS_HDF5 in modules)
    if failed_to_open or isinstance(error, EOFError | zlib.error | zipfile.BadZipFile):
        return f"is corrupt or truncated ({cause}). Copy or generate it again."
    if libraries:  # they raise the same for damage and for what they do not support
        return (
            f"holds something that {libraries[0]} cannot read ({cause}). If other programs open it, "
            "save the columns that you need as plain numbers; if not, copy it again."
        )
    return None


def _first_line(error: Exception) -> str:
    lines = str(error).strip().splitlines()
    return lines[0] if lines else type(error).__name__


def _modules_behind(error: Exception) -> list[str]:
    """The module that defines the exception, and those that it passed through."""
    passed = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return [type(error).__module__, *passed]
