"""The names of MadGraph's weights after reweighting at NLO."""

from collections.abc import Iterable


def lower_order_endings(labels: Iterable[str]) -> tuple[str, ...]:
    """The endings of the weights to skip. Beside its `_nlo` weight, a point has two that are not the prediction."""
    is_nlo = any(label.endswith("_nlo") for label in labels)
    return ("_lo", "_tree") if is_nlo else ()
