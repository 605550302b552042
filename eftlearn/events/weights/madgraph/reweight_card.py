"""A reweight card whose points determine the quadratic well, with two more that check it."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from eftlearn.common.polynomial import Basis


def design_points(ranges: Mapping[str, tuple[float, float]]) -> list[dict[str, float]]:
    """The SM, both ends of each range, a corner for each pair, and two points with every coefficient on.

    Points at the ends make the fit an interpolation everywhere in the box, so rounding is not magnified. A range on
    one side of 0 gets its far end and the middle.
    """
    ends = {}
    for name, (low, high) in ranges.items():
        far, near = sorted((high, low), key=abs, reverse=True)
        ends[name] = far, near if near * far < 0 and abs(near) > abs(far) / 4 else far / 2
    points: list[dict[str, float]] = [{}, *({name: end} for name, both in ends.items() for end in both)]
    points += [{one: ends[one][0], other: ends[other][0]} for one, other in combinations(ends, 2)]
    rng = np.random.default_rng(0)
    for side in (0, 1):
        points.append({name: float(f"{both[side] * rng.uniform(0.55, 0.85):.2g}") for name, both in ends.items()})
    return points


def card_text(ranges: Mapping[str, tuple[float, float]]) -> str:
    """Every launch sets every coefficient, so the card is right whatever point the events were generated at."""
    Basis(ranges)
    points = design_points(ranges)
    lines = [
        f"# {len(points)} points, of which the last two check that the weights are quadratic.",
        "# Sum over helicities. By default each event keeps its own, and those that the SM hardly fills are lost.",
        "change helicity False",
    ]
    for number, point in enumerate(points):
        spelt = "_".join(
            f"{name}_{value!r}".replace(".", "p").replace("-", "m").replace("+", "") for name, value in point.items()
        )
        # A name that spells its point lets NanoAOD's weights be read without the card.
        readable = all(name.isalnum() for name in ranges) and len(spelt) < 80
        lines += ["", f"launch --rwgt_name={f'EFTrwgt{number}_' + (spelt or 'sm') if readable else f'point{number}'}"]
        lines += [f"set {name} {point.get(name, 0.0)!r}" for name in ranges]
    return "\n".join(lines) + "\n"
