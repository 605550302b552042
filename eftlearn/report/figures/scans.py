"""Figures of the standard scans: EFT validity, the principal directions, and limits against luminosity."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from eftlearn.report import style
from eftlearn.report.content import DATA_SETS, KINDS, Content, bounded, kinds_in, spans, unsupported
from eftlearn.report.figures.bars import DOUBTFUL, Bars, intervals_of, reach
from eftlearn.report.figures.empty import NO_LIMITS, ONE_COEFFICIENT, field, required
from eftlearn.report.labels import Labels
from eftlearn.report.tables.table import number

_NOT_ASKED = "validity.observable names the energy to scan."
_VALIDITY = {"energy_cut": ("cut", "-", "o"), "clipping": ("clipped", "--", "s")}
_AGAINST_LUMINOSITY = {
    "likelihood": (style.BLUE, "-"),
    "likelihood_statistical": (style.GREEN, "--"),
    "likelihood_linear": (style.ORANGE, ":"),
}


def validity(name: str, results: Content) -> Content:
    """For each coefficient with a limit, a row of intervals at each value of the scan and one for all events."""
    scan = field(results, name, _NOT_ASKED)
    columns = {
        coefficient: [
            *({kind: found[k] for kind, found in row.items()} for k in range(len(scan["values"]))),
            {kind: results["limits"][coefficient][kind] for kind in row if kind in results["limits"][coefficient]},
        ]
        for coefficient, row in scan["limits"].items()
    }
    shown = {coefficient: rows for coefficient, rows in columns.items() if any(map(intervals_of, rows[:-1]))}
    return {**scan, "name": name, "columns": required(shown, NO_LIMITS)}


def draw_validity(scan: Content, labels: Labels) -> style.Figure:
    figure, axes = style.panels(len(scan["columns"]))
    ticks = [*(f"{float(f'{value:.3g}'):g}" for value in scan["values"]), "none"]
    words = "Upper cut on" if scan["name"] == "energy_cut" else "Clipping in"
    for panel, (name, rows) in zip(axes, scan["columns"].items(), strict=True):
        found = [intervals_of(row) for row in reversed(rows)]
        edge = 1.1 * reach([*(one[0] for one in found if one), *(one for some in found for one in some)], widest=12)
        bars = Bars(panel, edge, vertical=True)
        for place, row in enumerate(rows):
            bars.add(place, row)
        bars.draw()
        panel.set_xticks(range(len(rows)), ticks, fontsize=8 if len(rows) * len(ticks[-2]) < 30 - len(axes) else 6)
        panel.set_xticks([], minor=True)
        panel.set(xlim=(-0.6, len(rows) - 0.4), ylabel=labels.axis(name))
        panel.set_xlabel(f"{words} {labels.axis(scan['variable'], scan['unit'])}")
    axes[0].set_title(f"Individual, {labels.level} CL", loc="left")
    return figure


def lambdas(results: Content) -> Content:
    """By coefficient, the curves of Lambda against the cut. A bound from an unsupported limit is NaN."""
    scans = {name: results[name] for name in _VALIDITY if results[name] and results[name]["lambdas"]}
    required(scans, results["omitted"].get("lambdas") or results["omitted"].get("energy_cut", _NOT_ASKED))
    curves: dict[str, dict[tuple[str, str], tuple[np.ndarray, np.ndarray, np.ndarray]]] = {}
    for way, scan in scans.items():
        for name, row in scan["lambdas"].items():
            for kind in kinds_in([row], DATA_SETS):
                intervals = scan["limits"][name][kind]
                bounds = np.where([unsupported(one) for one in intervals], np.nan, np.array(row[kind], float))
                if (bounds > 0).any():
                    valid = np.array([one["valid"] for one in intervals])
                    curves.setdefault(name, {})[way, kind] = np.array(scan["values"]), bounds, valid
    return {**next(iter(scans.values())), "curves": required(curves, NO_LIMITS)}


def draw_lambdas(scan: Content, labels: Labels) -> style.Figure:
    figure, axes = style.panels(len(scan["curves"]))
    for panel, (name, curves) in zip(axes, scan["curves"].items(), strict=True):
        for (way, kind), (x, y, valid) in curves.items():
            words, dashes, marker = _VALIDITY[way]
            colour = "black" if kind == "observed" else style.BLUE
            _curve(panel, x, y, valid, marker, color=colour, linestyle=dashes, label=f"{KINDS[kind]}, {words}")
        right = 1.08 * max(curve[0].max() for curve in curves.values())
        top = 1.15 * max(np.nanmax(curve[1]) for curve in curves.values())
        label = r"$\Lambda$ below the cut: the EFT does not hold"
        panel.fill([0, right, right], [0, right, 0], color="#DDDDDD", linewidth=0, zorder=0, label=label)
        panel.set(xlim=(0, right), ylim=(0, top), ylabel=rf"Lower bound on $\Lambda$ [{scan['unit']}]")
        panel.set_xlabel(f"Cut on {labels.axis(scan['variable'], scan['unit'])}")
        panel.set_title(labels.name(name), loc="left")
    return figure


def luminosity(results: Content) -> Content:
    scan = field(results, "luminosity_scan", "analysis.luminosities lists the luminosities to scan.")
    shown = {
        name: row for name, row in scan["limits"].items() if np.isfinite(list(map(_half_widths, row.values()))).any()
    }
    return {**scan, "limits": required(shown, NO_LIMITS)}


def draw_luminosity(scan: Content, labels: Labels) -> style.Figure:
    figure, axes = style.panels(len(scan["limits"]))
    x = np.array(scan["values"])
    for panel, (name, row) in zip(axes, scan["limits"].items(), strict=True):
        widths = {kind: _half_widths(row[kind]) for kind in kinds_in([row], _AGAINST_LUMINOSITY)}
        for kind, y in widths.items():
            if np.isfinite(y).any():
                (colour, dashes), valid = _AGAINST_LUMINOSITY[kind], np.array([one["valid"] for one in row[kind]])
                _curve(panel, x, y, valid, "o", color=colour, linestyle=dashes, label=KINDS[kind])
        style.logarithmic(panel.xaxis, x.min() / 1.3, x.max() * 1.3)
        style.logarithmic(panel.yaxis, np.nanmin([*widths.values()]) / 1.3, np.nanmax([*widths.values()]) * 1.3)
        panel.set(xlabel="Luminosity [fb$^{-1}$]", ylabel=f"{labels.level} CL half-width")
        panel.set_title(labels.axis(name), loc="left")
    return figure


def _half_widths(intervals: list[Content]) -> np.ndarray:
    """Half the length of all that is allowed, or NaN without a limit."""
    widths = np.array([np.diff(spans(one)).sum() / 2 if bounded(one) and spans(one) else np.nan for one in intervals])
    return np.where(np.isfinite(widths) & (widths > 0), widths, np.nan)


def _curve(panel: Axes, x: np.ndarray, y: np.ndarray, valid: np.ndarray, marker: str, **look: Any) -> None:
    """No line joins a point that is unreliable."""
    panel.plot(x, np.where(valid, y, np.nan), marker=marker, **look)
    if (doubtful := ~valid & np.isfinite(y)).any():
        panel.plot(x[doubtful], y[doubtful], "x", color=look["color"], markersize=5)
        panel.plot([], [], "x", color=style.GREY, markersize=5, label=DOUBTFUL)


def directions(results: Content) -> Content:
    required(len(results["coefficients"]) > 1, ONE_COEFFICIENT)
    found = field(results, "principal", "The test events determine no direction.")
    required(len(found["flat"]) < len(found["directions"]), "The test events determine no direction.")
    return {**found, "coefficients": results["coefficients"]}


def draw_directions(found: Content, labels: Labels) -> style.Figure:
    values = [[direction.get(name, 0) for name in found["coefficients"]] for direction in found["directions"].values()]
    rows = [
        f"{labels.name(name)}, " + ("flat" if name in found["flat"] else f"σ = {number(found['sigma'][name], 2)}")  # noqa: RUF001
        for name in found["directions"]
    ]
    return style.matrix(np.array(values), [labels.name(name) for name in found["coefficients"]], rows, "Component")
