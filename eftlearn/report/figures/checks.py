"""Figures that check the learned ratio against the Monte Carlo weights, and the asymptotic formulas against toys."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from eftlearn.report import style
from eftlearn.report.content import Content, floats
from eftlearn.report.figures import layout
from eftlearn.report.figures.empty import NO_LIMITS, field, required
from eftlearn.report.labels import Labels, literal

_TAU = r"Learned $\hat\tau$"
_MEASURED = r"log [$\Delta\sigma$(c) / $\Delta\sigma$(0)]"
_SMALLEST_RATIO = 1e-3  # stands for a yield that noise has made negative
_FEWEST_TO_TRIM = 6  # bins of a calibration; with fewer, the open-ended ones are drawn too
_FEWEST_TO_SHORTEN = 4  # bins of a distribution; with fewer, the end bins keep their widths
_DENSITY_WIDTH = 4.4  # inches, with its labels and colour bar

# The three ways to a limit in a check by toys.
_WAYS: dict[str, Content] = {
    "toys": {"label": "Toys", "color": style.BLUE},
    "chi2": {"label": r"$\chi^2$, median of toys", "color": style.RED},
    "asimov": {"label": r"$\chi^2$, Asimov", "color": style.GREEN},
}


@dataclass(frozen=True, eq=False)
class _Steps:
    """The `edges` of B bins in tau, (B + 1,), and the simulated log ratio in each with its error, (B,)."""

    edges: np.ndarray
    measured: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, calibration: Content) -> "_Steps":
        """The two open-ended bins are left out if enough remain."""
        excess = calibration["excess"]
        drawn = slice(1, -1) if len(excess["simulated"]) >= _FEWEST_TO_TRIM else slice(None)
        ratio = np.maximum(1 + floats(excess["simulated"])[drawn], _SMALLEST_RATIO)
        return cls(floats(calibration["edges"])[drawn], np.log(ratio), floats(excess["error"])[drawn] / ratio)


def draw_calibration(at_point: Content, labels: Labels) -> style.Figure:
    """The paper's calibration plot, and the same as differences."""
    figure, (left, right) = layout.panels(2, columns=2, width=4, height=3, minor=False)
    _draw_staircase(left, at_point["calibration"], labels)
    steps = _Steps.of(at_point["calibration"])
    half_widths = np.diff(steps.edges) / 2
    from_centre = steps.measured - steps.edges[:-1] - half_widths
    boxes = np.arange(len(steps.edges)) - 0.5
    right.stairs(half_widths, boxes, baseline=-half_widths, fill=True, color=style.SKY, alpha=0.35)
    right.errorbar(range(len(from_centre)), from_centre, steps.error, fmt="o", color=style.BLUE, linewidth=0.7)
    right.set(xlabel="Bin", ylabel="Difference from the bin's centre")
    right.use_sticky_edges = False
    return figure


def draw_calibrations(calibrations: Content, labels: Labels) -> style.Figure:
    figure, axes = layout.panels(len(calibrations), minor=False)
    for panel, calibration in zip(axes, calibrations.values(), strict=True):
        _draw_staircase(panel, calibration, labels)
    return figure


def _draw_staircase(panel: Axes, calibration: Content, labels: Labels) -> None:
    steps = _Steps.of(calibration)
    edges = steps.edges
    bounds = "Bounds of a perfect ratio"
    panel.stairs(edges[1:], edges, baseline=edges[:-1], fill=True, color=style.SKY, alpha=0.35, label=bounds)
    panel.errorbar(
        _centres(edges), steps.measured, steps.error, fmt="o", color=style.BLUE, lw=0.7, ms=2.5, label="Monte Carlo"
    )
    _draw_diagonal(panel, edges[0], edges[-1])
    if np.ptp(edges) < 0.01 * abs(edges[0]):  # a ratio that hardly varies: do not magnify its rounding
        _draw_diagonal(panel, 0.9 * edges[0], 1.1 * edges[0])
    status = calibration["excess"]["status"]
    title = f"{labels.point(calibration['point'], most=2)}: {status}"
    panel.set_title(title, loc="left", color=style.RED if status == "failed" else "black")
    panel.set(xlabel=_TAU, ylabel=_MEASURED)
    panel.use_sticky_edges = False


def _draw_diagonal(panel: Axes, low: float, high: float) -> None:
    panel.plot([low, high], [low, high], color=style.GREY, linewidth=0.6)


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def taus(results: Content) -> Content:
    at_point = field(results, "at_point", NO_LIMITS)
    required("counts" in at_point["against_weights"], "These results do not hold its histograms.")
    return at_point


def draw_taus(at_point: Content, labels: Labels) -> style.Figure:
    axis_labels = {"against_exact": (r"Exact $\tau$", _TAU), "against_weights": (_TAU, "log [w(c) / w(0)]")}
    present = [name for name in axis_labels if at_point[name]]
    figure = style.Figure(figsize=(_DENSITY_WIDTH * len(present), 3.2))
    for k, name in enumerate(present):
        panel = _draw_density(figure, _DENSITY_WIDTH * k, at_point[name])
        xlabel, ylabel = axis_labels[name]
        panel.set(xlabel=xlabel, ylabel=ylabel)
        panel.set_title(labels.point(at_point["point"]), loc="left")
    return figure


def _draw_density(figure: style.Figure, left: float, density: Content) -> Axes:
    panel = layout.frame(figure, left + 0.74, 0.48, 2.8, 2.5, minor=False)
    counts = floats(density["counts"])
    most = max(counts.max(), 2)
    x_edges = floats(density["x_edges"])
    image = panel.pcolormesh(x_edges, floats(density["y_edges"]), counts.T, norm=LogNorm(1, most), rasterized=True)
    ends = x_edges[[0, -1]]
    panel.plot(ends, ends, color=style.RED, linewidth=0.7, scalex=False, scaley=False)
    colour_bar = figure.colorbar(image, layout.frame(figure, left + 3.62, 0.48, 0.12, 2.5, minor=False), label="Events")
    layout.logarithmic(colour_bar.ax.yaxis, 1, most)
    return panel


def draw_distributions(distributions: Sequence[Content], labels: Labels) -> style.Figure:
    """A pair of panels for each: its linear and its quadratic term."""
    few = len(distributions) < 3
    figure, axes = layout.panels(
        2 * len(distributions), columns=2 if few else 4, width=3.3 if few else 2.7, height=2.2, minor=False
    )
    for left, right, distribution in zip(axes[::2], axes[1::2], distributions, strict=True):
        title = labels.name(distribution["coefficient"])
        if distribution["cuts"]:
            title += ", " + literal(", ".join(distribution["cuts"]), 36)
        for panel, term in ((left, "linear"), (right, "quadratic")):
            _draw_comparison(panel, distribution["edges"], distribution[term])
            panel.set(xlabel=labels.axis(distribution["observable"]), ylabel=f"{term.capitalize()} term / SM")
            panel.set_title(title, loc="left")
    return figure


def draw_closures(closures: Sequence[Content], labels: Labels) -> style.Figure:
    figure, axes = layout.panels(len(closures), minor=False)
    for panel, closure in zip(axes, closures, strict=True):
        for side in ("up", "down"):
            _draw_comparison(panel, closure["edges"], closure[side])
        panel.set(xlabel=_TAU, ylabel=r"Relative change at $\nu = \pm 1$")
        panel.set_title(labels.name(closure["name"]), loc="left")
    return figure


def _draw_comparison(panel: Axes, true_edges: list[float | None], comparison: Content) -> None:
    edges = _edges_as_drawn(true_edges)
    simulated = floats(comparison["simulated"])
    error = floats(comparison["error"])
    panel.errorbar(_centres(edges), simulated, error, fmt="o", color="black", lw=0.8, ms=2.5, label="Monte Carlo")
    panel.stairs(floats(comparison["learned"]), edges, baseline=None, color=style.BLUE, linewidth=1.3, label="Learned")
    if comparison["exact"] is not None:
        exact = floats(comparison["exact"])
        panel.stairs(exact, edges, baseline=None, color=style.RED, linestyle=":", linewidth=1.3, label="Exact ratio")
    panel.axhline(0, color=style.GREY, linewidth=0.4)


def _edges_as_drawn(true_edges: list[float | None]) -> np.ndarray:
    """An end bin that holds a long tail is drawn no wider than all the inner ones together."""
    edges = floats(true_edges)
    if true_edges[0] is None:
        edges[0] = -np.inf
    if true_edges[-1] is None:
        edges[-1] = np.inf
    if len(edges) - 1 < _FEWEST_TO_SHORTEN:
        return edges if np.ptp(edges) else edges[0] + np.array([-0.5, 0.5])
    inner_width = edges[-2] - edges[1]
    return edges.clip(edges[1] - inner_width, edges[-2] + inner_width)


def draw_toys(checks: Content, labels: Labels) -> style.Figure:
    figure, axes = layout.panels(len(checks), columns=2 if len(checks) == 4 else 3, height=1.3, minor=False)
    for panel, (name, check) in zip(axes, checks.items(), strict=True):
        for place, way in enumerate(_WAYS):
            low, high = floats(check[way])
            panel.barh(place, width=high - low, height=0.7, left=low, **_WAYS[way])
        errors = floats(check["toys_error"])
        panel.errorbar(floats(check["toys"]), [0, 0], xerr=errors, fmt="none", ecolor="black", capsize=2)
        panel.use_sticky_edges = False
        panel.set_yticks([], minor=True)
        panel.set(yticks=[], ylim=(len(_WAYS) - 0.4, -0.6), xlabel=labels.axis(name))
    return figure
