"""torch's global settings, as the models need them whatever the calling program has chosen.

Another library may have changed them: `pyhf.set_backend("pytorch")` makes float64 the default type, for instance.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import torch


@contextmanager
def standard_torch() -> Iterator[None]:
    """New tensors are float32 on the CPU, gradients are recorded, and a CPU does not round float32 to fewer digits.

    The caller's settings come back afterwards. It also serves as a decorator.
    """
    with ExitStack() as settings:
        settings.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)
        if torch.get_default_device().type != "cpu":  # only then, since it slows every operation
            settings.enter_context(torch.device("cpu"))
        settings.enter_context(torch.inference_mode(False))
        settings.enter_context(torch.enable_grad())
        for device_type in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device_type):
                settings.enter_context(torch.autocast(device_type, enabled=False))
        settings.enter_context(_full_precision_products())
        yield


@contextmanager
def _full_precision_products() -> Iterator[None]:
    """`torch.set_float32_matmul_precision("medium")` is meant for GPUs, but makes a recent CPU use bfloat16."""
    products = getattr(torch.backends.mkldnn, "matmul", None)
    if products is None:  # before torch 2.9, one setting serves CPUs and GPUs
        before = torch.get_float32_matmul_precision()
        choose = torch.set_float32_matmul_precision
        full = "highest"
    else:
        before = products.fp32_precision
        choose = partial(setattr, products, "fp32_precision")
        full = "ieee"
    choose(full)
    try:
        yield
    finally:
        choose(before)
