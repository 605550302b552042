"""Intervals as an experiment draws them: expected ones as bars, and observed ones as black lines over those."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from eftlearn.report import style
from eftlearn.report.content import DATA_SETS, Content, spans, unsupported

_WIDEST = 5  # a frame is at most this many times the interval that matters most in it
_HALF = 0.17  # of a bar's thickness, where rows are 1 apart
_ORDERS = {"": ("linear + quadratic", style.BLUE, "#9CC9E6"), "_linear": ("linear", "#C98500", "#F7D795")}
DOUBTFUL = "Unreliable: see the table's notes"


def drawable(interval: Content | None) -> bool:
    return bool(interval and not unsupported(interval) and np.isfinite(spans(interval)).any())


def intervals_of(row: Content, suffix: str = "") -> list[Content]:
    """Those that can be drawn, of the individual or the `_profiled` kinds. The one that matters most is first."""
    found = (row.get(f"{data}{order}{suffix}") for order in _ORDERS for data in DATA_SETS)
    return [one for one in found if one and drawable(one)]


def reach(intervals: Iterable[Content], widest: float = _WIDEST) -> float:
    """How far from 0 a frame goes: it holds the first interval, and those other ends that do not dwarf it."""
    ends = [[abs(end) for end in span if math.isfinite(end)] for one in intervals for span in spans(one)]
    least = next((max(span) for span in ends if any(span)), 1.0)
    return max([least, *(end for span in ends for end in span if end <= widest * least)])


class Bars:
    """Gathers the intervals of a panel whose values go from -`edge` to `edge`, so that few artists draw them."""

    def __init__(self, panel: Axes, edge: float, vertical: bool = False) -> None:
        self._panel, self._edge, self._vertical = panel, edge, vertical
        self._shapes: dict[tuple[str, str], list[Any]] = defaultdict(list)

    def add(self, place: float, row: Content, suffix: str = "", scale: float = 1.0) -> None:
        """A row's intervals over `scale`, with those at linear order beside the others."""
        orders = [order for order in _ORDERS if any(f"{data}{order}{suffix}" in row for data in DATA_SETS)]
        missing = {}
        for k, order in enumerate(orders):
            at, kinds = place + (2 * k + 1 - len(orders)) * (_HALF + 0.02), {}
            for data in DATA_SETS:
                if (interval := row.get(kind := f"{data}{order}{suffix}")) is None:
                    continue
                kinds[data] = None if drawable(interval) else _why_not(interval)
                if drawable(interval):
                    self._interval(
                        at, "observed" if data == "observed" else order, interval, row.get(f"{kind}_68"), scale
                    )
            lacking = {data: reason for data, reason in kinds.items() if reason}
            if len(lacking) == len(kinds):
                missing[at] = next(iter(lacking.values()))
            elif lacking:
                missing[at] = f"no {'observed' if 'observed' in lacking else 'expected'} limit"
        if len(missing) > 1 and len(set(missing.values())) == 1:
            missing = {place: next(iter(missing.values()))}
        for at, reason in missing.items():
            self.remark(at, reason)

    def remark(self, place: float, words: str) -> None:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.2, "alpha": 0.9}
        options: Any = {"ha": "center", "va": "center", "color": style.GREY, "fontsize": 7, "bbox": box, "zorder": 5}
        x, y = self._turned([0, place])
        self._panel.text(x, y, words, rotation=90 * self._vertical, **options)

    def _interval(self, at: float, series: str, interval: Content, inner: Content | None, scale: float) -> None:
        edge, sure = self._edge, interval["valid"]
        for low, high in np.divide(spans(interval), scale):
            if low > edge or high < -edge:
                self._shapes["island", series].append([math.copysign(edge, low), at])
                continue
            self._span("outer" if sure else "doubtful", series, at, low, high)
            self._shapes["before", series] += [[-edge, at]] * bool(low < -edge)
            self._shapes["after", series] += [[edge, at]] * bool(high > edge)
        for low, high in np.divide(spans(inner), scale) if sure and inner and drawable(inner) else ():
            self._span("inner", series, at, low, high)
        best = interval.get("best_fit")
        if series == "observed" and sure and best is not None and abs(best / scale) < edge:
            self._shapes["best", series].append([best / scale, at])

    def _span(self, part: str, series: str, at: float, low: float, high: float) -> None:
        if low > self._edge or high < -self._edge:
            return
        thinnest = max(0, 0.008 * self._edge - (high - low)) / 2  # a distant solution can be narrower than a pixel
        low, high = np.clip([low - thinnest, high + thinnest], -self._edge, self._edge)
        if series != "observed":
            corners = [[low, at - _HALF], [high, at - _HALF], [high, at + _HALF], [low, at + _HALF]]
            self._shapes[part, series].append(corners)
            return
        self._shapes[part, series].append([[low, at], [high, at]])
        caps = [end for end in (low, high) if abs(end) < self._edge and part == "outer"]
        self._shapes[part, series] += [[[end, at - 0.6 * _HALF], [end, at + 0.6 * _HALF]] for end in caps]

    def draw(self) -> None:
        panel = self._panel
        for order, (name, dark, light) in _ORDERS.items():
            self._collect("outer", order, facecolor=light, linewidth=0, label=f"Expected, {name}")
            self._collect("inner", order, facecolor=dark, linewidth=0, alpha=0.65)
            if self._collect("doubtful", order, facecolor="none", edgecolor=dark, hatch="/////", linewidth=0.6):
                panel.fill([], [], facecolor=light, linewidth=0, label=f"Expected, {name}")
                panel.fill([], [], facecolor="none", edgecolor=style.GREY, hatch="/////", lw=0.6, label=DOUBTFUL)
        self._collect("outer", "observed", color="black", linewidth=0.9, label="Observed")
        self._collect("inner", "observed", color="black", linewidth=2.2)
        self._collect("doubtful", "observed", color="black", linewidth=0.9, linestyle=":", label="Observed, unreliable")
        markers = {"best": "o", "before": "v" if self._vertical else "<", "after": "^" if self._vertical else ">"}
        for (part, series), points in self._shapes.items():
            if points and (marker := (markers | {"island": "D"}).get(part)):
                colour = _ORDERS[series][1] if series in _ORDERS else "black"
                face = "white" if part in ("best", "island") else colour
                panel.plot(*self._turned(points).T, marker, color=colour, mfc=face, ms=4, clip_on=False, zorder=4)
                if part != "best":
                    label = "A further allowed part, off the scale" if part == "island" else "Goes on, off the scale"
                    panel.plot([], [], "D" if part == "island" else markers["after"], color=style.GREY,
                               mfc="white" if part == "island" else style.GREY, ms=4, label=label)  # fmt: skip
        (panel.axhline if self._vertical else panel.axvline)(0, color=style.GREY, linewidth=0.6, linestyle="--")
        (panel.set_ylim if self._vertical else panel.set_xlim)(-self._edge, self._edge)

    def _collect(self, part: str, series: str, **look: Any) -> bool:
        if shapes := self._shapes[part, series]:
            kind = LineCollection if series == "observed" else PolyCollection
            self._panel.add_collection(kind(list(self._turned(shapes)), **look), autolim=False)
        return bool(shapes)

    def _turned(self, points: Any) -> np.ndarray:
        return np.asarray(points)[..., :: -1 if self._vertical else 1]


def _why_not(interval: Content) -> str:
    return "too little simulation" if unsupported(interval) else "no limit" if spans(interval) else "none allowed"
