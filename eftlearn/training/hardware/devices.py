"""The hardware that the settings `trainer` choose, for training and for scoring events. It needs no Lightning."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import torch

from eftlearn.common.config import parse
from eftlearn.errors import EftlearnError, EftlearnWarning

Device = Literal["auto", "cpu", "gpu"]
_ALL = -1  # devices, as Lightning writes it
_NO_FLOAT64 = "Apple's GPU (MPS) has no float64, which eftlearn needs"


def is_parallel(options: Mapping[str, Any]) -> bool:
    """Whether the settings ask for several ranks, or for as many as there are devices."""
    return _count(_devices(options)) != 1 or options.get("num_nodes", 1) != 1


def ranks_per_node(options: Mapping[str, Any]) -> int:
    """For settings that `with_device` has resolved."""
    devices = _devices(options)
    if devices == _ALL:
        return torch.cuda.device_count() if options["accelerator"] == "cuda" else 1
    return _count(devices)


def rank_count(options: Mapping[str, Any]) -> int:
    """On all nodes, for resolved settings. `trainer=ddp` on a node with one GPU has one."""
    return ranks_per_node(options) * options.get("num_nodes", 1)


def first_device(options: Mapping[str, Any]) -> int | list[int]:
    """The value of `devices` that keeps only the first."""
    devices = _devices(options)
    return devices[:1] if isinstance(devices, list) else 1


def with_device(options: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with `auto` and `gpu` resolved. A single GPU that cannot do the work gives way to the CPU.

    >>> with_device({"accelerator": "cpu"})
    {'accelerator': 'cpu'}
    """
    asked = options.get("accelerator", "auto")
    if asked == "mps":
        raise EftlearnError(f"trainer.accelerator is mps, but {_NO_FLOAT64}. Use trainer=cpu.")
    if asked not in ("auto", "gpu", "cuda"):
        return dict(options)
    if torch.cuda.is_available():
        fault = _cuda_fault(_gpu(options))
        if fault is None:
            return {**options, "accelerator": "cuda"}
    elif asked == "auto":
        return {**options, "accelerator": "cpu"}
    elif asked == "gpu" and torch.backends.mps.is_available():
        fault = _NO_FLOAT64
    else:
        cause = "sees none" if torch.backends.cuda.is_built() else "is built for the CPU only"
        raise EftlearnError(
            f"trainer.accelerator asks for a CUDA GPU, and torch {torch.__version__} {cause}. Use trainer=cpu."
        )
    if is_parallel(options):
        raise EftlearnError(f"{fault}. To train on the CPU, use trainer=cpu or trainer=ddp_cpu.")
    warnings.warn(f"{fault}. The CPU is used instead.", EftlearnWarning, stacklevel=2)
    return {**options, "accelerator": "cpu", "devices": 1}


def one_device(options: Mapping[str, Any], choice: Device | None = None) -> dict[str, Any]:
    """Settings for work after a run, without its ranks, callbacks and loggers.

    Args:
        choice: auto, cpu or gpu. None takes the run's own device if this machine has it, and otherwise the CPU.
    """
    devices = _devices(options)
    first = devices[:1] if isinstance(devices, list) and devices[0] < torch.cuda.device_count() else 1
    of_run = "cpu" if options.get("accelerator") == "cpu" else "auto"
    accelerator = parse(Device, choice, "device") if choice else of_run  # type: ignore[arg-type]
    found = with_device({"accelerator": accelerator, "devices": first})
    return found if found["accelerator"] == "cuda" else {"accelerator": "cpu", "devices": 1}


@contextmanager
def scoring_on(options: Mapping[str, Any], *models: torch.nn.Module) -> Iterator[None]:
    """Keep the models on the device of resolved settings, and then put them back."""
    homes = [next(model.parameters()).device for model in models]
    try:
        for model in models:
            model.to(device_of(options))
        yield
    finally:
        for model, home in zip(models, homes, strict=True):
            model.to(home)


def device_of(options: Mapping[str, Any]) -> torch.device:
    """This rank's device, for resolved settings."""
    return _gpu(options) if options["accelerator"] == "cuda" else torch.device("cpu")


def device_record(options: Mapping[str, Any]) -> dict[str, Any]:
    """What a run records of resolved settings. `name` is for people."""
    device = device_of(options)
    ranks = rank_count(options)
    name = f"{torch.cuda.get_device_name(device)} ({device})" if device.type == "cuda" else "CPU"
    if ranks > 1:
        name += f", the first of {ranks} ranks"
    elif device.type == "cpu":
        name += f", {counted(torch.get_num_threads(), 'thread')}"
    return {"type": device.type, "name": name, "ranks": ranks}


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}s" if number > 1 else f"{number} {noun}"


def _count(devices: int | list[int]) -> int:
    return len(devices) if isinstance(devices, list) else devices


def _devices(options: Mapping[str, Any]) -> int | list[int]:
    """A count, -1 for all, or the GPUs' numbers. Lightning also takes these as text: "2", "auto", "0,2"."""
    given = options.get("devices", 1)
    try:
        if isinstance(given, str) and "," in given:
            given = [word for word in given.split(",") if word.strip()]
        if isinstance(given, list | tuple):
            if given:
                return [int(number) for number in given]
        elif given == "auto":
            return _ALL
        elif int(given) == _ALL or int(given) > 0:
            return int(given)
    except (TypeError, ValueError):
        pass
    raise EftlearnError(f"trainer.devices is {given!r}. Give a count, -1 for every GPU, or a list of GPUs' numbers.")


def _gpu(options: Mapping[str, Any]) -> torch.device:
    """This rank's."""
    devices = _devices(options)
    count = torch.cuda.device_count()
    numbers = devices if isinstance(devices, list) else range(count if devices == _ALL else devices)
    if not set(numbers) <= set(range(count)):
        raise EftlearnError(f"trainer.devices is {devices}, and this process sees {count} GPUs. Ask for those only.")
    rank = int(os.environ.get("LOCAL_RANK") or os.environ.get("SLURM_LOCALID") or 0)
    return torch.device("cuda", numbers[rank % len(numbers)])


def _cuda_fault(device: torch.device) -> str | None:
    """torch calls a GPU available even if it has no kernels for it, so try some."""
    try:
        with warnings.catch_warnings(action="ignore"):
            ones = torch.ones(2, 2, dtype=torch.float64, device=device)
            (ones @ ones).sum().item()
    except RuntimeError as error:
        cause = str(error).strip().partition("\n")[0]
        return f"The GPU {device} cannot run torch {torch.__version__} ({cause}); another build of torch may"
    return None
