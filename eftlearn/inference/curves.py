"""Joining the places where neighbouring scans cross a threshold into the curves of a contour.

The crossings of two neighbouring scans are joined in order. If one scan has more, a pair of its crossings is joined to
each other, since the edge turns back between the scans, and an odd one is left loose, since it runs off to infinity.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np


class Node(NamedTuple):
    """The index of a scan, and that of one of its crossings."""

    scan: int
    crossing: int


def chains(scans: Sequence[np.ndarray], periodic: bool) -> list[list[Node]]:
    """The curves through the ascending crossings of each scan. A closed one repeats its first node.

    Args:
        periodic: Whether the scans are rays from one point, so that the last is the neighbour of the first.
    """
    neighbours: dict[Node, list[Node]] = defaultdict(list)
    n_gaps = len(scans) if periodic else len(scans) - 1
    for scan in range(n_gaps):
        for one, other in _links(scans, scan, (scan + 1) % len(scans), periodic):
            neighbours[one].append(other)
            neighbours[other].append(one)

    loose_ends_first = sorted(neighbours, key=lambda node: (len(neighbours[node]), node.crossing, node.scan))
    walks = [_walk(start, neighbours) for start in loose_ends_first]
    return [walk for walk in walks if len(walk) > 1]


def _links(scans: Sequence[np.ndarray], first: int, second: int, periodic: bool) -> Iterator[tuple[Node, Node]]:
    """The pieces of curve between two neighbouring scans."""
    fewer, more = sorted((first, second), key=lambda scan: len(scans[scan]))
    remaining = list(range(len(scans[more])))
    while len(remaining) > len(scans[fewer]):
        dropped = _surplus(remaining, scans[more], scans[fewer], periodic)
        if len(dropped) == 2:
            yield Node(more, dropped[0]), Node(more, dropped[1])
        remaining = [crossing for crossing in remaining if crossing not in dropped]
    for crossing, partner in enumerate(remaining):
        yield Node(fewer, crossing), Node(more, partner)


def _surplus(remaining: list[int], positions: np.ndarray, targets: np.ndarray, periodic: bool) -> list[int]:
    """The one crossing or the two adjacent ones without which the `remaining` lie nearest to the `targets`."""
    if (len(remaining) - len(targets)) % 2 == 0:
        options = [remaining[k : k + 2] for k in range(len(remaining) - 1)]
    elif periodic:
        options = [remaining[-1:]]  # a ray has only one end to leave by
    else:
        options = [remaining[:1], remaining[-1:]]

    def misfit(dropped: list[int]) -> float:
        kept = [crossing for crossing in remaining if crossing not in dropped]
        return np.abs(positions[kept[: len(targets)]] - targets).sum()

    return min(reversed(options), key=misfit)  # of equal ones, the outermost


def _walk(start: Node, neighbours: dict[Node, list[Node]]) -> list[Node]:
    """Follow the links from a node for as long as there are any, and remove them."""
    chain = [start]
    while neighbours[chain[-1]]:
        here = chain[-1]
        there = neighbours[here].pop()
        neighbours[there].remove(here)
        chain.append(there)
    return chain
