"""What every figure gets at the end: one legend below its panels, and the line that an experiment puts above them.

Every length is in inches.
"""

import math
from dataclasses import dataclass
from typing import Any

from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from eftlearn.report.figures.layout import room_for
from eftlearn.report.style import Figure

_HEADER_HEIGHT = 0.26
_LEGEND_ROW = 0.19
_LEGEND_MARGIN = 0.1
_LEGEND_HANDLE = 0.5  # with the gaps round it
_LEGEND_TEXT_SIZE = 0.9  # over that of other text
_EXPERIMENT_TEXT_SIZE = 1.45  # it is bold, and 13 points against 10
_EDGE = 0.05


@dataclass(frozen=True)
class Header:
    """The `experiment` and the `status` stand on the left, and the `conditions` on the right."""

    experiment: str
    status: str
    conditions: str

    @property
    def indent_of_status(self) -> float:
        return _EXPERIMENT_TEXT_SIZE * room_for([self.experiment]) + 0.06 if self.experiment else 0

    @property
    def width(self) -> float:
        return self.indent_of_status + room_for([self.status]) + 0.15 + room_for([self.conditions])


def add_margins(figure: Figure, header: Header) -> None:
    """Enlarge the figure for its legend and its header, and draw them."""
    entries = _legend_entries(figure)
    width = max(figure.get_figwidth(), header.width + 2 * _EDGE)
    if entries:
        entry_width = room_for(list(entries)) * _LEGEND_TEXT_SIZE + _LEGEND_HANDLE
        rows = math.ceil(len(entries) / max(1, int(width / entry_width)))
        _enlarge(figure, width, below=_LEGEND_ROW * rows + _LEGEND_MARGIN)
        figure.legend(entries.values(), entries, loc="lower center", ncols=math.ceil(len(entries) / rows), borderpad=0)
    else:
        _enlarge(figure, width, below=0)
    _draw_header(figure, header)


def _legend_entries(figure: Figure) -> dict[str, Any]:
    """A handle for each label of any panel. Filled areas come first."""
    handle_of: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        handle_of.update(zip(labels, handles, strict=True))
    filled_first = sorted(handle_of, key=lambda label: not _is_filled(handle_of[label]))
    return {label: handle_of[label] for label in filled_first}


def _is_filled(handle: Any) -> bool:
    return bool(isinstance(handle, Patch | PolyCollection) and handle.get_fill() and not handle.get_hatch())


def _enlarge(figure: Figure, width: float, below: float) -> None:
    """The panels keep their sizes."""
    old_width, old_height = figure.get_size_inches()
    height = old_height + below + _HEADER_HEIGHT
    figure.set_size_inches(width, height)
    for panel in figure.axes:
        left, bottom, across, up = panel.get_position().bounds
        panel.set_position(
            (
                left * old_width / width,
                (bottom * old_height + below) / height,
                across * old_width / width,
                up * old_height / height,
            )
        )


def _draw_header(figure: Figure, header: Header) -> None:
    """It is flush with the panels if it fits between their edges."""
    width, height = figure.get_size_inches()
    boxes = [panel.get_position() for panel in figure.axes if panel.get_navigate()]  # no colour bars
    has_titles = any(panel.get_title(place) for panel in figure.axes for place in ("left", "center", "right"))
    y = max(box.y1 for box in boxes) + (0.26 if has_titles else 0.07) / height
    left = min(box.x0 for box in boxes)
    right = max(box.x1 for box in boxes)
    if (right - left) * width < header.width:
        left = _EDGE / width
        right = 1 - _EDGE / width
    figure.text(left, y, header.experiment, fontsize=13, fontweight="bold")
    figure.text(left + header.indent_of_status / width, y, header.status, fontstyle="italic")
    figure.text(right, y, header.conditions, ha="right")
