"""What the commands share: their arguments, and a failure told in one message with a non-zero exit."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eftlearn.common.storage import cause_of, remedy_for
from eftlearn.errors import EftlearnError, EftlearnWarning, Paused

_TRY_AGAIN = 75  # EX_TEMPFAIL of sysexits.h
_INTERRUPTED = 130  # as a shell reports SIGINT
_READER_LEFT = 141  # and SIGPIPE


@contextmanager
def plain_errors(stop_with_reader: bool = False) -> Iterator[None]:
    """Print the user's faults as plain lines. A fault exits with 1, a pause 75, Ctrl-C 130. See `plain_output` too."""
    with plain_output(stop_with_reader):
        try:
            yield
        except Paused as pause:
            print(pause, file=sys.stderr)
            raise SystemExit(_TRY_AGAIN) from None
        except EftlearnError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(1) from None
        except OSError as error:  # from a library that writes files of its own, such as TensorBoard
            if error.filename is None:
                raise
            remedy = f"{remedy_for(error)} or choose another place."
            print(f"Error: {error.filename}: cannot be used ({cause_of(error)}). {remedy}", file=sys.stderr)
            raise SystemExit(1) from None
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            raise SystemExit(_INTERRUPTED) from None


@contextmanager
def plain_output(stop_with_reader: bool = False) -> Iterator[None]:
    """Print our warnings as plain lines, and put up with a reader that leaves early, as `head` does.

    Args:
        stop_with_reader: Exit when it leaves. By default the work goes on unheard, so that its files are written.
    """
    with ExitStack() as undo:
        undo.enter_context(_plain_warnings())
        for stream, redirect in ((sys.stderr, redirect_stderr), (sys.stdout, redirect_stdout)):
            if stream is not None:
                piped: Any = _PipedStream(stream, stop_with_reader)
                undo.enter_context(redirect(piped))
                undo.callback(piped.flush)
        yield


def console_of_job(in_sweep: bool) -> AbstractContextManager[None]:
    """For a job of Hydra, which a launcher may run in another process.

    In a sweep a fault goes to Hydra, which finishes the other jobs first, and then names the one that failed.
    """
    return plain_output() if in_sweep else plain_errors()


class _PipedStream:
    """Standard output or error, on which a closed pipe raises no error."""

    def __init__(self, stream: TextIO, stop_with_reader: bool) -> None:
        self._stream = stream
        self._stop_with_reader = stop_with_reader

    def write(self, text: str) -> int:
        with self._allowing_for_a_closed_pipe():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._allowing_for_a_closed_pipe():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _allowing_for_a_closed_pipe(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            with Path(os.devnull).open("w") as nowhere:  # for the rest, and for the interpreter's last flush
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._stop_with_reader:
                raise SystemExit(_READER_LEFT) from None


@contextmanager
def _plain_warnings() -> Iterator[None]:
    show_as_usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if issubclass(category, EftlearnWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show_as_usual(message, category, *args, **kwargs)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def arguments(description: str, examples: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        description=description, epilog=f"examples:\n{examples}", formatter_class=argparse.RawDescriptionHelpFormatter
    )


def key_values(words: list[str]) -> dict[str, Any]:
    """`key=value` words, with the values written as in a YAML config."""
    for word in words:
        if not _is_key_value(word):
            raise EftlearnError(f"{word!r} is not key=value. Write the value as in a YAML config.")
    return OmegaConf.to_container(OmegaConf.from_dotlist([word.strip() for word in words]))  # type: ignore[return-value]


def reading_options(words: list[str]) -> dict[str, Any]:
    """`key_values` for options of `data=files`, in which paths and names stay as they are written."""
    key_values(words)  # which refuses a faulty word as it was typed
    return key_values([_with_texts_quoted(word) for word in words])


def _with_texts_quoted(word: str) -> str:
    from eftlearn.configs.texts import with_texts_quoted  # it loads every command's settings

    key, _, value = word.partition("=")
    return f"{key}={with_texts_quoted(value, ('data', *key.strip().split('.')))}"


def _is_key_value(word: str) -> bool:
    try:
        return "=" in word and bool(OmegaConf.from_dotlist([word]))
    except (ValueError, OmegaConfBaseException, yaml.YAMLError):
        return False


def require_new(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise EftlearnError(f"{path}: exists already. Choose another name, or add --overwrite.")
