"""What the coupling orders of a MadGraph process say of its dependence on the coefficients."""

import re
from collections.abc import Sequence

from eftlearn.errors import EftlearnError

# The order of one dimension-six vertex.
_ORDER_OF_VERTEX = {"smeftsim": 1, "dim6top": 1, "hel_ufo": 1, "smeftatnlo": 2, "ewdim6": 2}
_AMPLITUDE = re.compile(r"\b(NP|DIM6)\s*(?:<=|==|=)\s*(\d+)")


def process_degree(processes: Sequence[str]) -> int | None:
    """The one degree in c to which coupling orders such as `NP=1 NP^2==1` restrict processes, if they do."""
    degrees = set()
    for process in processes:
        # The production and each decay have their own orders. A part without the operators changes no degree.
        parts = [degree for part in process.split(",") if (degree := _part_degree(part)) != 0] or [0]
        degrees.add(parts[0] if len(parts) == 1 else None)
    return degrees.pop() if len(degrees) == 1 else None


def _part_degree(process: str) -> int | None:
    squared = dict(re.findall(r"\b((?:NP|DIM6)\w*)\^2\s*==\s*(\d+)", process.upper()))
    amplitude = dict(_AMPLITUDE.findall(process.upper()))
    order = next((name for name in ("NP", "DIM6") if name in squared), None)
    if squared.keys() - {order}:
        raise EftlearnError(f"the process {process.strip()!r} keeps single operators. Say which with the option terms.")
    if order is None and re.search(r"\b(NP|DIM6)\s*==\s*[1-9]", process.upper()):
        return 2
    if order is None:
        return 0 if set(amplitude.values()) == {"0"} else None
    if squared[order] == "2" and order not in amplitude:
        raise EftlearnError(
            f"in {process.strip()!r}, {order}^2==2 is the interference in some models and the square in others. "
            "Say which term each weight is with the option terms."
        )
    return min(2, -(-int(squared[order]) // max(int(amplitude.get(order, 1)), 1)))


def is_known(model: str) -> bool:
    """Whether the order of its EFT vertices is."""
    return any(name in model.lower() for name in _ORDER_OF_VERTEX)


def allows_two_insertions(process: str, model: str) -> bool:
    """Whether an amplitude may have two EFT vertices, with no limit on the square to remove their terms.

    >>> [allows_two_insertions(f"p p > w+ z {order}", "SMEFTsim_U35") for order in ("NP<=1", "NP<=2")]
    [False, True]
    """
    vertex = next((order for name, order in _ORDER_OF_VERTEX.items() if name in model.lower()), None)
    chain, _, overall = process.upper().partition("@")
    if "," not in chain or not _AMPLITUDE.search(overall):
        overall, parts = "", process.upper().split(",")
    orders = [int(found[2]) for part in ([overall] if overall else parts) if (found := _AMPLITUDE.search(part))]
    if vertex is None:
        return sum(order > 0 for order in orders) > 1 or 4 <= sum(orders) < 99
    squared = re.search(r"\b(?:NP|DIM6)\^2\s*(?:<=|==|=)\s*(\d+)", chain)
    return sum(orders) >= 2 * vertex and not ("," not in chain and squared and int(squared[1]) <= 2 * vertex)
