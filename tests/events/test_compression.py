import bz2
import gzip
import io
import lzma
import struct
import sys
import tarfile
from functools import cache

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, read_events
from eftlearn.events.compression import open_bytes
from tests.events import made

COMPRESS = {
    "gz": gzip.compress,
    "xz": lzma.compress,
    "zst": zstandard.ZstdCompressor(write_checksum=True).compress,
    "bz2": bz2.compress,
}
every_compression = pytest.mark.parametrize("compress", COMPRESS.values(), ids=COMPRESS)


@every_compression
@pytest.mark.parametrize("text", [made.lhe(), made.csv(made.point_columns())], ids=["lhe", "csv"])
def test_compression_is_told_by_content_and_changes_nothing(write, compress, text):
    made.assert_known(read_events(write(compress(text.encode()))))


@every_compression
@given(parts=st.lists(st.binary(max_size=50), min_size=1, max_size=4), repeats=st.sampled_from([1, 5000]))
def test_streams_that_follow_each_other_are_joined(tmp_path_factory, compress, parts, repeats):
    path = tmp_path_factory.getbasetemp() / "streams"
    path.write_bytes(b"".join(compress(part * repeats) + b"\0" * 4 for part in parts))
    with open_bytes(path) as stream:
        assert stream.read() == b"".join(part * repeats for part in parts)


def test_zstd_may_begin_with_a_skippable_frame(write):
    skippable = struct.pack("<III", 0x184D2A50, 4, 0)
    made.assert_known(read_events(write(skippable + COMPRESS["zst"](made.lhe().encode()))))


@cache
def two_streams(compress):
    rows = made.csv(made.point_columns(2000)).encode().splitlines(keepends=True)
    return compress(b"".join(rows[:1500])), compress(b"".join(rows[1500:]))


@every_compression
@pytest.mark.parametrize("damage", ["truncated", "last byte missing", "flipped bit", "second stream"])
def test_a_damaged_table_is_not_taken_for_a_shorter_one(write, compress, damage):
    first, second = two_streams(compress)
    damaged = {
        "truncated": second[: len(second) // 2],
        "last byte missing": second[:-1],
        "flipped bit": second[:-500] + bytes([second[-500] ^ 4]) + second[-499:],
        "second stream": b"?" + second[1:],
    }
    with pytest.raises(EftlearnError, match="events: is corrupt or truncated"):
        read_events(write(first + damaged[damage]))


def test_intact_files_that_cannot_be_read_compressed_are_not_called_corrupt(write):
    arrays, archive = io.BytesIO(), io.BytesIO()
    np.savez(arrays, **made.point_columns())
    with tarfile.open(fileobj=archive, mode="w") as tar:
        tar.add(write(made.lhe(), "run.lhe"))
    cases = [(arrays.getvalue(), "NPZ inside xz"), (gzip.compress(b"a"), "gzip inside xz"), (archive.getvalue(), "tar")]
    for content, message in cases:
        with pytest.raises(EftlearnError, match=f"is (a )?{message}"):
            read_events(write(lzma.compress(content)))


def test_missing_zstandard_is_reported_with_its_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "zstandard", None)
    with pytest.raises(EftlearnError, match=r"events: .*pip install '\.\[zstd\]'"):
        read_events(write(COMPRESS["zst"](made.lhe().encode())))
