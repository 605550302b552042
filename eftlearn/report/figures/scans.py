"""Figures of the standard scans: EFT validity, the principal directions, and limits against luminosity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from eftlearn.report import style
from eftlearn.report.content import DATA_SETS, KINDS, Content, bounded, floats, kinds_in, spans, unsupported
from eftlearn.report.figures import layout
from eftlearn.report.figures.bars import DOUBTFUL, Bars, intervals_of, reach
from eftlearn.report.figures.empty import NO_LIMITS, ONE_COEFFICIENT, field, required
from eftlearn.report.labels import Labels
from eftlearn.report.tables.table import number, significant

_NOT_ASKED = "validity.observable names the energy to scan."
_NO_DIRECTION = "The test events determine no direction."
_WIDEST = 12  # a panel shows limits up to this many times the one without a cut
_LOG_MARGIN = 1.3


@dataclass(frozen=True)
class _Truncation:
    """A way to leave out high energies: its words on an axis and in a legend, and the look of its curve."""

    axis: str
    legend: str
    linestyle: str
    marker: str


_TRUNCATIONS = {
    "energy_cut": _Truncation("Upper cut on", "cut", "-", "o"),
    "clipping": _Truncation("Clipping in", "clipped", "--", "s"),
}
_AGAINST_LUMINOSITY = {
    "likelihood": {"color": style.BLUE, "linestyle": "-"},
    "likelihood_statistical": {"color": style.GREEN, "linestyle": "--"},
    "likelihood_linear": {"color": style.ORANGE, "linestyle": ":"},
}


@dataclass(frozen=True)
class LimitsAgainstCut:
    """For each coefficient, its `rows` of intervals: one at each value of the `scan`, and one without a cut."""

    truncation: _Truncation
    scan: Content
    rows: dict[str, list[Content]]


@dataclass(frozen=True, eq=False)
class Curve:
    """Points, each array (m,), with y NaN where there is none, and the `look` of their line."""

    x: np.ndarray
    y: np.ndarray
    valid: np.ndarray
    look: dict[str, Any]


@dataclass(frozen=True)
class Curves:
    """The curves of a `scan`, by coefficient."""

    scan: Content
    of: dict[str, list[Curve]]


def validity(truncation: str, results: Content) -> LimitsAgainstCut:
    """Of the coefficients that have a limit at some cut."""
    scan = field(results, truncation, _NOT_ASKED)
    rows = {}
    for name, by_kind in scan["limits"].items():
        at_cuts = [{kind: by_kind[kind][step] for kind in by_kind} for step in range(len(scan["values"]))]
        uncut = {kind: interval for kind, interval in results["limits"][name].items() if kind in by_kind}
        if any(intervals_of(row) for row in at_cuts):
            rows[name] = [*at_cuts, uncut]
    return LimitsAgainstCut(_TRUNCATIONS[truncation], scan, required(rows, NO_LIMITS))


def draw_validity(shown: LimitsAgainstCut, labels: Labels) -> style.Figure:
    figure, axes = layout.panels(len(shown.rows))
    scan = shown.scan
    ticks = [*(f"{significant(value):g}" for value in scan["values"]), "none"]
    crowded = len(ticks) * len(ticks[-2]) >= 30 - len(axes)  # characters along a panel
    for panel, (name, rows) in zip(axes, shown.rows.items(), strict=True):
        _draw_upright_bars(panel, rows)
        panel.set_xticks(range(len(rows)), ticks, fontsize=6 if crowded else 8)
        panel.set_xticks([], minor=True)
        panel.set(xlim=(-0.6, len(rows) - 0.4), ylabel=labels.axis(name))
        panel.set_xlabel(f"{shown.truncation.axis} {labels.axis(scan['variable'], scan['unit'])}")
    axes[0].set_title(f"Individual, {labels.level} CL", loc="left")
    return figure


def _draw_upright_bars(panel: Axes, rows: list[Content]) -> None:
    loosest_cut_first = [interval for row in reversed(rows) for interval in intervals_of(row)]
    bars = Bars(panel, edge=1.1 * reach(loosest_cut_first, _WIDEST), vertical=True)
    for place, row in enumerate(rows):
        bars.add(place, row)
    bars.draw()


def lambdas(results: Content) -> Curves:
    """Lambda against the cut."""
    scans = {name: results[name] for name in _TRUNCATIONS if results[name] and results[name]["lambdas"]}
    required(scans, results["omitted"].get("lambdas") or results["omitted"].get("energy_cut", _NOT_ASKED))
    curves: dict[str, list[Curve]] = {}
    for truncation, scan in scans.items():
        for name, row in scan["lambdas"].items():
            for kind in kinds_in([row], DATA_SETS):
                curve = _lambda_curve(scan, name, kind, _TRUNCATIONS[truncation])
                if (curve.y > 0).any():
                    curves.setdefault(name, []).append(curve)
    return Curves(next(iter(scans.values())), required(curves, NO_LIMITS))


def _lambda_curve(scan: Content, name: str, kind: str, truncation: _Truncation) -> Curve:
    intervals = scan["limits"][name][kind]
    bounds = floats(scan["lambdas"][name][kind])
    bounds[[unsupported(interval) for interval in intervals]] = np.nan
    look = {
        "color": "black" if kind == "observed" else style.BLUE,
        "linestyle": truncation.linestyle,
        "marker": truncation.marker,
        "label": f"{KINDS[kind]}, {truncation.legend}",
    }
    return Curve(floats(scan["values"]), bounds, _validity_of(intervals), look)


def draw_lambdas(shown: Curves, labels: Labels) -> style.Figure:
    figure, axes = layout.panels(len(shown.of))
    unit = shown.scan["unit"]
    for panel, (name, curves) in zip(axes, shown.of.items(), strict=True):
        _draw_curves(panel, curves)
        right = 1.08 * max(curve.x.max() for curve in curves)
        top = 1.15 * max(np.nanmax(curve.y) for curve in curves)
        label = r"$\Lambda$ below the cut: the EFT does not hold"
        panel.fill([0, right, right], [0, right, 0], color="#DDDDDD", linewidth=0, zorder=0, label=label)
        panel.set(xlim=(0, right), ylim=(0, top), ylabel=rf"Lower bound on $\Lambda$ [{unit}]")
        panel.set_xlabel(f"Cut on {labels.axis(shown.scan['variable'], unit)}")
        panel.set_title(labels.name(name), loc="left")
    return figure


def luminosity(results: Content) -> Curves:
    """The half-widths of the intervals against the luminosity."""
    scan = field(results, "luminosity_scan", "analysis.luminosities lists the luminosities to scan.")
    curves: dict[str, list[Curve]] = {}
    for name, row in scan["limits"].items():
        for kind in kinds_in([row], _AGAINST_LUMINOSITY):
            half_widths = floats([_half_width(interval) for interval in row[kind]])
            if np.isfinite(half_widths).any():
                look = {**_AGAINST_LUMINOSITY[kind], "marker": "o", "label": KINDS[kind]}
                curve = Curve(floats(scan["values"]), half_widths, _validity_of(row[kind]), look)
                curves.setdefault(name, []).append(curve)
    return Curves(scan, required(curves, NO_LIMITS))


def draw_luminosity(shown: Curves, labels: Labels) -> style.Figure:
    figure, axes = layout.panels(len(shown.of))
    luminosities = shown.scan["values"]
    for panel, (name, curves) in zip(axes, shown.of.items(), strict=True):
        _draw_curves(panel, curves)
        half_widths = [curve.y for curve in curves]
        layout.logarithmic(panel.xaxis, min(luminosities) / _LOG_MARGIN, max(luminosities) * _LOG_MARGIN)
        layout.logarithmic(panel.yaxis, np.nanmin(half_widths) / _LOG_MARGIN, np.nanmax(half_widths) * _LOG_MARGIN)
        panel.set(xlabel="Luminosity [fb$^{-1}$]", ylabel=f"{labels.level} CL half-width")
        panel.set_title(labels.axis(name), loc="left")
    return figure


def _half_width(interval: Content) -> float:
    """Half the length of all that is allowed, or NaN without a limit."""
    length = sum(high - low for low, high in spans(interval))
    return length / 2 if bounded(interval) and 0 < length < np.inf else np.nan


def _validity_of(intervals: list[Content]) -> np.ndarray:
    return np.array([interval["valid"] for interval in intervals])


def _draw_curves(panel: Axes, curves: list[Curve]) -> None:
    """No line joins a point that is unreliable."""
    for curve in curves:
        panel.plot(curve.x, np.where(curve.valid, curve.y, np.nan), **curve.look)
        doubtful = ~curve.valid & np.isfinite(curve.y)
        if doubtful.any():
            panel.plot(curve.x[doubtful], curve.y[doubtful], "x", color=curve.look["color"], markersize=5)
            panel.plot([], [], "x", color=style.GREY, markersize=5, label=DOUBTFUL)


def directions(results: Content) -> Content:
    """The principal directions, with the names of the coefficients."""
    required(len(results["coefficients"]) > 1, ONE_COEFFICIENT)
    principal = field(results, "principal", _NO_DIRECTION)
    required(len(principal["flat"]) < len(principal["directions"]), _NO_DIRECTION)
    return {**principal, "coefficients": results["coefficients"]}


def draw_directions(principal: Content, labels: Labels) -> style.Figure:
    coefficients = principal["coefficients"]
    components = []
    rows = []
    for name, direction in principal["directions"].items():
        components.append([direction.get(coefficient, 0) for coefficient in coefficients])
        if name in principal["flat"]:
            rows.append(f"{labels.name(name)}, flat")
        else:
            rows.append(f"{labels.name(name)}, \N{GREEK SMALL LETTER SIGMA} = {number(principal['sigma'][name], 2)}")
    return layout.matrix(np.array(components), [labels.name(name) for name in coefficients], rows, "Component")
