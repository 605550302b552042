"""Figures of the likelihood. Each is None if the sample supports nothing in it."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from eftlearn.evaluation.records import Study
from eftlearn.inference import BestFit, Contour, LikelihoodScan
from eftlearn.report import style
from eftlearn.report.result_table import LABELS

_MOST_PULLS = 20
_NEAR = 8  # a scan shows the allowed parts within this many widths of the one round the best fit


def scans(study: Study) -> Figure | None:
    drawn = {
        name: {kind: scan for kind, scan in found.items() if _supported(study, name, kind)}
        for name, found in study.scans.items()
    }
    if not (drawn := {name: found for name, found in drawn.items() if found}):
        return None
    many = len(drawn) > 9
    figure, axes = style.panels(len(drawn), 5 if many else 3, 2.2 if many else 3.3, 1.7 if many else 2.4)
    for panel, (name, found) in zip(axes, drawn.items(), strict=True):
        ends = []
        for kind, scan in found.items():
            interval, colour = study.limits[name][kind], style.COLOURS[kind]
            panel.plot(*_smooth(scan), "--" if "profiled" in kind else "-", color=colour, label=LABELS[kind])
            for critical in (scan.critical_68, scan.critical_95):
                panel.plot(scan.values, critical, color=colour, linewidth=0.5, alpha=0.6)
            width = interval.upper - interval.lower
            ends += [end for span in interval.allowed for end in span if abs(end - interval.best_fit) < _NEAR * width]
        margin = 0.25 * (max(ends) - min(ends))
        panel.set(xlim=(min(ends) - margin, max(ends) + margin), ylim=(0, 8), xlabel=style.text(name))
    figure.supylabel(r"$-2\,\Delta \ln L$", fontsize=9)
    style.legend(figure)
    return figure


def contours(study: Study) -> Figure | None:
    kinds = ("likelihood", "likelihood_68", "observed", "observed_68")
    return contour_panels(study.contours, kinds, study.cl)


def contour_panels(pairs: Sequence[Mapping[str, Contour]], kinds: Sequence[str], cl: float) -> Figure | None:
    """A contour that is not valid is left out, unless it is a likelihood's that is open along a flat direction."""
    drawn = [
        {kind: one for kind in kinds if (one := found.get(kind)) and one.curves and (one.valid or one.dof == 2)}
        for found in pairs
    ]
    if not (drawn := [found for found in drawn if found]):
        return None
    size = 4.5 if len(drawn) == 1 else 3.2
    figure, axes = style.panels(len(drawn), 3, size, 0.88 * size)
    for panel, found in zip(axes, drawn, strict=True):
        for kind, contour in found.items():
            main = kind.removesuffix("_68")
            label = f"{LABELS[main]}, {cl if main == kind else 0.68:.0%}" if contour.dof == 2 else LABELS[kind]
            dashes = "--" if main != kind or "binned" in kind else ":" if kind == "exact" else "-"
            for curve in contour.curves:
                panel.plot(*curve.T, dashes, color=style.COLOURS[main], label=label)
        first, inner = next(iter(found.values())), np.vstack([[0, 0], *(one.curves[0] for one in found.values())])
        low, high = inner.min(axis=0) - 0.08 * np.ptp(inner, axis=0), inner.max(axis=0) + 0.08 * np.ptp(inner, axis=0)
        panel.plot(0, 0, "+", color="black", markersize=6)
        panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        panel.set(xlabel=style.text(first.names[0]), ylabel=style.text(first.names[1]))
        outside = any(np.any((curve < low) | (curve > high)) for one in found.values() for curve in one.curves)
        notes = [f"thresholds: {first.thresholds.replace('wilks', 'Wilks')}"] if first.thresholds else []
        notes += ["open"] * (not first.closed) + ["more is allowed further out"] * outside
        panel.set_title("; ".join(notes), fontsize=8)
    style.legend(figure)
    return figure


def fit(study: Study) -> Figure | None:
    found: BestFit | None = study.best_fit or study.expected_fit
    known = np.flatnonzero(np.isfinite(np.diag(found.correlation))) if found else np.empty(0, int)
    if found is None or len(known) < 2:
        return None
    size = 3.2 + 0.09 * len(known)
    figure, axes = style.panels(1 + bool(found.pulls), 2, size, 0.92 * size)
    names = [style.text(found.parameters[k], 14) for k in known]
    figure.colorbar(style.matrix(axes[0], found.correlation[np.ix_(known, known)], names, names), shrink=0.8)
    axes[0].set_title("Correlations")
    for panel in axes[1:]:
        pulled = sorted(found.pulls, key=lambda name: found.pull_errors[name])[:_MOST_PULLS]
        errors = np.nan_to_num([found.pull_errors[name] for name in pulled], posinf=0)
        panel.axvspan(-1, 1, color=style.GREY, alpha=0.2, linewidth=0)
        panel.errorbar([found.pulls[name] for name in pulled], range(len(pulled)), xerr=errors, fmt="o", color="black")
        panel.set_yticks(range(len(pulled)), [style.text(name, 14) for name in pulled])
        panel.set(title="Pulls", ylim=(len(pulled) - 0.5, -0.5))
    return figure


def _supported(study: Study, name: str, kind: str) -> bool:
    return study.limits[name][kind].bounded and study.limits[name][kind].shortfall == 1


def _smooth(scan: LikelihoodScan) -> tuple[np.ndarray, np.ndarray]:
    """sqrt(t) is nearly straight between the points of a scan."""
    values = np.interp(np.arange(6 * len(scan.values)) / 6, np.arange(len(scan.values)), scan.values)
    return values, np.interp(values, scan.values, np.sqrt(scan.t)) ** 2
