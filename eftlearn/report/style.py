"""How every figure looks and is saved. Pyplot's global state is never touched."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import ScalarFormatter

# Okabe and Ito's colours, which survive colour blindness and grey print.
BLUE, RED, GREEN, ORANGE, SKY, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9", "#CC79A7", "#808080"
COLOURS = {
    "likelihood": BLUE,
    "likelihood_profiled": GREEN,
    "likelihood_linear": SKY,
    "observed_profiled": RED,
    "learned": BLUE,
    "exact": RED,
    "histogram": ORANGE,
    "rate_only": GREY,
    "binned": SKY,
    "binned_with_systematics": PINK,
    "observed": "black",
}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.limits": (-2, 4),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


class _Numbers(ScalarFormatter):
    """Only the power of ten is set as mathematics. Doing so for every tick takes much of a report's time."""

    def get_offset(self) -> str:
        power = super().get_offset().removeprefix("1e").replace("\N{MINUS SIGN}", "-")
        return rf"$\times 10^{{{power}}}$" if power else ""


@contextmanager
def styled() -> Iterator[None]:
    """Figures are made and rendered inside this."""
    with matplotlib.rc_context(_STYLE):
        yield


def panels(count: int, columns: int, width: float = 3.3, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    """A grid of at most `columns` across, with no empty frames."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(max(width * columns, 4.5), height * rows + 0.35), layout="constrained")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for panel in axes:
        panel.locator_params(nbins=5)
        panel.xaxis.set_major_formatter(_Numbers())
        panel.yaxis.set_major_formatter(_Numbers())
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend above all panels."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = min(len(entries), max(2, int(figure.get_figwidth() / 1.7)))
        figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)


def matrix(panel: Axes, values: np.ndarray, columns: Sequence[str], rows: Sequence[str]) -> AxesImage:
    """Values between -1 and 1 as colours, and as numbers too if they are few."""
    d, image = len(columns), panel.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1)
    panel.set_xticks(range(d), columns, rotation=90 if d > 4 else 0)
    panel.set_yticks(range(len(rows)), rows)
    panel.tick_params(length=0, labelsize=9 if d <= 16 else 7)
    for (i, j), value in np.ndenumerate(values) if d <= 7 else ():
        colour = "white" if abs(value) > 0.6 else "black"
        panel.text(j, i, f"{round(value, 2) + 0:.2f}", ha="center", va="center", color=colour, fontsize=8)
    return image


def text(words: str, most: int = 48) -> str:
    """A user's words for a label: never read as mathematics, and not endless."""
    return (words if len(words) <= most else words[: most - 1] + "…").replace("$", r"\$")


def render(figure: Figure) -> dict[str, bytes]:
    """The content of the PNG and the PDF file."""
    files = {}
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        figure.savefig(stream := io.BytesIO(), format=kind, dpi=150, metadata=metadata)
        figure.set_layout_engine("none")  # laying out is the slow part, and once is enough
        files[kind] = stream.getvalue()
    return files


def as_png(figure: Figure) -> bytes:
    """At the resolution of a screen."""
    figure.savefig(stream := io.BytesIO(), format="png", dpi=100)
    return stream.getvalue()
