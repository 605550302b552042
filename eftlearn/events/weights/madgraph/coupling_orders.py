"""What the coupling orders of a MadGraph process say of its dependence on the coefficients.

`NP<=1` limits the order of the amplitude, and `NP^2==1` that of its square. Commas part the production from the decays,
each with its own orders. After an `@` stand the number of the process, and any orders of the whole chain.
"""

import re
from collections.abc import Sequence
from math import ceil

from eftlearn.errors import EftlearnError

# The order of one dimension-six vertex, by a part of the model's name.
_ORDER_OF_VERTEX = {"smeftsim": 1, "dim6top": 1, "hel_ufo": 1, "smeftatnlo": 2, "ewdim6": 2}
_EFT_ORDERS = ("NP", "DIM6")
_AMPLITUDE_LIMIT = re.compile(r"\b(?P<name>NP|DIM6)\s*(?:<=|==|=)\s*(?P<order>\d+)")
_SQUARE_LIMIT = re.compile(r"\b(?:NP|DIM6)\^2\s*(?:<=|==|=)\s*(?P<order>\d+)")
_AMPLITUDE_WITHOUT_SM = re.compile(r"\b(NP|DIM6)\s*==\s*[1-9]")
# Also the orders of single operators, such as NPcW.
_EXACT_SQUARE = re.compile(r"\b(?P<name>(?:NP|DIM6)\w*)\^2\s*==\s*(?P<order>\d+)")
_TWO_VERTICES_IN_ANY_MODEL = 2 * max(_ORDER_OF_VERTEX.values())
_UNLIMITED = 99  # MadGraph's way of setting no limit


def process_degree(processes: Sequence[str]) -> int | None:
    """The one degree in c to which coupling orders such as `NP=1 NP^2==1` restrict processes, if they do."""
    degrees = {_chain_degree(process) for process in processes}
    return degrees.pop() if len(degrees) == 1 else None


def _chain_degree(process: str) -> int | None:
    """A part without the operators changes no degree. With them in two parts, there is no single one."""
    degrees = [_part_degree(part) for part in process.split(",")]
    with_operators = [degree for degree in degrees if degree != 0]
    if not with_operators:
        return 0
    return with_operators[0] if len(with_operators) == 1 else None


def _part_degree(process: str) -> int | None:
    text = process.upper()
    square_orders = {name: int(order) for name, order in _EXACT_SQUARE.findall(text)}
    amplitude_orders = {name: int(order) for name, order in _AMPLITUDE_LIMIT.findall(text)}
    name = next((name for name in _EFT_ORDERS if name in square_orders), None)
    if square_orders.keys() - {name}:
        raise EftlearnError(f"the process {process.strip()!r} keeps single operators. Say which with the option terms.")
    if name is None:
        if _AMPLITUDE_WITHOUT_SM.search(text):
            return 2
        return 0 if set(amplitude_orders.values()) == {0} else None
    if square_orders[name] == 2 and name not in amplitude_orders:
        raise EftlearnError(
            f"in {process.strip()!r}, {name}^2==2 is the interference in some models and the square in others. "
            "Say which term each weight is with the option terms."
        )
    order_of_vertex = max(amplitude_orders.get(name, 1), 1)
    return min(2, ceil(square_orders[name] / order_of_vertex))


def is_known(model: str) -> bool:
    """Whether the order of its EFT vertices is known."""
    return _order_of_vertex(model) is not None


def allows_two_insertions(process: str, model: str) -> bool:
    """Whether an amplitude may have two EFT vertices, with no limit on the square to remove their terms.

    >>> [allows_two_insertions(f"p p > w+ z {order}", "SMEFTsim_U35") for order in ("NP<=1", "NP<=2")]
    [False, True]
    """
    orders = _amplitude_limits(process.upper())
    vertex = _order_of_vertex(model)
    if vertex is None:
        in_several_parts = sum(order > 0 for order in orders) > 1
        return in_several_parts or _TWO_VERTICES_IN_ANY_MODEL <= sum(orders) < _UNLIMITED
    chain = process.upper().partition("@")[0]
    square_limit = _SQUARE_LIMIT.search(chain)
    if square_limit and "," not in chain and int(square_limit["order"]) <= 2 * vertex:
        return False
    return sum(orders) >= 2 * vertex


def _amplitude_limits(process: str) -> list[int]:
    """The limit on a whole decay chain if there is one, and otherwise that of each part that has one."""
    chain, _, overall = process.partition("@")
    has_overall_limit = "," in chain and _AMPLITUDE_LIMIT.search(overall)
    parts = [overall] if has_overall_limit else process.split(",")
    return [int(limit["order"]) for limit in map(_AMPLITUDE_LIMIT.search, parts) if limit]


def _order_of_vertex(model: str) -> int | None:
    return next((order for name, order in _ORDER_OF_VERTEX.items() if name in model.lower()), None)
