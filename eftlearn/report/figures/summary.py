"""The summary of all limits: a row for each coefficient, on a scale of its own."""

import math

from matplotlib.axes import Axes

from eftlearn.report import style
from eftlearn.report.content import Content
from eftlearn.report.figures import layout
from eftlearn.report.figures.bars import Bars, intervals_of, reach
from eftlearn.report.figures.empty import NO_LIMITS, field, required
from eftlearn.report.labels import Labels

_PANELS = {"": "Individual", "_profiled": "Profiled"}  # by the suffix of their kinds
_EDGE = 1.12  # of a panel, in units of a row's scale
_FARTHEST_END = 0.97 * _EDGE
_SCALE_COLUMN = 1.07 * _EDGE
_SCALE_ROOM = 0.8  # inches beside a panel
_DWARFING = 3  # a row has two scales if its limits in the two panels differ by this factor
_STRIPE = "#F3F3F3"


def limits(results: Content) -> Content:
    required(_has_limits(results["limits"]), NO_LIMITS)
    return results["limits"]


def principal_limits(results: Content) -> Content:
    """A flat direction has an empty row."""
    principal = field(results, "principal", "The test events determine no direction.")
    required(principal["limits"], results["omitted"].get("principal", "Every direction is flat."))
    required(_has_limits(principal["limits"]), NO_LIMITS)
    return {name: principal["limits"].get(name, {}) for name in principal["directions"]}


def draw(rows: Content, labels: Labels) -> style.Figure:
    suffixes = [suffix for suffix in _PANELS if _has_limits(rows, suffix)]
    common_unit = _common_unit(rows, labels)
    names = [labels.name(name) if common_unit else labels.axis(name) for name in rows]
    left = layout.room_for(names) + 0.18
    width = 2.75 if len(suffixes) > 1 else 3.6
    row_height = min(0.46, max(0.27, 4.5 / len(rows)))
    height = max(len(rows) * row_height, 0.8)
    figure = style.Figure(figsize=(left + len(suffixes) * (width + _SCALE_ROOM), height + 0.68))
    for k, suffix in enumerate(suffixes):
        panel = layout.frame(figure, left + k * (width + _SCALE_ROOM), 0.46, width, height)
        _draw_rows(panel, rows, suffix)
        _label_axes(panel, len(rows), names if k == 0 else [], common_unit)
        panel.set_title(_title(rows, suffix, labels), loc="left")
    return figure


def _has_limits(rows: Content, suffix: str = "") -> bool:
    return any(intervals_of(row, suffix) for row in rows.values())


def _common_unit(rows: Content, labels: Labels) -> str:
    units = {labels.unit(name) for name in rows}
    return units.pop() if len(units) == 1 else ""


def _draw_rows(panel: Axes, rows: Content, suffix: str) -> None:
    bars = Bars(panel, _EDGE)
    for place, row in enumerate(rows.values()):
        scale = _scale(row, suffix)
        bars.add(place, row, suffix, scale or 1)
        if not row:
            bars.remark(place, "flat, fixed at 0")
        if scale:
            panel.text(_SCALE_COLUMN, place, layout.tick_text(scale), va="center", fontsize=9)
        if place % 2:
            panel.axhspan(place - 0.5, place + 0.5, color=_STRIPE, linewidth=0, zorder=0)
    bars.draw()


def _label_axes(panel: Axes, n_rows: int, names: list[str], unit: str) -> None:
    heading = f"Scale\n[{unit}]" if unit else "Scale"
    panel.text(_SCALE_COLUMN, -0.5, heading, va="bottom", fontsize=8, color=style.GREY)
    panel.set_xticks([-1, -0.5, 0, 0.5, 1])
    panel.set_yticks(range(len(names)), names)
    panel.set_yticks([], minor=True)
    panel.tick_params(axis="y", length=0, labelsize=10)
    panel.set(ylim=(n_rows - 0.5, -0.5), xlabel="Value / scale")


def _title(rows: Content, suffix: str, labels: Labels) -> str:
    has_inner = any(f"likelihood{suffix}_68" in row for row in rows.values())
    levels = f"68% and {labels.level}" if has_inner else labels.level
    return f"{_PANELS[suffix]}, {levels} CL"


def _scale(row: Content, suffix: str) -> float | None:
    """1, 2, 3 or 5 times a power of ten. The two panels share it, unless one's limits would dwarf the other's."""
    reaches = {panel: reach(intervals_of(row, panel)) for panel in _PANELS if intervals_of(row, panel)}
    if suffix not in reaches:
        return None
    shared = max(reaches.values()) < _DWARFING * min(reaches.values())
    least_scale = (max(reaches.values()) if shared else reaches[suffix]) / _FARTHEST_END
    power = 10.0 ** math.floor(math.log10(least_scale))
    return next(step * power for step in (1, 2, 3, 5, 10) if step * power >= least_scale)
