"""Settings written for the command line, so that a command that we print runs as printed."""

import json
import re
import shlex
from pathlib import Path
from typing import Any

_PLAIN_PATH = re.compile(r"[\w./-]+", re.ASCII)


def path_override(key: str, path: str | Path) -> str:
    """The shell word that sets `key` to a path of `storage.user_path`.

    >>> print(path_override("run_dir", "runs/1.10"), path_override("run_dir", "a=1,b"))
    run_dir=runs/1.10 'run_dir="a=1,b"'
    """
    text = str(path)
    if _PLAIN_PATH.fullmatch(text) and text.lower() != "null":
        return f"{key}={text}"
    return override(key, text)


def override(key: str, value: Any) -> str:
    """The shell word that sets `key` to any JSON data.

    >>> print(override("wilson.points", [{"cW": 1, "cB": None}]))
    'wilson.points=[{cW:1,cB:null}]'
    """
    return shlex.quote(f"{key}={_written(value)}")


def quoted(text: str) -> str:
    """In Hydra's quotes, within which a backslash escapes only before a quote or the end."""
    doubled = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text)
    return '"' + doubled.replace('"', r"\"") + '"'


def _written(value: Any) -> str:
    if isinstance(value, str):
        without_interpolation = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
        return quoted(without_interpolation)
    if isinstance(value, list):
        return "[" + ",".join(map(_written, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{name}:{_written(item)}" for name, item in value.items()) + "}"
    return json.dumps(value)
