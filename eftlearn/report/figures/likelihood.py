"""Likelihood scans and contours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path

from eftlearn.report import style
from eftlearn.report.content import KINDS, Content, Span, bounded, floats, kinds_in, spans
from eftlearn.report.figures import layout
from eftlearn.report.figures.empty import NO_LIMITS, ONE_COEFFICIENT, field, required
from eftlearn.report.labels import Labels

_NEAR = 6  # a scan shows the allowed parts within this many widths of the narrowest interval
_SCAN_MARGIN = 0.25  # on each side, as a share of their range
_HIGHEST_T = 8
_OFF_THE_SCALE = 1e6  # stands for a t that is not finite
_POINTS_PER_STEP = 6  # of a scan, as drawn
_CONTOUR_MARGIN = 0.1

_SCANS: dict[str, Content] = {
    "observed": {"color": "black", "linestyle": "-"},
    "observed_profiled": {"color": "black", "linestyle": "--"},
    "likelihood": {"color": style.BLUE, "linestyle": "-"},
    "likelihood_profiled": {"color": style.BLUE, "linestyle": "--"},
}
_WILKS: Content = {"color": style.GREY, "linestyle": "-"}
_CONTOURS: dict[str, Content] = {
    "likelihood": {"color": style.BLUE, "linestyle": "-"},
    "likelihood_68": {"color": style.BLUE, "linestyle": "--"},
    "observed": {"color": "black", "linestyle": "-"},
    "observed_68": {"color": "black", "linestyle": "--"},
}
_PAPER_CONTOURS: dict[str, Content] = {
    "learned": {"color": style.BLUE, "linestyle": "-"},
    "exact": {"color": style.RED, "linestyle": ":"},
    "binned": {"color": style.SKY, "linestyle": "--"},
    "binned_with_systematics": {"color": style.PINK, "linestyle": "--"},
}


@dataclass(frozen=True)
class ScanWithInterval:
    kind: str
    scan: Content
    interval: Content


def scans(results: Content) -> dict[str, list[ScanWithInterval]]:
    """By coefficient, the scans whose interval has two ends."""
    shown = {}
    for name, row in field(results, "scans", NO_LIMITS).items():
        intervals = results["limits"][name]
        kinds = [kind for kind in kinds_in([row], _SCANS) if bounded(intervals[kind])]
        if kinds:
            shown[name] = [ScanWithInterval(kind, row[kind], intervals[kind]) for kind in kinds]
    return required(shown, NO_LIMITS)


def draw_scans(shown: Mapping[str, list[ScanWithInterval]], labels: Labels) -> style.Figure:
    figure, axes = layout.panels(len(shown))
    for panel, (name, curves) in zip(axes, shown.items(), strict=True):
        x_range = _scan_range([curve.interval for curve in curves])
        for curve in curves:
            panel.plot(*_smoothed(curve.scan), **_SCANS[curve.kind], label=KINDS[curve.kind])
        for curve in curves:
            _draw_thresholds(panel, curve, x_range)
        panel.plot([], [], color=style.GREY, linewidth=0.5, label="68% and 95% CL thresholds")
        panel.set(xlim=x_range, ylim=(0, _HIGHEST_T), xlabel=labels.axis(name), ylabel=f"{layout.MINUS}2 Δ ln L")
        doubtful = [KINDS[curve.kind].lower() for curve in curves if not curve.interval["valid"]]
        if doubtful:
            _remark(panel, "unreliable" if len(doubtful) == len(curves) else f"unreliable: {'; '.join(doubtful)}")
    return figure


def _scan_range(intervals: list[Content]) -> Span:
    narrowest = min(intervals, key=lambda interval: interval["upper"] - interval["lower"])
    width = narrowest["upper"] - narrowest["lower"]
    ends = np.concatenate([np.ravel(spans(interval)) for interval in intervals])
    near = ends[np.abs(ends - narrowest["best_fit"]) < _NEAR * width]
    margin = _SCAN_MARGIN * np.ptp(near)
    return near.min() - margin, near.max() + margin


def _smoothed(scan: Content) -> tuple[np.ndarray, np.ndarray]:
    """The values and t at more points. sqrt(t) is nearly straight between those of a scan."""
    values = floats(scan["values"])
    t = np.nan_to_num(floats(scan["t"]), nan=_OFF_THE_SCALE)
    fine_steps = np.arange(_POINTS_PER_STEP * len(values)) / _POINTS_PER_STEP
    fine_values = np.interp(fine_steps, np.arange(len(values)), values)
    return fine_values, np.interp(fine_values, values, np.sqrt(t.clip(0))) ** 2


def _draw_thresholds(panel: Axes, curve: ScanWithInterval, x_range: Span) -> None:
    scan = curve.scan
    look = _SCANS[curve.kind] if scan["thresholds"] == "toys" else _WILKS
    x = np.sort([*x_range, *scan["values"]])
    for level in ("critical_68", "critical_95"):
        panel.plot(x, np.interp(x, scan["values"], floats(scan[level])), **look, linewidth=0.5, zorder=1)


def contours(results: Content) -> Sequence[Content]:
    """One that is not valid is drawn with a remark, since it may only be open along a flat direction."""
    return _contours(results, _CONTOURS, only_valid=False)


def paper_contours(results: Content) -> Sequence[Content]:
    return _contours(results, _PAPER_CONTOURS, only_valid=True)


def _contours(results: Content, kinds: Content, only_valid: bool) -> Sequence[Content]:
    """For each pair that has any to draw, its contours by kind."""
    required(len(results["coefficients"]) > 1, ONE_COEFFICIENT)
    pairs = field(results, "contours", "None was asked for in analysis.contours, or the weights give no mixed terms.")
    required(kinds_in(pairs, kinds), results["omitted"].get("scans", NO_LIMITS))

    def is_drawn(contour: Content) -> bool:
        return bool(contour["curves"]) and (contour["valid"] or not only_valid)

    shown = []
    for pair in pairs:
        drawn = {kind: pair[kind] for kind in kinds_in([pair], kinds) if is_drawn(pair[kind])}
        if drawn:
            shown.append(drawn)
    return required(shown, "The contours cannot be told from Monte Carlo noise.")


def draw_contours(pairs: Sequence[Content], labels: Labels) -> style.Figure:
    figure, axes = layout.panels(len(pairs), columns=2 if len(pairs) == 4 else 3, height=2.9)
    for panel, pair in zip(axes, pairs, strict=True):
        for kind, contour in pair.items():
            _draw_contour(panel, kind, contour, labels)
        panel.plot(0, 0, "+", color=style.RED, markersize=7, label="SM")
        drawn = list(pair.values())
        low, high = _corners(drawn)
        x_name, y_name = drawn[0]["names"]
        panel.set(
            xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=labels.axis(x_name), ylabel=labels.axis(y_name)
        )
        _remark(panel, _caveats(drawn, low, high))
    return figure


def _draw_contour(panel: Axes, kind: str, contour: Content, labels: Labels) -> None:
    look = (_CONTOURS | _PAPER_CONTOURS)[kind]
    without_level = kind.removesuffix("_68")
    label = KINDS[without_level]
    if kind in _CONTOURS:
        label += ", 68% CL" if kind.endswith("_68") else f", {labels.level} CL"
    curves = [floats(curve) for curve in contour["curves"]]
    for curve in curves:
        panel.plot(*curve.T, **look, label=label)
    if without_level == "likelihood" and contour["valid"] and _is_all_allowed_inside(curves):
        panel.fill(*curves[0].T, color=look["color"], alpha=0.15, linewidth=0)


def _is_all_allowed_inside(curves: list[np.ndarray]) -> bool:
    """Whether the first curve is a loop without a hole."""
    first, *others = curves
    is_loop = np.array_equal(first[0], first[-1])
    return is_loop and not any(Path(first).contains_point(other[0]) for other in others)


def _all_curves(drawn: list[Content]) -> list[np.ndarray]:
    return [floats(curve) for contour in drawn for curve in contour["curves"]]


def _corners(drawn: list[Content]) -> tuple[np.ndarray, np.ndarray]:
    """Of a frame that holds the SM, each contour's first curve, and the others that are not far from those."""
    main = np.vstack([[0, 0], *(floats(contour["curves"][0]) for contour in drawn)])
    reach = 2 * np.ptp(main, axis=0)
    near = [curve for curve in _all_curves(drawn) if (np.abs(curve - main.mean(axis=0)) < reach).all()]
    points = np.vstack([main, *near])
    margin = _CONTOUR_MARGIN * np.ptp(points, axis=0)
    return points.min(axis=0) - margin, points.max(axis=0) + margin


def _caveats(drawn: list[Content], low: np.ndarray, high: np.ndarray) -> str:
    caveats = []
    if not all(contour["closed"] for contour in drawn):
        caveats.append("open")
    if any(contour["closed"] and not contour["valid"] for contour in drawn):
        caveats.append("unreliable")
    points = np.vstack(_all_curves(drawn))
    if (points < low).any() or (points > high).any():
        caveats.append("more is allowed further out")
    return "; ".join(caveats)


def _remark(panel: Axes, words: str) -> None:
    panel.set_title(words, loc="right", fontsize=8, color=style.RED)
