"""How every figure looks and is saved: mplhep's style, at the size of a journal's column.

The style holds only while one of these figures is made or drawn, so the caller's own figures are left alone.
"""

import io
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import is_math_text
from matplotlib.collections import PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch
from matplotlib.textpath import text_to_path
from matplotlib.ticker import AutoMinorLocator, Formatter, LogLocator, NullFormatter

# Okabe and Ito's colours, which survive colour blindness and grey print.
BLUE, RED, GREEN, ORANGE, SKY, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9", "#CC79A7", "#707070"
FORMATS, DPI = ("png", "pdf"), 165
_HEADER = 0.26  # inches above the panels, for the experiment and the luminosity
_LEGEND_ROW = 0.19  # inches
_MOST_WITH_MINOR_TICKS = 6  # panels; ticks are most of the time that a figure takes
_SIZES = {
    "font.size": 10,
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "mathtext.default": "it",
    "mathtext.fontset": "stixsans",  # TeX Gyre Heros has no roots or script letters
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.labelpad": 3,
    "axes.linewidth": 0.8,
    "axes.unicode_minus": True,
    "legend.fontsize": 9,
    "legend.handlelength": 1.8,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "hatch.linewidth": 0.6,
    "pdf.fonttype": 3,  # matplotlib embeds this OpenType font soundly in no other way
    "text.usetex": False,
    "text.parse_math": True,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {"major.size": 5, "minor.size": 2.5, "major.pad": 3.5, "minor.visible": False}.items()
    },
}


@cache
def _style() -> dict[str, Any]:
    import mplhep  # it takes half a second to load, which a table need not wait for

    return {**mplhep.style.ROOT, **_SIZES}


def styled() -> AbstractContextManager[None]:
    """Figures are made inside this. It sets the caller's own style aside."""
    return matplotlib.style.context(["default", _style()])


class Figure(matplotlib.figure.Figure):
    """Keeps its style wherever it is drawn: matplotlib looks up fonts and makes ticks only then."""

    def draw(self, renderer: Any) -> None:
        with matplotlib.style.context(_style()):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.style.context(_style()):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain figure only once pyplot has been started."""
        self.savefig(stream := io.BytesIO(), format="png", dpi=110)
        return stream.getvalue()


class _Numbers(Formatter):
    """Each tick in full. A common factor in the corner is overlooked, and collides with the label there."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick_text(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        nothing = 1e-12 * np.abs(values).max(initial=0) * (min(values, default=0) < 0)
        return [tick_text(x if abs(x) > nothing else 0) for x in values]


def tick_text(x: float) -> str:
    if not x or 1e-4 <= abs(x) < 1e5:
        return f"{x:.7g}".replace("-", "\N{MINUS SIGN}")
    digits, power = f"{x:.5e}".split("e")
    factor = {"1": "", "-1": "-"}.get(digits := f"{float(digits):g}", rf"{digits}{{\times}}")
    return f"${factor}10^{{{int(power)}}}$"


def panels(
    count: int, columns: int = 3, width: float = 3.2, height: float = 2.5, minor: bool = True
) -> tuple[Figure, list[Axes]]:
    """A grid of at most `columns` across, or of 4 smaller ones if there are many. Sizes are in inches, with labels.

    The margins are fixed, since fitting them to the labels would double the time.
    """
    if count > 9:
        columns, width, height = max(columns, 4), min(width, 2.6), min(height, 2.1)
    rows = math.ceil(count / columns)
    columns = columns if columns % 2 == 0 and count >= columns else math.ceil(count / rows)  # pairs stay together
    width, height = (max(width, 4.4), 1.3 * height) if count == 1 else (width, height)
    figure = Figure(figsize=(width * columns, height * rows))
    corners = [(width * (k % columns), height * (rows - 1 - k // columns)) for k in range(count)]
    minor = minor and count <= _MOST_WITH_MINOR_TICKS
    return figure, [frame(figure, x + 0.8, y + 0.46, width - 0.96, height - 0.68, minor) for x, y in corners]


def frame(figure: Figure, left: float, bottom: float, width: float, height: float, minor: bool = True) -> Axes:
    """A panel at a place that is given in inches."""
    across, up = figure.get_size_inches()
    panel = figure.add_axes((left / across, bottom / up, width / across, height / up))
    for axis, length in ((panel.xaxis, width / 0.55), (panel.yaxis, height / 0.33)):
        axis.get_major_locator().set_params(nbins=min(max(int(length), 3), 6), steps=[1, 2, 5, 10], min_n_ticks=3)  # type: ignore[call-arg]
        axis.set_major_formatter(_Numbers())
        if minor:
            axis.set_minor_locator(AutoMinorLocator())
    return panel


def logarithmic(axis: Axis, low: float, high: float) -> None:
    """Set a logarithmic scale and its range, with labelled ticks even if that is under a decade."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log", f"{axis.axis_name}lim": (low, high)})  # type: ignore[attr-defined]
    steps = (1,) if high > 100 * low else (1, 3) if high > 20 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps), numticks=6 if steps == (1,) else 20))
    axis.set_major_formatter(_Numbers())
    axis.set_minor_formatter(NullFormatter())


def matrix(values: np.ndarray, columns: Sequence[str], rows: Sequence[str], label: str) -> Figure:
    """Values between -1 and 1 as colours, and as numbers too if they are few."""
    cell = float(np.clip(4.2 / max(values.shape), 0.16, 0.6))
    turned = room_for(columns) > cell
    left, bottom = room_for(rows) + 0.15, 0.15 + (room_for(columns) if turned else 0.15)
    width, height = cell * len(columns), cell * len(rows)
    figure = Figure(figsize=(left + width + 1.05, bottom + height + 0.08))
    panel = frame(figure, left, bottom, width, height, minor=False)
    image = panel.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
    panel.set_xticks(range(len(columns)), columns, rotation=90 * turned)
    panel.set_yticks(range(len(rows)), rows)
    panel.tick_params(length=0)
    for (i, j), value in np.ndenumerate(values) if cell > 0.34 else ():
        colour = "white" if abs(value) > 0.6 else "black"
        text = f"{round(value, 2) + 0:.2f}".replace("-", "\N{MINUS SIGN}")
        panel.text(j, i, text, ha="center", va="center", color=colour, fontsize=8)
    figure.colorbar(image, frame(figure, left + width + 0.1, bottom, 0.12, height, minor=False), label=label)
    return figure


def room_for(labels: Sequence[str]) -> float:
    """The width of the longest, in inches."""
    font = FontProperties()
    sizes = (text_to_path.get_text_width_height_descent(text, font, is_math_text(text)) for text in labels if text)
    return max((width / 72 for width, _, _ in sizes), default=0)


def finish(figure: Figure, conditions: str, experiment: str | None = None, status: str | None = None) -> Figure:
    """Add room for one legend below all panels, and for the line that an experiment puts above them."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    entries = dict(sorted(entries.items(), key=lambda entry: not _is_solid(entry[1])))
    old_width, old_height = figure.get_size_inches()
    name = 1.45 * room_for([experiment]) + 0.06 if experiment else 0  # it is bold, and 13 points against 10
    line = name + room_for([status or ""]) + 0.15 + room_for([conditions])
    width = max(old_width, line + 0.1)
    columns = max(1, min(len(entries), int(width / (room_for(list(entries)) * 0.9 + 0.5))))
    rows = math.ceil(len(entries) / columns)
    below = _LEGEND_ROW * rows + 0.1 * bool(entries)
    figure.set_size_inches(width, height := old_height + below + _HEADER)
    for panel in figure.axes:
        x, y, across, up = np.multiply(panel.get_position().bounds, [old_width, old_height] * 2)
        panel.set_position((x / width, (y + below) / height, across / width, up / height))
    if entries:
        figure.legend(entries.values(), entries, loc="lower center", ncols=math.ceil(len(entries) / rows), borderpad=0)
    boxes = [panel.get_position() for panel in figure.axes if panel.get_navigate()]  # no colour bars
    titled = any(panel.get_title(place) for panel in figure.axes for place in ("left", "center", "right"))
    y = max(box.y1 for box in boxes) + (0.26 if titled else 0.07) / height
    left, right = min(box.x0 for box in boxes), max(box.x1 for box in boxes)
    if (right - left) * width < line:
        left, right = 0.05 / width, 1 - 0.05 / width
    figure.text(left, y, experiment or "", fontsize=13, fontweight="bold")
    figure.text(left + name / width, y, status or "", fontstyle="italic")
    figure.text(right, y, conditions, ha="right")
    return figure


def _is_solid(handle: Any) -> bool:
    return bool(isinstance(handle, Patch | PolyCollection) and handle.get_fill() and not handle.get_hatch())


def render(figure: Figure, formats: Sequence[str] = FORMATS) -> dict[str, bytes]:
    """The content of the figure's file in each format."""
    files = {}
    with styled():
        for kind in formats:
            metadata = {"CreationDate": None} if kind == "pdf" else {}
            figure.savefig(stream := io.BytesIO(), format=kind, dpi=DPI, metadata=metadata)
            files[kind] = stream.getvalue()
    return files
