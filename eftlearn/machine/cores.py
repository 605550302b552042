"""How many cores this process may use, and threads that leave them to others while they wait.

By default an OpenMP or OpenBLAS thread spins until its team is complete. On a shared machine it then holds the very
core that its team mate needs, and each of thousands of small operations takes a time slice of the scheduler.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The least of the CPU affinity, the cgroup's CPU quota rounded up, SLURM's allocation and `OMP_NUM_THREADS`."""
    limits = [_affinity(), *_quotas(), slurm_number("CPUS_ON_NODE"), _omp_num_threads()]
    return min(limit for limit in limits if limit)


def slurm_number(name: str) -> int:
    """The variable `SLURM_<name>`, or 0 if it is not set. Not every cluster enforces what it has allocated."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def cgroup_folders(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in versions 1 and 2. Each one's limit applies."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:  # version 2 has one hierarchy for all
                mounts = {""}
            elif controller in controllers.split(","):
                mounts = {controllers, controller}
            else:
                continue
            # A container may see the host's path here, while its own cgroup is mounted as the root.
            own = Path(group.lstrip("/"))
            for mount in mounts:
                yield from (_CGROUPS / mount / level for level in (own, *own.parents))


def ask_for_passive_waiting() -> None:
    """OpenMP reads its wait policy once, when torch is imported. After that it is too late to set it."""
    if "torch" not in sys.modules:
        os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Within this block or decorated function, torch and BLAS keep to the usable cores.

    The OpenBLAS of NumPy and SciPy cannot stop spinning, so it gets one thread unless the user has chosen a number.
    """
    from threadpoolctl import ThreadpoolController  # the package's import need not wait for it

    cores = usable_cores()
    libraries = ThreadpoolController()
    user_chose_threads = _omp_num_threads() or os.environ.get("OPENBLAS_NUM_THREADS")
    with ExitStack() as undo:
        for blas in libraries.select(user_api="blas").lib_controllers:
            spins = getattr(blas, "threading_layer", None) == "pthreads"
            most_threads = 1 if spins and not user_chose_threads else cores
            if (blas.num_threads or 1) > most_threads:
                undo.callback(blas.set_num_threads, blas.num_threads)
                blas.set_num_threads(most_threads)
        torch = sys.modules.get("torch")
        if torch and torch.get_num_threads() > cores:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(cores)
        yield


def _affinity() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _omp_num_threads() -> int:
    """`OMP_NUM_THREADS`, which may list a number for each level of nesting; 0 if it is not set."""
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(outermost) if outermost.isdecimal() else 0


def _quotas() -> Iterator[int]:
    """The cores that each enclosing cgroup allows. No limit is written `max` in version 2, and -1 in version 1."""
    for folder in cgroup_folders("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                text = " ".join((folder / name).read_text() for name in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield math.ceil(quota / period)
