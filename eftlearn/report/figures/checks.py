"""Figures that check the learned ratio against the Monte Carlo weights, and the asymptotic formulas against toys."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from eftlearn.report import style
from eftlearn.report.content import Content
from eftlearn.report.figures.empty import NO_LIMITS, field, required
from eftlearn.report.labels import Labels, literal

_TAU = r"Learned $\hat\tau$"
_MEASURED = r"log [$\Delta\sigma$(c) / $\Delta\sigma$(0)]"
_panels = partial(style.panels, minor=False)


def draw_calibration(at_point: Content, labels: Labels) -> style.Figure:
    """The paper's calibration plot in bins of tau, without the two open-ended bins."""
    figure, (left, right) = _panels(2, 2, 4, 3)
    _staircase(left, at_point["calibration"], labels)
    edges, measured, error = _steps(at_point["calibration"])
    half = np.diff(edges) / 2
    right.stairs(half, np.arange(len(edges)) - 0.5, baseline=-half, fill=True, color=style.SKY, alpha=0.35)
    right.errorbar(range(len(half)), measured - edges[:-1] - half, error, fmt="o", color=style.BLUE, linewidth=0.7)
    right.set(xlabel="Bin", ylabel="Difference from the bin's centre")
    right.use_sticky_edges = False
    return figure


def draw_calibrations(calibrations: Content, labels: Labels) -> style.Figure:
    figure, axes = _panels(len(calibrations))
    for panel, calibration in zip(axes, calibrations.values(), strict=True):
        _staircase(panel, calibration, labels)
    return figure


def taus(results: Content) -> Content:
    at_point = field(results, "at_point", NO_LIMITS)
    required("counts" in at_point["against_weights"], "These results do not hold its histograms.")
    return at_point


def draw_taus(at_point: Content, labels: Labels) -> style.Figure:
    pictures = [(at_point["against_weights"], _TAU, "log [w(c) / w(0)]")]
    if at_point["against_exact"]:
        pictures.insert(0, (at_point["against_exact"], r"Exact $\tau$", _TAU))
    figure = style.Figure(figsize=(4.4 * len(pictures), 3.2))
    for k, (density, x, y) in enumerate(pictures):
        panel, counts = style.frame(figure, 4.4 * k + 0.74, 0.48, 2.8, 2.5, False), np.array(density["counts"], float)
        across, up = np.array(density["x_edges"], float), np.array(density["y_edges"], float)
        image = panel.pcolormesh(across, up, counts.T, norm=LogNorm(1, max(counts.max(), 2)), rasterized=True)
        panel.plot(*[across[[0, -1]]] * 2, color=style.RED, linewidth=0.7, scalex=False, scaley=False)
        panel.set(xlabel=x, ylabel=y)
        panel.set_title(labels.point(at_point["point"]), loc="left")
        bar = figure.colorbar(image, style.frame(figure, 4.4 * k + 3.62, 0.48, 0.12, 2.5, False), label="Events")
        style.logarithmic(bar.ax.yaxis, 1, max(counts.max(), 2))
    return figure


def draw_distributions(found: Sequence[Content], labels: Labels) -> style.Figure:
    figure, axes = _panels(2 * len(found), 2 if len(found) < 3 else 4, 3.3 if len(found) < 3 else 2.7, 2.2)
    for left, right, one in zip(axes[::2], axes[1::2], found, strict=True):
        for panel, term in ((left, "linear"), (right, "quadratic")):
            _compare(panel, one["edges"], one[term])
            panel.set(xlabel=labels.axis(one["observable"]), ylabel=f"{term.capitalize()} term / SM")
            cuts = [literal(", ".join(one["cuts"]), 36)] if one["cuts"] else []
            panel.set_title(", ".join([labels.name(one["coefficient"]), *cuts]), loc="left")
    return figure


def draw_closures(found: Sequence[Content], labels: Labels) -> style.Figure:
    figure, axes = _panels(len(found))
    for panel, closure in zip(axes, found, strict=True):
        for side in ("up", "down"):
            _compare(panel, closure["edges"], closure[side])
        panel.set(xlabel=_TAU, ylabel=r"Relative change at $\nu = \pm 1$")
        panel.set_title(labels.name(closure["name"]), loc="left")
    return figure


def draw_training(runs: Content, labels: Labels) -> style.Figure:
    """Each entry is a model's record of one training."""
    figure, (left, right) = _panels(2, 2, 4, 2.8)
    curves = (
        (left, "train_loss", "Training", style.GREY),
        (left, "validation_loss", "Validation", style.BLUE),
        (right, "p_value", "Validation", style.BLUE),
        (right, "optimal_p_value", "Exact ratio", style.RED),
    )
    for run in runs.values():
        history = run["history"]
        at_last_point = [row for row in history if row.get("point_size") == history[-1].get("point_size")]
        for panel, key, label, colour in curves:
            rows = history if panel is left else at_last_point
            if values := {row["step"]: row[key] for row in rows if row.get(key) is not None}:
                width = 1.3 if len(runs) < 6 else 0.7
                panel.plot(list(values), list(values.values()), color=colour, label=label, linewidth=width)
            if label == "Validation" and run["best_step"] in values:
                panel.plot(run["best_step"], values[run["best_step"]], "o", color="black", label="Model kept")
    point = next(iter(runs.values()))["point"] if len(runs) == 1 else None
    left.set(xlabel="Step", ylabel="Loss, less that of r = 1")
    right.set(xlabel="Step", ylabel="Median p-value")
    right.set_title(labels.point(point) if point else "Each near its own reach", loc="left")
    low, high = right.dataLim.intervaly
    if 0 < 10 * low < high < np.inf:
        style.logarithmic(right.yaxis, low / 1.3, high * 1.3)
    return figure


def _steps(calibration: Content) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges, and the simulated log ratio with its error. The wide end bins are left out if they can be."""
    inner = slice(1, -1) if len(calibration["edges"]) > 6 else slice(None)
    excess, error = (np.array(calibration["excess"][key], float)[inner] for key in ("simulated", "error"))
    ratio = np.maximum(1 + excess, 1e-3)
    return np.array(calibration["edges"], float)[inner], np.log(ratio), error / ratio


def _staircase(panel: Axes, calibration: Content, labels: Labels) -> None:
    edges, measured, error = _steps(calibration)
    bounds = "Bounds of a perfect ratio"
    panel.stairs(edges[1:], edges, baseline=edges[:-1], fill=True, color=style.SKY, alpha=0.35, label=bounds)
    centres = (edges[1:] + edges[:-1]) / 2
    panel.errorbar(centres, measured, error, fmt="o", color=style.BLUE, linewidth=0.7, ms=2.5, label="Monte Carlo")
    panel.plot(edges[[0, -1]], edges[[0, -1]], color=style.GREY, linewidth=0.6)
    status = calibration["excess"]["status"]
    title = f"{labels.point(calibration['point'], 2)}: {status}"
    panel.set_title(title, loc="left", color=style.RED if status == "failed" else "black")
    panel.set(xlabel=_TAU, ylabel=_MEASURED)
    if np.ptp(edges) < 0.01 * abs(edges[0]):  # a ratio that hardly varies: do not magnify its rounding
        panel.plot(*[edges[0] * np.array([0.9, 1.1])] * 2, color=style.GREY, linewidth=0.6)
    panel.use_sticky_edges = False


def _drawn(edges: np.ndarray) -> np.ndarray:
    """An end bin that holds a long tail is drawn shorter."""
    if len(edges) < 5:
        return edges if np.ptp(edges) else edges[0] + np.array([-0.5, 0.5])
    room = 0.5 * (edges[-2] - edges[1]) + 1e-300
    return edges.clip(edges[1] - 2 * room, edges[-2] + 2 * room)


def _compare(panel: Axes, given: list[float | None], found: Content) -> None:
    edges = np.array(given, float)
    edges[[0, -1]] = np.where(np.isnan(edges[[0, -1]]), [-np.inf, np.inf], edges[[0, -1]])
    edges = _drawn(edges)
    simulated, error, learned = (np.array(found[key], float) for key in ("simulated", "error", "learned"))
    centres = (edges[1:] + edges[:-1]) / 2
    panel.errorbar(centres, simulated, error, fmt="o", color="black", linewidth=0.8, ms=2.5, label="Monte Carlo")
    panel.stairs(learned, edges, baseline=None, color=style.BLUE, linewidth=1.3, label="Learned")
    if found["exact"] is not None:
        exact = np.array(found["exact"], float)
        panel.stairs(exact, edges, baseline=None, color=style.RED, linestyle=":", linewidth=1.3, label="Exact ratio")
    panel.axhline(0, color=style.GREY, linewidth=0.4)


def draw_toys(checks: Content, labels: Labels) -> style.Figure:
    figure, axes = _panels(len(checks), 3 if len(checks) != 4 else 2, height=1.3)
    ways = {
        "toys": ("Toys", style.BLUE),
        "chi2": (r"$\chi^2$, median of toys", style.RED),
        "asimov": (r"$\chi^2$, Asimov", style.GREEN),
    }
    for panel, (name, check) in zip(axes, checks.items(), strict=True):
        for position, (key, (label, colour)) in enumerate(ways.items()):
            low, high = np.array(check[key], float)
            panel.barh(position, high - low, 0.7, low, color=colour, label=label)
        ends, errors = (np.array(check[key], float) for key in ("toys", "toys_error"))
        panel.errorbar(ends, [0, 0], xerr=errors, fmt="none", ecolor="black", capsize=2)
        panel.use_sticky_edges = False
        panel.set_yticks([], minor=True)
        panel.set(yticks=[], ylim=(2.6, -0.6), xlabel=labels.axis(name))
    return figure


def overlaps(results: Content) -> Content:
    fisher = required(results["fisher"], "These results hold no Fisher matrix.")
    informed = np.flatnonzero([sigma is not None for sigma in fisher["sigma"]])
    required(len(informed) > 1, "Fewer than two coefficients have information at linear order.")
    matrix = np.array(fisher["matrix"], float)[np.ix_(informed, informed)]
    scale = np.sqrt(np.diag(matrix))
    return {"names": [fisher["names"][k] for k in informed], "values": matrix / scale / scale[:, None]}


def draw_overlaps(found: Content, labels: Labels) -> style.Figure:
    names = [labels.name(name, 20) for name in found["names"]]
    return style.matrix(found["values"], names, names, r"$I_{ij} / \sqrt{I_{ii} I_{jj}}$")
