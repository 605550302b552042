import os
import subprocess
import sys

import psutil
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from eftlearn.machine import cores, workers


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """A machine of 64 cores. Call it with the text of /proc/self/cgroup and the files under /sys/fs/cgroup."""
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)

    def write(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 50_000}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/user/me/shell", {"user/me/shell/cpu.max": "800000 100000", "user/cpu.max": "400000 100000"}, 4),
        ("0::/user/me", {"user/other/cpu.max": "100000 100000", "user/me/cpu.max": "damaged"}, 64),
        ("4:memory:/x\n3:cpu,cpuacct:/a/b", version_1("cpu,cpuacct/a/b", -1) | version_1("cpu,cpuacct/a", 100_000), 2),
        ("3:cpuacct,cpu:/docker/outside", version_1("cpu", 300_000), 6),
        ("3:cpuset:/a\n2:cpu:/", version_1("cpu", -1) | version_1("cpu/a", 50_000), 64),
        ("not a cgroup", {}, 64),
    ],
)
def test_the_quota(cgroups, membership, files, expected):
    cgroups(membership, files)
    assert cores.usable_cores() == expected


@pytest.mark.parametrize(("asked", "expected"), [("3", 3), ("3,2", 3), ("100", 64), ("0", 64), ("", 64), ("all", 64)])
def test_the_users_own_number(cgroups, monkeypatch, asked, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert cores.usable_cores() == expected


def test_a_slurm_job_keeps_to_its_cores_although_nothing_binds_it(cgroups, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert cores.usable_cores() == 4


def test_a_system_without_affinity_or_cgroups(cgroups, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert cores.usable_cores() == os.cpu_count()


def test_torch_blas_and_the_workers_keep_to_the_quota(cgroups, monkeypatch):
    def spinning():
        return {one["num_threads"] for one in threadpool_info() if one.get("threading_layer") == "pthreads"}

    cgroups("0::/", {"cpu.max": "200000 100000"})
    threads = [8]
    monkeypatch.setattr(torch, "set_num_threads", threads.append)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads[-1])
    assert workers._cores() == (2 if sys.platform == "linux" else 1)
    with threadpool_limits(3, "blas"):
        before = spinning()
        with cores.sharing_cores():
            assert (threads[-1], spinning()) == (2, {1} if before else set())
        assert (threads[-1], spinning()) == (8, before)
        monkeypatch.setenv("OMP_NUM_THREADS", "5")
        with cores.sharing_cores():
            assert spinning() <= {2}


@pytest.mark.skipif(sys.platform != "linux", reason="NumPy uses Accelerate on macOS")
def test_numpys_blas_is_found():
    assert any("numpy" in one["filepath"] for one in threadpool_info())


def test_the_wait_policy_is_set_in_time_and_only_then(monkeypatch):
    code = "import os, eftlearn; print(os.environ['OMP_WAIT_POLICY'])"
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "PASSIVE"
    cores.ask_for_passive_waiting()  # torch is loaded here, so it is too late
    assert "OMP_WAIT_POLICY" not in os.environ


def test_sharing_starts_no_thread_however_many_cores_there_are(cgroups, monkeypatch):
    """Each would take address space, and under `ulimit -v` the interpreter would die."""
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    before = psutil.Process().num_threads()
    with cores.sharing_cores():
        assert psutil.Process().num_threads() <= before
