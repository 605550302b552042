"""Where another program should scan each coefficient.

A likelihood that is quadratic in c is quartic at best. So errors from its curvature mean little, and a search for the
crossing of the threshold finds one part of an interval at most. Every README therefore scans a grid round each part.
"""

from dataclasses import replace

import numpy as np

from eftlearn.export.reference_fits import Allowed
from eftlearn.export.yields import AnalysisYields
from eftlearn.inference.likelihood.intervals import merged
from eftlearn.inference.records import Span

_MARGIN = 0.25  # of a part's width, on either side of it
_DIGITS = 3  # to which that width is written


def scan_ranges(analysis: AnalysisYields, allowed: Allowed) -> dict[str, list[Span]]:
    """Those of each coefficient, in ascending order."""
    return {
        name: merged([_around(span, size) for span in allowed[name]]) for name, size in analysis.range_by_name.items()
    }


def with_room_to_scan(analysis: AnalysisYields, ranges: dict[str, list[Span]]) -> AnalysisYields:
    """With each coefficient free to go wherever it is scanned."""
    furthest = [np.abs(ranges[name]).max() for name in analysis.basis.names]
    return replace(analysis, ranges=np.maximum(analysis.ranges, furthest))


def scan_calls(ranges: dict[str, list[Span]]) -> str:
    """The lines of Python that print each interval, given `intervals.scan` and a function `chi2`."""
    return "\n".join(f'scan("{name}", chi2, {spans})' for name, spans in ranges.items())


def _around(span: Span, size: float) -> Span:
    """A part with its margins, in round numbers. An open end is scanned as far as `size`, or beyond the other end."""
    low, high = span
    if np.isinf(low):
        low = -size if np.isinf(high) else min(-size, high - size)
    if np.isinf(high):
        high = max(size, low + size)
    margin = _MARGIN * (high - low)
    decimals = _DIGITS - 1 - int(np.floor(np.log10(high - low)))
    return round(float(low - margin), decimals), round(float(high + margin), decimals)
