"""Likelihood scans and contours."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path

from eftlearn.report import style
from eftlearn.report.content import KINDS, Content, bounded, kinds_in, spans
from eftlearn.report.figures.empty import NO_LIMITS, ONE_COEFFICIENT, field, required
from eftlearn.report.labels import Labels

_NEAR = 6  # a scan shows the allowed parts within this many widths of the narrowest interval
_SCANS = {
    "observed": ("black", "-"),
    "observed_profiled": ("black", "--"),
    "likelihood": (style.BLUE, "-"),
    "likelihood_profiled": (style.BLUE, "--"),
}
_CONTOURS = {
    "likelihood": (style.BLUE, "-"),
    "likelihood_68": (style.BLUE, "--"),
    "observed": ("black", "-"),
    "observed_68": ("black", "--"),
}
_PAPER_CONTOURS = {
    "learned": (style.BLUE, "-"),
    "exact": (style.RED, ":"),
    "binned": (style.SKY, "--"),
    "binned_with_systematics": (style.PINK, "--"),
}


def scans(results: Content) -> Content:
    """By coefficient and kind, each scan with its interval."""
    shown = {
        name: {
            kind: (row[kind], one) for kind in kinds_in([row], _SCANS) if bounded(one := results["limits"][name][kind])
        }
        for name, row in field(results, "scans", NO_LIMITS).items()
    }
    return required({name: row for name, row in shown.items() if row}, NO_LIMITS)


def draw_scans(shown: Content, labels: Labels) -> style.Figure:
    figure, axes = style.panels(len(shown))
    for panel, (name, row) in zip(axes, shown.items(), strict=True):
        narrowest = min((interval for _, interval in row.values()), key=lambda one: one["upper"] - one["lower"])
        centre, width = narrowest["best_fit"], narrowest["upper"] - narrowest["lower"]
        ends = [
            end for _, one in row.values() for span in spans(one) for end in span if abs(end - centre) < _NEAR * width
        ]
        margin = 0.25 * (max(ends) - min(ends))
        for kind, (scan, _) in row.items():
            colour, dashes = _SCANS[kind]
            panel.plot(*_smooth(scan), color=colour, linestyle=dashes, label=KINDS[kind])
        for kind, (scan, _) in row.items():
            toys = scan["thresholds"] == "toys"
            colour, dashes = _SCANS[kind] if toys else (style.GREY, "-")
            for key in ("critical_68", "critical_95"):
                x = np.sort([min(ends) - margin, *scan["values"], max(ends) + margin])
                y = np.interp(x, scan["values"], np.array(scan[key], float))
                panel.plot(x, y, color=colour, linestyle=dashes, linewidth=0.5, zorder=1)
        panel.plot([], [], color=style.GREY, linewidth=0.5, label="68% and 95% CL thresholds")
        panel.set(xlim=(min(ends) - margin, max(ends) + margin), ylim=(0, 8))
        panel.set(xlabel=labels.axis(name), ylabel="\N{MINUS SIGN}2 Δ ln L")
        if doubtful := [KINDS[kind].lower() for kind, (_, interval) in row.items() if not interval["valid"]]:
            _remark(panel, "unreliable" if len(doubtful) == len(row) else f"unreliable: {'; '.join(doubtful)}")
    return figure


def _smooth(scan: Content) -> tuple[np.ndarray, np.ndarray]:
    """sqrt(t) is nearly straight between the points of a scan."""
    given, t = np.array(scan["values"], float), np.nan_to_num(np.array(scan["t"], float), nan=1e6)
    values = np.interp(np.arange(6 * len(given)) / 6, np.arange(len(given)), given)
    return values, np.interp(values, given, np.sqrt(t.clip(0))) ** 2


def contours(results: Content) -> Sequence[Content]:
    """One that is not valid is drawn with a remark, since it may only be open along a flat direction."""
    return _contours(results, _CONTOURS, valid=False)


def paper_contours(results: Content) -> Sequence[Content]:
    return _contours(results, _PAPER_CONTOURS, valid=True)


def _contours(results: Content, kinds: Content, valid: bool) -> Sequence[Content]:
    required(len(results["coefficients"]) > 1, ONE_COEFFICIENT)
    pairs = field(results, "contours", "None was asked for in analysis.contours, or the weights give no mixed terms.")
    required(kinds_in(pairs, kinds), results["omitted"].get("scans", NO_LIMITS))
    shown = [
        {kind: one for kind in kinds_in([pair], kinds) if (one := pair[kind])["curves"] and one["valid"] >= valid}
        for pair in pairs
    ]
    return required([pair for pair in shown if pair], "The contours cannot be told from Monte Carlo noise.")


def draw_contours(pairs: Sequence[Content], labels: Labels) -> style.Figure:
    figure, axes = style.panels(len(pairs), 2 if len(pairs) == 4 else 3, height=2.9)
    for panel, pair in zip(axes, pairs, strict=True):
        curves = {kind: [np.array(curve, float) for curve in one["curves"]] for kind, one in pair.items()}
        for kind, contour in pair.items():
            colour, dashes = (_CONTOURS | _PAPER_CONTOURS)[kind]
            main = kind.removesuffix("_68")
            label = KINDS[main] + (f", {labels.level if main == kind else '68%'} CL" if kind in _CONTOURS else "")
            for curve in curves[kind]:
                panel.plot(*curve.T, color=colour, linestyle=dashes, label=label)
            if main == "likelihood" and contour["valid"] and _is_whole(curves[kind]):
                panel.fill(*curves[kind][0].T, color=colour, alpha=0.15, linewidth=0)
        inner = _near([curve for found in curves.values() for curve in found], [found[0] for found in curves.values()])
        low, high = inner.min(axis=0) - 0.1 * np.ptp(inner, axis=0), inner.max(axis=0) + 0.1 * np.ptp(inner, axis=0)
        x, y = next(iter(pair.values()))["names"]
        panel.plot(0, 0, "+", color=style.RED, markersize=7, label="SM")
        panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=labels.axis(x), ylabel=labels.axis(y))
        remarks = {
            "open": not all(one["closed"] for one in pair.values()),
            "unreliable": any(one["closed"] and not one["valid"] for one in pair.values()),
            "more is allowed further out": any(
                ((c < low) | (c > high)).any() for some in curves.values() for c in some
            ),
        }
        _remark(panel, "; ".join(remark for remark, holds in remarks.items() if holds))
    return figure


def _is_whole(curves: list[np.ndarray]) -> bool:
    """Whether the first curve is a loop without a hole, so that all inside it is allowed."""
    first = Path(curves[0])
    return np.array_equal(curves[0][0], curves[0][-1]) and not any(first.contains_point(c[0]) for c in curves[1:])


def _near(curves: list[np.ndarray], main: list[np.ndarray]) -> np.ndarray:
    """The points that the frame holds: the SM, the `main` curves, and the others that are not far from those."""
    points = np.vstack([[0, 0], *main])
    centre, size = points.mean(axis=0), np.ptp(points, axis=0)
    return np.vstack([points, *(curve for curve in curves if (np.abs(curve - centre) < 2 * size).all())])


def _remark(panel: Axes, words: str) -> None:
    panel.set_title(words, loc="right", fontsize=8, color=style.RED)
