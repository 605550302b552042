"""A library's exception as a message about the file."""

import traceback
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eftlearn.errors import EftlearnError

_LIBRARIES = ("uproot", "awkward", "pyarrow", "cramjam", "h5py", "lzma", "_lzma")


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
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
        library = next((name for name in [type(error).__module__, *modules] if name.startswith(_LIBRARIES)), None)
        if isinstance(error, OSError) and error.errno:
            finding = f"could not be read ({error.strerror}). Check the disk or the connection, and try again."
        elif isinstance(error, EOFError | zlib.error | zipfile.BadZipFile) or (
            isinstance(error, OSError) and (not library or "h5py._hl.files" in modules)  # on opening it
        ):
            finding = f"is corrupt or truncated ({cause}). Copy or generate it again."
        elif library:  # it raises the same for damage and for what it does not support
            finding = (
                f"holds something that {library.partition('.')[0]} cannot read ({cause}). If other programs open it, "
                "save the columns that you need as plain numbers; if not, copy it again."
            )
        else:
            raise
        raise EftlearnError(f"{path}: {finding}") from error
