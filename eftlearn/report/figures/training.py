"""The loss and the p-value during training."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from eftlearn.report import style
from eftlearn.report.content import Content
from eftlearn.report.figures import layout
from eftlearn.report.labels import Labels

_MOST_THICK_LINES = 5


def draw(trainings: Content, labels: Labels) -> style.Figure:
    """Each entry is a model's record of one training."""
    figure, (losses, p_values) = layout.panels(2, columns=2, width=4, height=2.8, minor=False)
    linewidth = 1.3 if len(trainings) <= _MOST_THICK_LINES else 0.7
    for training in trainings.values():
        _draw_losses(losses, training, linewidth)
        _draw_p_values(p_values, training, linewidth)
    losses.set(xlabel="Step", ylabel="Loss, less that of r = 1")
    p_values.set(xlabel="Step", ylabel="Median p-value")
    point = next(iter(trainings.values()))["point"] if len(trainings) == 1 else None
    p_values.set_title(labels.point(point) if point else "Each near its own reach", loc="left")
    low, high = p_values.dataLim.intervaly
    if 0 < 10 * low < high < np.inf:
        layout.logarithmic(p_values.yaxis, low / 1.3, high * 1.3)
    return figure


def _draw_losses(panel: Axes, training: Content, linewidth: float) -> None:
    history = training["history"]
    _draw_curve(panel, _by_step(history, "train_loss"), "Training", style.GREY, linewidth)
    _draw_validation(panel, _by_step(history, "validation_loss"), training["best_step"], linewidth)


def _draw_p_values(panel: Axes, training: Content, linewidth: float) -> None:
    """The point may have moved during the training. Only the p-values at its last place can be compared."""
    last_point = training["history"][-1].get("point_size") if training["history"] else None
    history = [row for row in training["history"] if row.get("point_size") == last_point]
    logged = _by_step(history, "p_value")
    estimates = _by_step(history, "p_value_estimate")  # beside these, the logged value is an upper limit
    _draw_validation(panel, estimates or logged, training["best_step"], linewidth)
    if estimates:
        limits = [logged[step] for step in estimates]
        label = "Up to its limit at 95% CL"
        panel.fill_between(list(estimates), list(estimates.values()), limits, color=style.SKY, alpha=0.2, label=label)
    _draw_curve(panel, _by_step(history, "optimal_p_value"), "Exact ratio", style.RED, linewidth)


def _by_step(history: Sequence[Content], key: str) -> dict[int, float]:
    return {row["step"]: row[key] for row in history if row.get(key) is not None}


def _draw_validation(panel: Axes, values: dict[int, float], best_step: int, linewidth: float) -> None:
    _draw_curve(panel, values, "Validation", style.BLUE, linewidth)
    if best_step in values:
        panel.plot(best_step, values[best_step], "o", color="black", label="Model kept")


def _draw_curve(panel: Axes, values: dict[int, float], label: str, colour: str, linewidth: float) -> None:
    if values:
        panel.plot(list(values), list(values.values()), color=colour, label=label, linewidth=linewidth)
