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


def write_columns(path: Path, chunks: Iterable[Mapping[str, np.ndarray]], about: Mapping[str, Any]) -> int:
    """Write all or nothing, with `about` as JSON under the name `about`, and count the rows."""
    if path.suffix.lower() not in (".parquet", ".root"):
        raise EftlearnError(f"{path}: the name does not say which format to write. End it with .parquet or .root.")
    rest, count = iter(chunks), 0
    if (first := next(rest, None)) is None:
        raise EftlearnError(f"{path}: there are no events to write. Check the event file.")
    with replacing(path) as scratch:
        if path.suffix.lower() == ".root":
            with import_extra("uproot", "root").recreate(scratch.open("w+b")) as file:
                file["about"] = json.dumps(about)
                tree = file.mktree(TREE, {name: values.dtype for name, values in first.items()})
                for chunk in chain([first], rest):
                    if n := len(next(iter(chunk.values()))):
                        tree.extend(dict(chunk))
                        count += n
        else:
            arrow = import_extra("pyarrow", "parquet")
            schema = arrow.table(first).schema.with_metadata({"about": json.dumps(about)})
            with import_extra("pyarrow.parquet", "parquet").ParquetWriter(scratch, schema) as file:
                for chunk in chain([first], rest):
                    file.write_table(table := arrow.table(chunk))
                    count += len(table)
    return count
