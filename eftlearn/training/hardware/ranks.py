"""Who starts the ranks of a data-parallel run, and which of them this process is.

A run on one device is always its own first rank, whatever the environment says: `srun` may farm out many such runs.
"""

import os
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import torch
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment, SLURMEnvironment

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.machine.cores import usable_cores
from eftlearn.training.hardware.devices import counted, first_device, is_parallel, rank_count, ranks_per_node

_RANKS = ("RANK", "LOCAL_RANK", "NODE_RANK", "GROUP_RANK", "SLURM_PROCID")
_FORKING_STRATEGIES = ("ddp_fork", "ddp_notebook", "ddp_spawn")
_SIGNS_OF_LOST_RANK = ("gloo/transport", "Connection closed by peer", "Connection reset by peer", "Timed out waiting")


def is_first_rank(options: Mapping[str, Any]) -> bool:
    """Whether this is the process that writes files."""
    return not (is_parallel(options) and any(_number(name, 0) for name in _RANKS))


def check_ranks(options: Mapping[str, Any]) -> None:
    """Refuse resolved settings that do not fit the processes started. They would hang, or leave devices idle."""
    if not is_parallel(options):
        return
    each = ranks_per_node(options)
    nodes = options.get("num_nodes", 1)
    tasks = _srun_tasks()
    if not isinstance(nodes, int) or nodes < 1:
        raise EftlearnError(f"trainer.num_nodes is {nodes!r}. Give a count.")
    asked = f"trainer asks for {counted(each, 'rank')} on each of {counted(nodes, 'node')}"
    srun = f"srun --nodes={nodes} --ntasks-per-node={each}"
    if _started_by_srun(options):
        tasks_per_node = _number("SLURM_NTASKS_PER_NODE", tasks if nodes == 1 else 0)
        if _number("SLURM_NNODES", nodes) != nodes or tasks_per_node != each:
            raise EftlearnError(f"{asked}, but srun did not spread its {tasks} tasks so. Start it with {srun}.")
    elif "LOCAL_RANK" in os.environ:
        started = _number("WORLD_SIZE", each * nodes)
        if started != each * nodes:
            raise EftlearnError(f"{asked}, but {started} were started. Set trainer.devices and trainer.num_nodes so.")
    elif tasks > 1:
        raise EftlearnError(
            f"{asked}, but srun started {tasks} tasks on {_number('SLURM_NNODES', 1)}. Start it with {srun}, or change "
            "trainer.devices and trainer.num_nodes. Each task must see all of its node's GPUs: use --gpus-per-node."
        )
    elif _number("SLURM_PROCID", 0):
        raise EftlearnError(
            f"{asked}, but the tasks of a job called {os.environ.get('SLURM_JOB_NAME')} count as an interactive shell. "
            f"Start it with {srun} --job-name=eftlearn."
        )
    elif nodes > 1 and "MASTER_ADDR" not in os.environ:
        raise EftlearnError(f"{asked}, but only one process was started. Start it with {srun}, or with torchrun.")


def without_forked_ranks(options: Mapping[str, Any]) -> dict[str, Any]:
    """Checked settings, with one device in place of ranks that Lightning would fork or spawn within `Trainer.fit`.

    Such ranks would all start from the first one's shard, and would hand back nothing but their last parameters. A fork
    cannot use a GPU either, once this process has tried it.
    """
    if not _forks(options):
        return dict(options)
    cause = f"trainer.strategy is {options.get('strategy', 'auto')}, which here forks or spawns its ranks"
    if options.get("num_nodes", 1) != 1 or _srun_tasks() > 1 or "LOCAL_RANK" in os.environ:
        if is_parallel(options):
            raise EftlearnError(f"{cause}, but they are started from outside. Use trainer.strategy=ddp.")
    elif rank_count(options) > 1:
        warnings.warn(
            f"{cause}. eftlearn cannot train in those, and uses the first device alone. "
            "For several devices, run train.py with trainer=ddp or trainer=ddp_cpu.",
            EftlearnWarning,
            stacklevel=3,
        )
    return {**options, "strategy": "auto", "devices": first_device(options)}


def _forks(options: Mapping[str, Any]) -> bool:
    strategy = options.get("strategy", "auto")
    if not isinstance(strategy, str):
        return getattr(strategy, "_start_method", "popen") != "popen"
    if strategy == "auto":
        is_interactive = hasattr(sys, "ps1") or bool(sys.flags.interactive)  # Lightning's own test for a notebook
        return is_interactive and ranks_per_node(options) > 1 and options.get("num_nodes", 1) == 1
    return strategy.lower().startswith(_FORKING_STRATEGIES)


def is_lost_rank(error: BaseException) -> bool:
    """Whether the error says that another rank has died or does not answer. Gloo raises a plain RuntimeError."""
    if not torch.distributed.is_available():
        return False
    return isinstance(error, torch.distributed.DistError) or (
        torch.distributed.is_initialized() and any(words in str(error) for words in _SIGNS_OF_LOST_RANK)
    )


def join_ranks(options: Mapping[str, Any]) -> ClusterEnvironment:
    """Lightning's view of the ranks, for checked settings. The ranks on a node share its cores.

    Unless srun or torchrun has started them, Lightning does, also within a SLURM job of one task.
    """
    each = ranks_per_node(options)
    by_srun = _started_by_srun(options)
    if (each > 1 or by_srun) and "OMP_NUM_THREADS" not in os.environ:  # or Lightning would, heedless of the quota
        torch.set_num_threads(_threads_of_rank(each, by_srun))
        os.environ["OMP_NUM_THREADS"] = str(torch.get_num_threads())
    if not by_srun:
        return LightningEnvironment()
    os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(each))  # Lightning refuses a plain --ntasks
    return SLURMEnvironment(auto_requeue=False)  # a killed job resumes from our own checkpoint


def _threads_of_rank(ranks_on_node: int, by_srun: bool) -> int:
    cores = min(usable_cores(), torch.get_num_threads())
    granted = _number("SLURM_CPUS_PER_TASK", 0)
    if by_srun and granted:
        return min(cores, granted)
    return max(1, cores // ranks_on_node)


def _started_by_srun(options: Mapping[str, Any]) -> bool:
    return 1 < _srun_tasks() == rank_count(options)


def _srun_tasks() -> int:
    """The copies of this process. A batch script and an interactive shell have SLURM_NTASKS too, but run only once."""
    script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    shell = "SLURM_PROCID" not in os.environ or os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
    return 1 if script or shell else _number("SLURM_NTASKS", 1)


def _number(name: str, otherwise: int) -> int:
    """The value of an environment variable."""
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else otherwise
