"""How much memory this process may take: the least that the machine, the batch system and the user allow."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress

import psutil
from pydantic import ByteSize, TypeAdapter, ValidationError

from eftlearn.errors import EftlearnError
from eftlearn.machine.cores import cgroup_folders, slurm_number

_SIZE = TypeAdapter(ByteSize)


def size_from_environment(name: str) -> int | None:
    """The bytes that a variable such as `EFTLEARN_MEMORY=3GB` gives. None if it is not set."""
    text = os.environ.get(name, "").strip()
    if not text:
        return None
    with suppress(ValidationError):
        if re.fullmatch(r"0|\d+(\.\d+)? ?[A-Za-z]+", text):
            in_full = text if text.endswith(("0", "B", "b")) else f"{text}B"  # SLURM's 3G stands for 3GB
            return int(_SIZE.validate_python(in_full))
    raise EftlearnError(f"{name} is {text!r}. Give a size with its unit, such as 3GB or 500MiB.")


def available_memory() -> int:
    """Bytes that this process can still take. Pages of mapped files count as free, since they can be given back."""
    held = _held()
    caps = [size_from_environment("EFTLEARN_MEMORY"), _slurm_share()]
    left = [psutil.virtual_memory().available, *_left_in_cgroups(held), *_left_in_rlimits()]
    left += [cap - held for cap in caps if cap]
    return max(0, min(left))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse up front what would end with the process being killed for lack of memory."""
    free = available_memory()
    if n_bytes > free:
        raise EftlearnError(
            f"{what} needs about {n_bytes / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. {remedy}"
        )


def limit_to(n_bytes: int) -> None:
    """Let this process, one of several workers, take only so much more."""
    os.environ["EFTLEARN_MEMORY"] = f"{_held() + n_bytes}B"


def _held() -> int:
    """The resident bytes that no file backs."""
    use = psutil.Process().memory_info()
    return int(use.rss - getattr(use, "shared", 0))


def _slurm_share() -> int:
    """This task's part of the job's memory, which some clusters enforce without a cgroup. 0 stands for all."""
    mebibytes_per_node = slurm_number("MEM_PER_NODE") or slurm_number("MEM_PER_CPU") * slurm_number("CPUS_ON_NODE")
    tasks = slurm_number("STEP_NUM_TASKS") or 1  # only srun sets this variable and the next
    nodes = slurm_number("STEP_NUM_NODES") or 1
    return 2**20 * mebibytes_per_node // math.ceil(tasks / nodes)


def _left_in_cgroups(held: int) -> Iterator[int]:
    """What each enclosing limit leaves, after all processes under it. Their page cache counts as free."""
    for folder in cgroup_folders("memory"):
        for limit_file, statistic in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):  # versions 2, 1
            with suppress(OSError, ValueError):
                limit = int((folder / limit_file).read_text())
                yield limit - held  # which holds even if the statistics cannot be read
                statistics = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                yield limit - int(statistics.get(statistic, 0))


def _left_in_rlimits() -> Iterator[int]:
    """`ulimit -d`, `-v` and `-m`, the last of which only batch systems enforce."""
    if sys.platform != "linux":
        return
    process = psutil.Process()
    use = process.memory_info()
    used = {psutil.RLIMIT_DATA: use.data, psutil.RLIMIT_AS: use.vms, psutil.RLIMIT_RSS: use.rss - use.shared}
    for kind, n_bytes in used.items():
        soft_limit, _ = process.rlimit(kind)
        if soft_limit != psutil.RLIM_INFINITY:
            yield soft_limit - n_bytes
