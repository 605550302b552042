"""How every command speaks of failure: one message, no traceback, a non-zero exit."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eftlearn.errors import EftlearnError, EftlearnWarning


@contextmanager
def plain_errors() -> Iterator[None]:
    """Print the user's faults and our warnings as plain lines. A fault exits with status 1, Ctrl-C with 130."""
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
        except EftlearnError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(1) from None
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            raise SystemExit(130) from None
