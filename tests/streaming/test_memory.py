"""The limits on memory, and the scratch files that stand in for it."""

import errno
import os
import sys
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, EventSample, streaming
from eftlearn.common.streaming import GrowingTable, allocate, gather, is_on_disk
from eftlearn.machine import memory, scratch

GB = 10**9
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's accounts of memory")


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """64 GB are free, this process holds 1 GB, and its cgroup is `tmp_path`."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "EFTLEARN_MEMORY"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    monkeypatch.setattr(memory, "_held", lambda: GB)
    monkeypatch.setattr(memory, "cgroup_folders", lambda _: [tmp_path])


@pytest.mark.parametrize(
    ("environment", "files", "free"),
    [
        ({}, {"memory.max": "max"}, 64 * GB),
        ({"EFTLEARN_MEMORY": "3GB"}, {}, 2 * GB),
        ({"EFTLEARN_MEMORY": "1T"}, {}, 64 * GB),
        ({"SLURM_MEM_PER_NODE": "4096"}, {}, 2**32 - GB),
        ({"SLURM_MEM_PER_NODE": "0"}, {}, 64 * GB),
        ({"SLURM_MEM_PER_CPU": "1024", "SLURM_CPUS_ON_NODE": "4"}, {}, 2**32 - GB),
        ({"SLURM_MEM_PER_NODE": "8192", "SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_NUM_NODES": "2"}, {}, 2**32 - GB),
        ({}, {"memory.max": f"{8 * GB}", "memory.stat": f"anon {3 * GB}\nfile {5 * GB}"}, 5 * GB),
        ({}, {"memory.limit_in_bytes": f"{8 * GB}", "memory.stat": f"rss 0\ntotal_rss {2 * GB}"}, 6 * GB),
    ],
)
def test_the_tightest_limit_counts(machine, monkeypatch, tmp_path, environment, files, free):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert memory.available_memory() == free


@pytest.mark.parametrize("text", ["3", "lots", "-1GB", "3,5GB"])
def test_a_size_needs_a_number_and_a_unit(monkeypatch, text):
    monkeypatch.setenv("EFTLEARN_MEMORY", text)
    with pytest.raises(EftlearnError, match=r"EFTLEARN_MEMORY is .* such as 3GB"):
        memory.available_memory()


@on_linux
def test_an_array_beyond_the_rlimit_goes_to_a_nameless_file(monkeypatch, tmp_path):
    monkeypatch.setenv("EFTLEARN_SCRATCH", str(tmp_path))
    monkeypatch.setattr(scratch, "_IN_MEMORY", ())
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_DATA)
    process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + GB // 10, before[1]))
    try:
        table = allocate(GB // 400, 10)
        table[-1] = 1
    finally:
        process.rlimit(psutil.RLIMIT_DATA, before)
    assert is_on_disk(table[:, 1])
    assert table[-2:].sum() == 10
    assert not list(tmp_path.iterdir())


@on_linux
def test_pages_are_given_back_and_keep_their_values(tighten, monkeypatch):
    tighten()
    monkeypatch.setattr(scratch, "available_memory", lambda: 0)
    monkeypatch.setattr(scratch, "_maps", [])  # so that a thread from earlier tests ends, and a new one starts
    time.sleep(0.05)
    table, before = allocate(10**6, 16), psutil.Process().memory_info().shared
    table += 1
    deadline = time.monotonic() + 20
    while psutil.Process().memory_info().shared > before + table.nbytes / 2:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert table.sum() == table.size


@on_linux
@pytest.mark.parametrize("fault", ["full", "quota", "tmpfs"])
def test_a_folder_that_will_not_do_gets_one_message(tighten, monkeypatch, tmp_path, fault):
    def over_quota(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    tighten()
    if fault == "full":
        monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=0))
    elif fault == "quota":
        monkeypatch.setattr(os, "posix_fallocate", over_quota)
    else:
        monkeypatch.setattr(scratch, "_IN_MEMORY", ("tmpfs",))
        monkeypatch.setattr(psutil, "disk_partitions", lambda all: [SimpleNamespace(mountpoint=tmp_path, fstype=fault)])
    cause = {"full": "has 0.0 GB free", "quota": "Disk quota exceeded", "tmpfs": "is itself held in memory"}[fault]
    with pytest.raises(EftlearnError, match=f"scratch: {cause}.*Set EFTLEARN_SCRATCH"):
        allocate(10_000, 10)


def test_without_a_disk_an_array_that_still_fits_stays_in_memory(tighten, monkeypatch):
    tighten()
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=0))
    monkeypatch.setattr(streaming, "available_memory", lambda: GB // 4)
    assert not is_on_disk(allocate(10_000, 10))


def test_a_selection_never_writes_to_its_sample(tighten, tmp_path):
    mine = np.memmap(tmp_path / "mine", float, "w+", shape=(1000, 3))
    EventSample({}, mine, ["c"]).select(slice(10)).terms[:] = 1
    assert not mine.any()
    tighten()
    streamed = EventSample({}, allocate(1000, 3), ["c"])
    with pytest.raises(ValueError, match="read-only"):
        streamed.select(slice(10)).terms[:] = 1
    assert streamed.terms.flags.writeable


def test_many_maps_get_more_open_files_on_a_mac_too(monkeypatch):
    resource, asked = pytest.importorskip("resource"), []
    monkeypatch.setattr(scratch, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(scratch, "_maps", [lambda: None] * 200)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, resource.RLIM_INFINITY))
    monkeypatch.setattr(resource, "setrlimit", lambda _, limits: asked.append(limits))
    scratch._allow_open_files()
    assert asked == [(512, resource.RLIM_INFINITY)]  # macOS refuses an unlimited soft limit


@given(st.integers(0, 3000), st.sampled_from("CF"), st.integers(0, 2**16))
def test_gathering_and_growing_are_numpy_s_indexing_and_joining(n, order, seed):
    rng = np.random.default_rng(seed)
    table, columns = np.asarray(rng.random((n, 5)), order=order), rng.integers(5, size=3)
    for rows in (rng.permutation(n), rng.random(n) < 0.3, slice(1, None, 2), [0] * (n > 0)):
        part = table[rows][:, columns]
        for scale in (2.0, rng.random(3), part[:, :1]):
            np.testing.assert_array_equal(gather(table, rows, columns, scale), part * scale)
    growing = GrowingTable()
    for block in np.split(table, np.sort(rng.integers(n + 1, size=30))):
        growing.append(block)
    np.testing.assert_array_equal(growing.finish(), table)
