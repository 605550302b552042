"""Figures that check the learned ratio against the Monte Carlo weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from eftlearn.evaluation.records import AtPoint, Closure
from eftlearn.inference.diagnostics import Calibration, Comparison, Distribution
from eftlearn.report import style
from eftlearn.report.result_table import point_text

_TAU = r"Learned $\hat\tau$"
_MEASURED = r"$\log[\Delta\sigma(c) / \Delta\sigma(0)]$"


def staircase(calibration: Calibration) -> Figure:
    """The paper's calibration plot in bins of tau, without the two open-ended bins."""
    figure, (left, right) = style.panels(2, 2, 4, 3)
    _staircase(left, calibration)
    edges, measured, error = _steps(calibration)
    number, half = np.arange(len(measured)), np.diff(edges) / 2
    right.bar(number, 2 * half, 1, -half, color=style.SKY, alpha=0.35, linewidth=0)
    right.errorbar(number, measured - edges[:-1] - half, error, fmt="o", color=style.BLUE, linewidth=0.7)
    right.set(xlabel="Bin", ylabel="Difference from the bin's centre")
    right.use_sticky_edges = False
    style.legend(figure)
    return figure


def staircases(calibrations: Mapping[str, Calibration]) -> Figure:
    many = len(calibrations) > 9
    figure, axes = style.panels(len(calibrations), 4 if many else 3, *((2.6, 2.2) if many else ()))
    for panel, calibration in zip(axes, calibrations.values(), strict=True):
        _staircase(panel, calibration)
    style.legend(figure)
    return figure


def taus(found: AtPoint) -> Figure:
    pictures = [(found.against_weights, _TAU, r"$\log[w(c) / w(0)]$")]
    if found.against_exact:
        pictures.insert(0, (found.against_exact, r"Exact $\tau$", _TAU))
    figure, axes = style.panels(len(pictures), 2, 4, 3.1)
    for panel, (density, x, y) in zip(axes, pictures, strict=True):
        colours = LogNorm(1, max(density.counts.max(), 2))
        image = panel.pcolormesh(density.x_edges, density.y_edges, density.counts.T, norm=colours, rasterized=True)
        panel.plot(*[density.x_edges[[0, -1]]] * 2, color=style.RED, linewidth=0.7, scalex=False, scaley=False)
        panel.set(xlabel=x, ylabel=y)
        figure.colorbar(image, ax=panel, label="Events")
    figure.suptitle(style.text(point_text(found.point), 80), fontsize=9)
    return figure


def distributions(found: Sequence[Distribution]) -> Figure:
    figure, axes = style.panels(2 * len(found), 2, 4.2, 2.3)
    for left, right, one in zip(axes[::2], axes[1::2], found, strict=True):
        for panel, comparison, kind in ((left, one.linear, "Linear"), (right, one.quadratic, "Quadratic")):
            _compare(panel, _drawn(one.edges), comparison)
            panel.set(xlabel=style.text(one.observable), ylabel=f"{kind} term / SM")
            panel.set_title(style.text(", ".join([one.coefficient, *one.cuts]), 64), loc="right")
    style.legend(figure)
    return figure


def closures(found: Sequence[Closure]) -> Figure:
    figure, axes = style.panels(len(found), 3)
    for panel, closure in zip(axes, found, strict=True):
        for side in (closure.up, closure.down):
            _compare(panel, _drawn(closure.edges), side)
        panel.set(xlabel=_TAU, ylabel=r"Relative change at $\nu = \pm 1$")
        panel.set_title(style.text(closure.name), loc="right")
    style.legend(figure)
    return figure


def training(runs: Mapping[str, Mapping[str, Any]]) -> Figure:
    """Each entry is a model's record of one training."""
    figure, (left, right) = style.panels(2, 2, 4, 2.8)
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
            values = {row["step"]: row[key] for row in (history if panel is left else at_last_point) if key in row}
            if values:
                width = 1.3 if len(runs) < 6 else 0.7
                panel.plot(list(values), list(values.values()), color=colour, label=label, linewidth=width)
            if label == "Validation" and run["best_step"] in values:
                panel.plot(run["best_step"], values[run["best_step"]], "o", color="black", label="Model kept")
    point = next(iter(runs.values()))["point"] if len(runs) == 1 else None
    left.set(xlabel="Step", ylabel="Loss, less that of r = 1")
    right.set(xlabel="Step", ylabel="Median p-value")
    right.set_title(style.text(point_text(point)) if point else "Each near its own reach", loc="right")
    if right.get_ylim()[0] > 0 and right.get_ylim()[1] > 10 * right.get_ylim()[0]:
        right.set_yscale("log")
        right.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=True))
    style.legend(figure)
    return figure


def _steps(calibration: Calibration) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges, and the simulated log ratio with its error. The wide end bins are left out if they can be."""
    inner = slice(1, -1) if len(calibration.edges) > 6 else slice(None)
    ratio = np.maximum(1 + calibration.excess.simulated[inner], 1e-3)
    return calibration.edges[inner], np.log(ratio), calibration.excess.error[inner] / ratio


def _staircase(panel: Axes, calibration: Calibration) -> None:
    edges, measured, error = _steps(calibration)
    width = np.diff(edges)
    panel.bar(
        edges[:-1],
        width,
        width,
        edges[:-1],
        align="edge",
        color=style.SKY,
        alpha=0.35,
        label="Bounds of a perfect ratio",
    )
    panel.errorbar(
        edges[:-1] + width / 2, measured, error, fmt="o", color=style.BLUE, linewidth=0.7, label="Monte Carlo"
    )
    panel.plot(edges[[0, -1]], edges[[0, -1]], color=style.GREY, linewidth=0.6)
    status = calibration.excess.status
    title = f"{style.text(point_text(calibration.point), 30)}: {status}"
    panel.set_title(title, loc="right", color=style.RED if status == "failed" else "black")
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


def _compare(panel: Axes, edges: np.ndarray, found: Comparison) -> None:
    centres = (edges[1:] + edges[:-1]) / 2
    panel.errorbar(
        centres, found.simulated, found.error, fmt="o", color=style.GREEN, linewidth=0.8, label="Monte Carlo"
    )
    panel.stairs(found.learned, edges, baseline=None, color=style.BLUE, linewidth=1.3, label="Learned")
    if found.exact is not None:
        panel.stairs(
            found.exact, edges, baseline=None, color=style.RED, linestyle=":", linewidth=1.3, label="Exact ratio"
        )
    panel.axhline(0, color=style.GREY, linewidth=0.4)
