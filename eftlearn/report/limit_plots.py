"""Figures of the limits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eftlearn.inference import Contour, Fisher, Interval, ToyCheck
from eftlearn.report import style
from eftlearn.report.tables import LABELS

_WIDEST = 6  # an axis spans at most this many of its narrowest interval


def intervals(limits: Mapping[str, Mapping[str, Interval]]) -> Figure:
    many = len(limits) > 9
    kinds = [kind for kind in style.COLOURS if any(kind in row for row in limits.values())]
    figure, axes = style.panels(len(limits), 4 if many else 3, 2.4 if many else 3.3, 0.75 + 0.13 * len(kinds))
    for panel, (name, row) in zip(axes, limits.items(), strict=True):
        ends = [max(abs(one.lower), abs(one.upper)) for one in row.values() if one.bounded] or [1.0]
        edge = 1.15 * max(end for end in ends if end <= _WIDEST * min(ends))
        for position, kind in enumerate(kinds):
            for span in row[kind].allowed if kind in row else ():
                low, high = np.clip(span, -edge, edge)
                rough: dict[str, Any] = {} if row[kind].valid else {"hatch": "////", "fill": False}
                colour = style.COLOURS[kind]
                panel.barh(position, high - low, 0.7, low, facecolor=colour, edgecolor=colour, linewidth=0.5, **rough)
        panel.axvline(0, color="black", linewidth=0.5)
        panel.set(xlim=(-edge, edge), ylim=(len(kinds) - 0.4, -0.6), yticks=[], xlabel=style.text(name))
        if not any(one.bounded for one in row.values()):
            panel.set_xticks([0])
    for kind in kinds:
        axes[0].barh(0, 0, color=style.COLOURS[kind], label=LABELS[kind])
    style.legend(figure)
    return figure


def contours(pairs: Sequence[Mapping[str, Contour]]) -> Figure:
    size = 4.5 if len(pairs) == 1 else 3.2
    figure, axes = style.panels(len(pairs), 3, size, 0.88 * size)
    for panel, found in zip(axes, pairs, strict=True):
        for kind, contour in found.items():
            dashes = "--" if contour.test == "asimov" else ":" if kind == "exact" else "-"
            for curve in contour.curves:
                panel.plot(*curve.T, dashes, color=style.COLOURS[kind], label=LABELS[kind])
        first = found["learned"]
        inner = [one.curves[0] for one in found.values() if one.closed and one.curves]
        if points := inner or [one.points for one in found.values() if len(one.points)]:
            extent = np.abs(np.vstack(points))
            x, y = 1.15 * extent.max(axis=0) if inner else 2 * np.quantile(extent, 0.8, axis=0)
            panel.set(xlim=(-x, x) if x else None, ylim=(-y, y) if y else None)
        panel.plot(0, 0, "+", color="black", markersize=6)
        panel.set(xlabel=style.text(first.names[0]), ylabel=style.text(first.names[1]))
        if not all(contour.valid for contour in found.values()):
            panel.set_title("rough" if first.closed else "open: no limit in some directions", color=style.RED)
    style.legend(figure)
    return figure


def fisher(result: Fisher) -> Figure:
    d = len(result.names)
    size = 3.2 + 0.09 * d
    figure, (left, right) = style.panels(2, 2, size, 0.92 * size)
    names = [style.text(name, 14) for name in result.names]
    sigmas = [f"{value**-0.5:.2g}" if value else "none" for value in result.eigenvalues]
    for panel, values, rows in (
        (left, result.overlap, names),
        (right, result.directions, sigmas),
    ):
        image = panel.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1)
        panel.set_xticks(range(d), names, rotation=90 if d > 4 else 0)
        panel.set_yticks(range(d), rows)
        panel.tick_params(length=0, labelsize=9 if d <= 16 else 7)
        for (i, j), value in np.ndenumerate(values) if d <= 6 else ():
            panel.text(
                j,
                i,
                f"{round(value, 2) + 0:.2f}",
                ha="center",
                va="center",
                color="white" if abs(value) > 0.6 else "black",
            )
    left.set_title(r"$I_{ij} / \sqrt{I_{ii} I_{jj}}$")
    right.set(title="Eigen-directions", ylabel="One standard deviation")
    figure.colorbar(image, ax=right, shrink=0.8)
    return figure


def toys(checks: Mapping[str, ToyCheck]) -> Figure:
    figure, axes = style.panels(len(checks), 3 if len(checks) != 4 else 2, height=1.3)
    ways = {
        "toys": ("Toys", style.BLUE),
        "chi2": (r"$\chi^2$, median of toys", style.RED),
        "asimov": (r"$\chi^2$, Asimov", style.GREEN),
    }
    for panel, (name, check) in zip(axes, checks.items(), strict=True):
        for position, (key, (label, colour)) in enumerate(ways.items()):
            low, high = getattr(check, key)
            panel.barh(position, high - low, 0.7, low, color=colour, label=label)
        panel.errorbar(check.toys, [0, 0], xerr=check.toys_error, fmt="none", ecolor="black", capsize=2)
        panel.use_sticky_edges = False
        panel.set(yticks=[], ylim=(2.6, -0.6), xlabel=style.text(name))
    style.legend(figure)
    return figure
