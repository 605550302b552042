"""The summary of all limits: a row for each coefficient, on a scale of its own."""

import math

from eftlearn.report import style
from eftlearn.report.content import Content
from eftlearn.report.figures.bars import Bars, intervals_of, reach
from eftlearn.report.figures.empty import NO_LIMITS, field, required
from eftlearn.report.labels import Labels

_PANELS = {"": "Individual", "_profiled": "Profiled"}
_EDGE = 1.12


def limits(results: Content) -> Content:
    required(any(map(intervals_of, results["limits"].values())), NO_LIMITS)
    return results["limits"]


def principal_limits(results: Content) -> Content:
    """A flat direction has an empty row."""
    found = field(results, "principal", "The test events determine no direction.")
    required(found["limits"], results["omitted"].get("principal", "Every direction is flat."))
    required(any(map(intervals_of, found["limits"].values())), NO_LIMITS)
    return {name: found["limits"].get(name, {}) for name in found["directions"]}


def draw(rows: Content, labels: Labels) -> style.Figure:
    suffixes = [suffix for suffix in _PANELS if any(intervals_of(row, suffix) for row in rows.values())]
    units = {labels.unit(name) for name in rows}
    unit = units.pop() if len(units) == 1 else ""
    names = [labels.name(name) if unit else labels.axis(name) for name in rows]
    left, width, gap = style.room_for(names) + 0.18, 2.75 if len(suffixes) > 1 else 3.6, 0.8
    height = max(len(rows) * min(0.46, max(0.27, 4.5 / len(rows))), 0.8)
    figure = style.Figure(figsize=(left + len(suffixes) * (width + gap), height + 0.68))
    for k, suffix in enumerate(suffixes):
        panel = style.frame(figure, left + k * (width + gap), 0.46, width, height)
        bars = Bars(panel, _EDGE)
        for place, row in enumerate(rows.values()):
            scale = _scale(row, suffix)
            bars.add(place, row, suffix, scale or 1)
            if not row:
                bars.remark(place, "flat, fixed at 0")
            if scale:
                panel.text(1.07 * _EDGE, place, style.tick_text(scale), va="center", fontsize=9)
            if place % 2:
                panel.axhspan(place - 0.5, place + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
        bars.draw()
        heading = f"Scale\n[{unit}]" if unit else "Scale"
        panel.text(1.07 * _EDGE, -0.5, heading, va="bottom", fontsize=8, color=style.GREY)
        panel.set_xticks([-1, -0.5, 0, 0.5, 1])
        panel.set_yticks(range(len(rows)) if k == 0 else [], names if k == 0 else [], minor=False)
        panel.set_yticks([], minor=True)
        panel.tick_params(axis="y", length=0, labelsize=10)
        panel.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Value / scale")
        inner = any(f"likelihood{suffix}_68" in row for row in rows.values())
        panel.set_title(f"{_PANELS[suffix]}, {'68% and ' * inner}{labels.level} CL", loc="left")
    return figure


def _scale(row: Content, suffix: str) -> float | None:
    """1, 2, 3 or 5 times a power of ten. The two panels share it, unless one's limits would dwarf the other's."""
    if not (own := intervals_of(row, suffix)):
        return None
    every = [reach(found) for other in _PANELS if (found := intervals_of(row, other))]
    farthest = (max(every) if max(every) < 3 * min(every) else reach(own)) / (0.97 * _EDGE)
    power = 10.0 ** math.floor(math.log10(farthest))
    return next(step * power for step in (1, 2, 3, 5, 10) if step * power >= farthest)
