"""How every figure looks and is saved: mplhep's style, at the size of a journal's column.

The style holds only while one of these figures is made or drawn, so the caller's own figures are left alone.
"""

import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import matplotlib.figure
import matplotlib.style

# Okabe and Ito's colours, which survive colour blindness and grey print.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
SKY = "#56B4E9"
PINK = "#CC79A7"
GREY = "#707070"

FORMATS = ("png", "pdf")
DPI = 165
_NOTEBOOK_DPI = 110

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
}
_TICKS = {"major.size": 5, "minor.size": 2.5, "major.pad": 3.5, "minor.visible": False}


@cache
def _style() -> dict[str, Any]:
    import mplhep  # it takes half a second to load, which a table need not wait for

    ticks = {f"{axis}tick.{key}": value for axis in "xy" for key, value in _TICKS.items()}
    return {**mplhep.style.ROOT, **_SIZES, **ticks}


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
        return _saved(self, format="png", dpi=_NOTEBOOK_DPI)


def render(figure: Figure, formats: Sequence[str] = FORMATS) -> dict[str, bytes]:
    """The content of the figure's file in each format. It holds no date, so the same figure gives the same file."""
    files = {}
    with styled():
        for kind in formats:
            metadata = {"CreationDate": None} if kind == "pdf" else {}
            files[kind] = _saved(figure, format=kind, dpi=DPI, metadata=metadata)
    return files


def _saved(figure: Figure, **options: Any) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, **options)
    return stream.getvalue()
