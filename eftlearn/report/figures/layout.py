"""Panels and their axes. Every length is in inches.

The margins are fixed, since fitting them to the labels would double the time that a figure takes.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import AutoMinorLocator, Formatter, LogLocator, NullFormatter

from eftlearn.report.style import Figure
from eftlearn.report.tables.table import rounded

MINUS = "\N{MINUS SIGN}"
_POINTS_PER_INCH = 72

# The room round a panel of a grid, for its labels and title.
_LEFT = 0.8
_BELOW = 0.46
_BESIDE = 0.96  # left and right together
_ABOVE_AND_BELOW = 0.68
_MOST_FULL_SIZE = 9  # panels; more are drawn smaller, four across
_MOST_WITH_MINOR_TICKS = 6  # panels; ticks are most of the time that a figure takes
_WIDTH_OF_A_TICK = 0.55
_HEIGHT_OF_A_TICK = 0.33
_SMALLEST_NUMBERED_CELL = 0.34  # of a matrix


def panels(
    count: int, columns: int = 3, width: float = 3.2, height: float = 2.5, minor: bool = True
) -> tuple[Figure, list[Axes]]:
    """A grid of at most `columns` across. The `width` and `height` of a panel include its labels."""
    if count > _MOST_FULL_SIZE:
        columns = max(columns, 4)
        width = min(width, 2.6)
        height = min(height, 2.1)
    if count == 1:
        width = max(width, 4.4)
        height *= 1.3
    rows = math.ceil(count / columns)
    holds_pairs = columns % 2 == 0 and count >= columns
    if not holds_pairs:
        columns = math.ceil(count / rows)

    figure = Figure(figsize=(width * columns, height * rows))
    minor = minor and count <= _MOST_WITH_MINOR_TICKS
    axes = []
    for k in range(count):
        row, column = divmod(k, columns)
        left = width * column + _LEFT
        bottom = height * (rows - 1 - row) + _BELOW
        axes.append(frame(figure, left, bottom, width - _BESIDE, height - _ABOVE_AND_BELOW, minor))
    return figure, axes


def frame(figure: Figure, left: float, bottom: float, width: float, height: float, minor: bool = True) -> Axes:
    """A panel at a given place, with as many ticks as its size has room for."""
    across, up = figure.get_size_inches()
    panel = figure.add_axes((left / across, bottom / up, width / across, height / up))
    _set_ticks(panel.xaxis, width / _WIDTH_OF_A_TICK, minor)
    _set_ticks(panel.yaxis, height / _HEIGHT_OF_A_TICK, minor)
    return panel


def _set_ticks(axis: Axis, room: float, minor: bool) -> None:
    locator: Any = axis.get_major_locator()
    locator.set_params(nbins=min(max(int(room), 3), 6), steps=[1, 2, 5, 10], min_n_ticks=3)
    axis.set_major_formatter(_FullNumbers())
    if minor:
        axis.set_minor_locator(AutoMinorLocator())


def logarithmic(axis: Axis, low: float, high: float) -> None:
    """Set a logarithmic scale and its range, with labelled ticks even if that is under a decade."""
    name = axis.axis_name  # type: ignore[attr-defined]
    axis.axes.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    axis.set_major_locator(_logarithmic_ticks(low, high))
    axis.set_major_formatter(_FullNumbers())
    axis.set_minor_formatter(NullFormatter())


def _logarithmic_ticks(low: float, high: float) -> LogLocator:
    if high > 100 * low:
        return LogLocator(subs=(1,), numticks=6)
    if high > 20 * low:
        return LogLocator(subs=(1, 3), numticks=20)
    if high > 4 * low:
        return LogLocator(subs=(1, 2, 5), numticks=20)
    return LogLocator(subs=tuple(range(1, 10)), numticks=20)


class _FullNumbers(Formatter):
    """Each tick in full. A common factor in the corner is overlooked, and collides with the label there."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick_text(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        passes_zero = min(values, default=0) < 0
        rounding = 1e-12 * np.abs(values).max() if passes_zero else 0
        return [tick_text(x if abs(x) > rounding else 0) for x in values]


def tick_text(x: float) -> str:
    if x == 0 or 1e-4 <= abs(x) < 1e5:
        return f"{x:.7g}".replace("-", MINUS)
    mantissa, exponent = f"{x:.5e}".split("e")
    power = f"10^{{{int(exponent)}}}"
    if abs(float(mantissa)) == 1:
        return f"$-{power}$" if x < 0 else f"${power}$"
    return rf"${float(mantissa):g}{{\times}}{power}$"


def room_for(labels: Sequence[str]) -> float:
    """The width of the longest."""
    return max((_text_width(label) for label in labels if label), default=0)


def _text_width(text: str) -> float:
    width, _, _ = text_to_path.get_text_width_height_descent(text, FontProperties(), is_math_text(text))
    return width / _POINTS_PER_INCH


def matrix(values: np.ndarray, columns: Sequence[str], rows: Sequence[str], label: str) -> Figure:
    """Values between -1 and 1 as colours, and as numbers too if they are few."""
    cell = float(np.clip(4.2 / max(values.shape), 0.16, 0.6))
    upright = room_for(columns) > cell
    left = room_for(rows) + 0.15
    bottom = 0.15 + (room_for(columns) if upright else 0.15)
    width = cell * len(columns)
    height = cell * len(rows)
    figure = Figure(figsize=(left + width + 1.05, bottom + height + 0.08))
    panel = frame(figure, left, bottom, width, height, minor=False)
    image = panel.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
    panel.set_xticks(range(len(columns)), columns, rotation=90 if upright else 0)
    panel.set_yticks(range(len(rows)), rows)
    panel.tick_params(length=0)
    if cell > _SMALLEST_NUMBERED_CELL:
        _write_numbers(panel, values)
    figure.colorbar(image, frame(figure, left + width + 0.1, bottom, 0.12, height, minor=False), label=label)
    return figure


def _write_numbers(panel: Axes, values: np.ndarray) -> None:
    for (row, column), value in np.ndenumerate(values):
        is_dark = abs(value) > 0.6
        text = f"{rounded(value, 2):.2f}".replace("-", MINUS)
        panel.text(column, row, text, ha="center", va="center", color="white" if is_dark else "black", fontsize=8)
