"""Columns to Parquet or ROOT, a chunk at a time."""

import json
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.storage import replacing
from eftlearn.errors import EftlearnError, import_extra

TREE = "eftlearn"
Columns = Mapping[str, np.ndarray]


def write_columns(path: Path, chunks: Iterable[Columns], about: Mapping[str, Any]) -> int:
    """Write all or nothing, with `about` as JSON under the name `about`, and count the rows."""
    writers = {".parquet": _write_parquet, ".root": _write_root}
    write = writers.get(path.suffix.lower())
    if write is None:
        raise EftlearnError(f"{path}: the name does not say which format to write. End it with .parquet or .root.")
    rest = iter(chunks)
    first = next(rest, None)
    if first is None:
        raise EftlearnError(f"{path}: there are no events to write. Check the event file.")
    with replacing(path) as scratch:
        return write(scratch, first, rest, json.dumps(about))


def _write_root(path: Path, first: Columns, rest: Iterable[Columns], about: str) -> int:
    uproot = import_extra("uproot", "root")
    n_rows = 0
    with uproot.recreate(path.open("w+b")) as file:
        file["about"] = about
        tree = file.mktree(TREE, {name: values.dtype for name, values in first.items()})
        for chunk in chain([first], rest):
            any_column = next(iter(chunk.values()))
            if len(any_column):
                tree.extend(dict(chunk))
                n_rows += len(any_column)
    return n_rows


def _write_parquet(path: Path, first: Columns, rest: Iterable[Columns], about: str) -> int:
    arrow = import_extra("pyarrow", "parquet")
    parquet = import_extra("pyarrow.parquet", "parquet")
    schema = arrow.table(first).schema.with_metadata({"about": about})
    n_rows = 0
    with parquet.ParquetWriter(path, schema) as file:
        for chunk in chain([first], rest):
            table = arrow.table(chunk)
            file.write_table(table)
            n_rows += len(table)
    return n_rows
