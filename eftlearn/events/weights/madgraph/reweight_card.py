"""A reweight card whose points determine the quadratic well, with two more that check it."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from eftlearn.common.polynomial import Basis

_LEAST_NEAR_END = 0.25  # of the far end; a point nearer to the SM would magnify rounding
_CHECK_RANGE = (0.55, 0.85)  # of an end: inside the box, and off the points of the fit
_LONGEST_SPELT_POINT = 80  # characters, in the name of a launch
_SPELT_SIGNS = str.maketrans({".": "p", "-": "m", "+": None})


def design_points(ranges: Mapping[str, tuple[float, float]]) -> list[dict[str, float]]:
    """The SM, both ends of each range, a corner for each pair, and two points with every coefficient on.

    Points at the ends make the fit an interpolation everywhere in the box, so rounding is not magnified. A range on
    one side of 0 gets its far end and the middle.
    """
    far_ends = {}
    near_ends = {}
    points: list[dict[str, float]] = [{}]
    for name, (low, high) in ranges.items():
        far, near = sorted((high, low), key=abs, reverse=True)
        if not (near * far < 0 and abs(near) > _LEAST_NEAR_END * abs(far)):
            near = far / 2
        far_ends[name] = far
        near_ends[name] = near
        points += [{name: far}, {name: near}]
    points += [{one: far_ends[one], other: far_ends[other]} for one, other in combinations(ranges, 2)]
    rng = np.random.default_rng(0)
    for ends in (far_ends, near_ends):
        points.append({name: _to_two_digits(end * rng.uniform(*_CHECK_RANGE)) for name, end in ends.items()})
    return points


def card_text(ranges: Mapping[str, tuple[float, float]]) -> str:
    """Every launch sets every coefficient, so the card is right whatever point the events were generated at."""
    Basis(ranges)  # refuses bad names
    points = design_points(ranges)
    can_spell = all(name.isalnum() for name in ranges)
    lines = [
        f"# {len(points)} points, of which the last two check that the weights are quadratic.",
        "# Sum over helicities. By default each event keeps its own, and those that the SM hardly fills are lost.",
        "change helicity False",
    ]
    for number, point in enumerate(points):
        lines += ["", f"launch --rwgt_name={_launch_name(number, point, can_spell)}"]
        lines += [f"set {name} {point.get(name, 0.0)!r}" for name in ranges]
    return "\n".join(lines) + "\n"


def _launch_name(number: int, point: Mapping[str, float], can_spell: bool) -> str:
    """A name that spells its point lets NanoAOD's weights be read without the card."""
    spelt = "_".join(f"{name}_{value!r}" for name, value in point.items()).translate(_SPELT_SIGNS)
    if can_spell and len(spelt) < _LONGEST_SPELT_POINT:
        return f"EFTrwgt{number}_{spelt or 'sm'}"
    return f"point{number}"


def _to_two_digits(value: float) -> float:
    return float(f"{value:.2g}")
