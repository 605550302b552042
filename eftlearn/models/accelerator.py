"""Where a model asks whether there is a faster way to compute what it defines in plain torch."""

from typing import Any

from torch import Tensor


class Accelerator:
    """Each method gives the same result as the model's own, or None to leave the work to it. This one always does."""

    def network_outputs(self, networks: Any, x: Tensor) -> Tensor | None:
        """`Networks.forward`, with a gradient in the parameters."""
        return None

    def excess_terms(self, classifier: Any, x: Tensor) -> Tensor | None:
        """`Classifier.excess_terms`, without a gradient."""
        return None


_installed = Accelerator()


def install(accelerator: Accelerator) -> None:
    global _installed
    _installed = accelerator


def installed() -> Accelerator:
    return _installed
