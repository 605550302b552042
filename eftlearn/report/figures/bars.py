"""Intervals as an experiment draws them: expected ones as bars, and observed ones as black lines over those."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from eftlearn.report import style
from eftlearn.report.content import DATA_SETS, Content, spans, unsupported

DOUBTFUL = "Unreliable: see the table's notes"

_WIDEST = 5  # a frame is at most this many times the interval that matters most in it
_HALF_THICKNESS = 0.17  # of a bar, where rows are 1 apart
_HALF_GAP = 0.02  # between the bars of one row
_HALF_CAP = 0.6 * _HALF_THICKNESS  # of an observed interval
_NARROWEST = 0.008  # times the edge: a distant solution can be narrower than a pixel
_HATCH = "/////"


@dataclass(frozen=True)
class _Series:
    """Intervals that are drawn alike."""

    name: str
    dark: str
    light: str


_OBSERVED = _Series("Observed", "black", "black")
# By what the order of the EFT adds to an interval's kind.
_EXPECTED = {
    "": _Series("Expected, linear + quadratic", style.BLUE, "#9CC9E6"),
    "_linear": _Series("Expected, linear", "#C98500", "#F7D795"),
}


def drawable(interval: Content | None) -> bool:
    return bool(interval and not unsupported(interval) and np.isfinite(spans(interval)).any())


def intervals_of(row: Content, suffix: str = "") -> list[Content]:
    """Those that can be drawn, of the individual or the `_profiled` kinds. The one that matters most is first."""
    kinds = [f"{data}{order}{suffix}" for order in _EXPECTED for data in DATA_SETS]
    return [row[kind] for kind in kinds if drawable(row.get(kind))]


def reach(intervals: Iterable[Content], widest: float = _WIDEST) -> float:
    """How far from 0 a frame goes: it holds the first interval, and those other ends that do not dwarf it."""
    parts = [part for interval in intervals for part in spans(interval)]
    distances = [[abs(end) for end in part if math.isfinite(end)] for part in parts]
    first = next((max(ends) for ends in distances if any(ends)), 1.0)
    comparable = [distance for ends in distances for distance in ends if distance <= widest * first]
    return max([first, *comparable])


class Bars:
    """Gathers the intervals of a panel whose values go from -`edge` to `edge`, so that few artists draw them.

    A point is [value, place] until it is drawn, also if the bars are `vertical`. Shapes are kept by series and part:

        outer, doubtful   an interval that is valid, or is not
        inner             the one at 68% CL
        before, after     an arrow where it goes on beyond the frame
        island            a diamond for a part that lies wholly beyond it
        best              the best fit
    """

    def __init__(self, panel: Axes, edge: float, vertical: bool = False) -> None:
        self._panel = panel
        self._edge = edge
        self._vertical = vertical
        self._shapes: dict[tuple[_Series, str], list[Any]] = defaultdict(list)

    def add(self, place: float, row: Content, suffix: str = "", scale: float = 1.0) -> None:
        """A row's intervals over `scale`, with those at linear order beside the others."""
        orders = [order for order in _EXPECTED if any(f"{data}{order}{suffix}" in row for data in DATA_SETS)]
        remarks = {}
        for k, order in enumerate(orders):
            own_place = place + (2 * k + 1 - len(orders)) * (_HALF_THICKNESS + _HALF_GAP)
            for data, series in (("observed", _OBSERVED), ("likelihood", _EXPECTED[order])):
                kind = f"{data}{order}{suffix}"
                if drawable(row.get(kind)):
                    self._add_interval(series, own_place, row[kind], row.get(f"{kind}_68"), scale)
            missing = _what_is_missing(row, order + suffix)
            if missing:
                remarks[own_place] = missing
        if len(remarks) > 1 and len(set(remarks.values())) == 1:
            remarks = {place: missing}
        for own_place, words in remarks.items():
            self.remark(own_place, words)

    def remark(self, place: float, words: str) -> None:
        x, y = self._on_panel([0, place])
        self._panel.text(
            x,
            y,
            words,
            rotation=90 if self._vertical else 0,
            ha="center",
            va="center",
            color=style.GREY,
            fontsize=7,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.2, "alpha": 0.9},
            zorder=5,
        )

    def draw(self) -> None:
        for series in _EXPECTED.values():
            self._draw_expected(series)
        self._collect(_OBSERVED, "outer", color="black", linewidth=0.9, label="Observed")
        self._collect(_OBSERVED, "inner", color="black", linewidth=2.2)
        self._collect(_OBSERVED, "doubtful", color="black", linewidth=0.9, linestyle=":", label="Observed, unreliable")
        self._draw_markers()
        zero_line = self._panel.axhline if self._vertical else self._panel.axvline
        zero_line(0, color=style.GREY, linewidth=0.6, linestyle="--")
        set_range = self._panel.set_ylim if self._vertical else self._panel.set_xlim
        set_range(-self._edge, self._edge)

    def _add_interval(
        self, series: _Series, place: float, interval: Content, inner: Content | None, scale: float
    ) -> None:
        for low, high in np.divide(spans(interval), scale):
            self._add_span(series, "outer" if interval["valid"] else "doubtful", place, low, high)
            self._mark_overflow(series, place, low, high)
        if not interval["valid"]:
            return
        if inner and drawable(inner):
            for low, high in np.divide(spans(inner), scale):
                self._add_span(series, "inner", place, low, high)
        best_fit = interval.get("best_fit")
        if series is _OBSERVED and best_fit is not None and abs(best_fit / scale) < self._edge:
            self._shapes[series, "best"].append([best_fit / scale, place])

    def _is_outside(self, low: float, high: float) -> bool:
        return low > self._edge or high < -self._edge

    def _mark_overflow(self, series: _Series, place: float, low: float, high: float) -> None:
        if self._is_outside(low, high):
            self._shapes[series, "island"].append([math.copysign(self._edge, low), place])
            return
        if low < -self._edge:
            self._shapes[series, "before"].append([-self._edge, place])
        if high > self._edge:
            self._shapes[series, "after"].append([self._edge, place])

    def _add_span(self, series: _Series, part: str, place: float, low: float, high: float) -> None:
        if self._is_outside(low, high):
            return
        padding = max(0, _NARROWEST * self._edge - (high - low)) / 2
        low, high = np.clip([low - padding, high + padding], -self._edge, self._edge)
        shapes = self._shapes[series, part]
        if series is not _OBSERVED:
            below = place - _HALF_THICKNESS
            above = place + _HALF_THICKNESS
            shapes.append([[low, below], [high, below], [high, above], [low, above]])
            return
        shapes.append([[low, place], [high, place]])
        for end in (low, high):
            if part == "outer" and abs(end) < self._edge:
                shapes.append([[end, place - _HALF_CAP], [end, place + _HALF_CAP]])

    def _draw_expected(self, series: _Series) -> None:
        self._collect(series, "outer", facecolor=series.light, linewidth=0, label=series.name)
        self._collect(series, "inner", facecolor=series.dark, linewidth=0, alpha=0.65)
        self._collect(series, "doubtful", facecolor="none", edgecolor=series.dark, hatch=_HATCH, linewidth=0.6)
        if (series, "doubtful") in self._shapes:  # the legend explains its colour and its hatching apart
            self._panel.fill([], [], facecolor=series.light, linewidth=0, label=series.name)
            self._panel.fill([], [], facecolor="none", edgecolor=style.GREY, hatch=_HATCH, lw=0.6, label=DOUBTFUL)

    def _draw_markers(self) -> None:
        arrows = {"before": "v", "after": "^"} if self._vertical else {"before": "<", "after": ">"}
        markers = {"best": "o", "island": "D", **arrows}
        for (series, part), points in self._shapes.items():
            if part not in markers:
                continue
            face = series.dark if part in arrows else "white"
            x, y = self._on_panel(points).T
            self._panel.plot(x, y, markers[part], color=series.dark, mfc=face, ms=4, clip_on=False, zorder=4)
            if part in arrows:
                self._explain(arrows["after"], style.GREY, "Goes on, off the scale")
            elif part == "island":
                self._explain(markers[part], "white", "A further allowed part, off the scale")

    def _explain(self, marker: str, face: str, label: str) -> None:
        """An entry of the legend."""
        self._panel.plot([], [], marker, color=style.GREY, mfc=face, ms=4, label=label)

    def _collect(self, series: _Series, part: str, **look: Any) -> None:
        shapes = self._shapes.get((series, part))
        if shapes:
            collection = LineCollection if series is _OBSERVED else PolyCollection
            self._panel.add_collection(collection(list(self._on_panel(shapes)), **look), autolim=False)

    def _on_panel(self, points: Any) -> np.ndarray:
        """[value, place] as [x, y]."""
        return np.flip(points, axis=-1) if self._vertical else np.asarray(points)


def _what_is_missing(row: Content, ending: str) -> str:
    """What to write where the observed or the expected interval of a kind, or both, cannot be drawn."""
    present = [data for data in DATA_SETS if data + ending in row]
    missing = [data for data in present if not drawable(row[data + ending])]
    if not missing:
        return ""
    if missing != present:
        return "no observed limit" if "observed" in missing else "no expected limit"
    interval = row[missing[0] + ending]
    if unsupported(interval):
        return "too little simulation"
    return "no limit" if spans(interval) else "none allowed"
