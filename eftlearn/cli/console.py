"""What the commands share: their arguments, and a failure told in one message with a non-zero exit."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eftlearn.errors import EftlearnError, EftlearnWarning, Paused

_TRY_AGAIN = 75  # EX_TEMPFAIL of sysexits.h


@contextmanager
def plain_errors() -> Iterator[None]:
    """Print the user's faults and our warnings as plain lines. A fault exits with 1, a pause 75, Ctrl-C 130."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def show_plainly(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
            if issubclass(category, EftlearnWarning):
                print(f"Warning: {message}", file=sys.stderr)
            else:
                show(message, category, *args, **kwargs)

        warnings.showwarning = show_plainly
        try:
            yield
        except Paused as pause:
            print(pause, file=sys.stderr)
            raise SystemExit(_TRY_AGAIN) from None
        except EftlearnError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(1) from None
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            raise SystemExit(130) from None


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


def _is_key_value(word: str) -> bool:
    try:
        return "=" in word and bool(OmegaConf.from_dotlist([word]))
    except (ValueError, OmegaConfBaseException, yaml.YAMLError):
        return False


def require_new(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise EftlearnError(f"{path}: exists already. Choose another name, or add --overwrite.")
