"""The 95% interval of a coefficient from scans of -2 log L, with all its parts. An eftlearn export's README uses it.

As a command it reads the output of `combine -M MultiDimFit --algo grid`:

    python3 intervals.py COEFFICIENT FILE.root ...

An end that is printed with < or > lies outside the scan. Widen that.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

THRESHOLD = 3.841459
POINTS = 31  # of a scan. Straight lines between them miss an end by about 0.3% of the interval's half-width.
_DIGITS = 4
_UNEVEN = 1.5  # a step this much longer than the shortest has skipped a point
_FAILED = 9990  # Combine's deltaNLL where it cannot evaluate the likelihood


class Scan(NamedTuple):
    """The `values` of a coefficient in ascending order, and -2 log L at each, up to a constant."""

    values: np.ndarray
    chi2: np.ndarray


def scan(name: str, chi2: Callable[[str, float], float], ranges: Sequence[tuple[float, float]]) -> None:
    """Print the interval of a coefficient, from `chi2(name, value)` within some `ranges`."""
    grids = [np.linspace(low, high, POINTS) for low, high in ranges]
    print(interval(name, [Scan(grid, np.array([chi2(name, float(value)) for value in grid])) for grid in grids]))


def interval(name: str, scans: Sequence[Scan]) -> str:
    """As in `cW: [-1.2, -0.9] and [-0.1, 0.2]`."""
    if not all(np.isfinite(one.chi2).all() for one in scans):
        raise SystemExit(f"{name}: the likelihood is not finite at some points of the scan.")
    threshold = min(one.chi2.min() for one in scans) + THRESHOLD
    return f"{name}: " + " and ".join(part for one in scans for part in _parts(one, threshold))


def rounded(low: float, high: float) -> tuple[str, str]:
    """The ends of a part, with more digits the narrower it is for its distance from 0."""
    digits = _DIGITS
    if np.isfinite(high - low) and high > low:
        digits += max(int(np.ceil(np.log10(max(abs(low), abs(high)) / (high - low)))), 0)
    return f"{low:.{digits}g}", f"{high:.{digits}g}"


def _parts(one: Scan, threshold: float) -> list[str]:
    excess = one.chi2 - threshold
    allowed = excess <= 0
    ends = [one.values[0]] if allowed[0] else []
    for k in np.flatnonzero(allowed[:-1] != allowed[1:]):
        along = excess[k] / (excess[k] - excess[k + 1])
        ends.append(one.values[k] + along * (one.values[k + 1] - one.values[k]))
    if allowed[-1]:
        ends.append(one.values[-1])
    parts = []
    for low, high in np.reshape(ends, (-1, 2)):
        low_text, high_text = rounded(low, high)
        below = "<" if low == one.values[0] else ""
        above = ">" if high == one.values[-1] else ""
        parts.append(f"[{below}{low_text}, {above}{high_text}]")
    return parts


def _read_combine(name: str, path: str) -> Scan:
    """Combine leaves out the points whose fit fails, and exits with 0 all the same."""
    import ROOT

    file = ROOT.TFile.Open(path)
    tree = file.Get("limit") if file else None
    if not tree or not tree.GetBranch(name):
        raise SystemExit(f"{path}: is no scan of {name}. Look at what combine printed.")
    grid = [(getattr(entry, name), entry.deltaNLL) for entry in tree if entry.quantileExpected >= 0]
    values, delta_nll = np.array(sorted(grid)).reshape(-1, 2).T
    steps = np.diff(values)
    if len(values) < POINTS or steps.max() > _UNEVEN * steps.min() or delta_nll.max() >= _FAILED:
        raise SystemExit(f"{path}: fits of {name} have failed, or it has under {POINTS} points. See combine's output.")
    return Scan(values, 2 * delta_nll)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    print(interval(sys.argv[1], [_read_combine(sys.argv[1], path) for path in sys.argv[2:]]))
