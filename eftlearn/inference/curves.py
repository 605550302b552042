"""Joining the places where neighbouring scans cross a threshold into the curves of a contour."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

Node = tuple[int, int]  # a scan, and one of its crossings


def chains(scans: Sequence[np.ndarray], periodic: bool) -> list[list[Node]]:
    """The curves through the ascending crossings of each scan. A closed one repeats its first node."""
    links: dict[Node, list[Node]] = defaultdict(list)

    def link(one: Node, other: Node) -> None:
        links[one].append(other)
        links[other].append(one)

    for scan in range(len(scans) - (not periodic)):
        few, many = sorted((scan, (scan + 1) % len(scans)), key=lambda index: len(scans[index]))
        left, target = list(range(len(scans[many]))), scans[few]
        while len(left) > len(target):
            if (len(left) - len(target)) % 2:  # one runs off to infinity; a ray has only one end to leave by
                options = [left[:-1]] if periodic else [left[1:], left[:-1]]
            else:  # two neighbours meet, where the edge turns back between the scans
                options = [left[:k] + left[k + 2 :] for k in range(len(left) - 1)]
            misfit = [np.abs(scans[many][rest[: len(target)]] - target).sum() for rest in options]
            k = len(misfit) - 1 - int(np.argmin(misfit[::-1]))
            if len(options[k]) == len(left) - 2:
                link((many, left[k]), (many, left[k + 1]))
            left = options[k]
        for k, partner in enumerate(left):
            link((few, k), (many, partner))

    found = []
    for start in sorted(links, key=lambda node: (len(links[node]), node[1], node[0])):  # loose ends first
        chain = [start]
        while links[chain[-1]]:
            chain.append(links[chain[-1]].pop())
            links[chain[-1]].remove(chain[-2])
        if len(chain) > 1:
            found.append(chain)
    return found
