"""Figures of the limits."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from eftlearn.evaluation.records import Study
from eftlearn.inference import Fisher, ToyCheck
from eftlearn.report import style
from eftlearn.report.likelihood_plots import contour_panels
from eftlearn.report.result_table import LABELS

_WIDEST = 12  # an axis spans at most this many of its narrowest interval
_BARS = ("observed", "observed_profiled", "likelihood", "likelihood_profiled", "likelihood_linear")


def intervals(study: Study) -> Figure | None:
    """A bar for each 95% interval, darker at 68%, with the expected bands as whiskers."""
    limits = {
        name: {kind: row[kind] for kind in _BARS if kind in row and row[kind].bounded and row[kind].shortfall == 1}
        for name, row in study.limits.items()
    }
    if not (limits := {name: row for name, row in limits.items() if row}):
        return None
    many, kinds = len(limits) > 9, [kind for kind in _BARS if any(kind in row for row in limits.values())]
    figure, axes = style.panels(len(limits), 4 if many else 3, 2.4 if many else 3.3, 0.75 + 0.13 * len(kinds))
    for panel, (name, row) in zip(axes, limits.items(), strict=True):
        ends = [max(abs(one.lower), abs(one.upper)) for one in row.values()]
        edge = max(1.15 * max(end for end in ends if end <= _WIDEST * min(ends)), 1.7 * ends[0])
        for kind, interval in row.items():
            inner = study.limits[name].get(f"{kind}_68")
            for one, alpha in ((interval, 0.45), (inner, 1.0)):
                for span in one.allowed if one and one.shortfall == 1 else ():
                    low, high = np.clip(span, -edge, edge)
                    panel.barh(kinds.index(kind), high - low, 0.7, low, color=style.COLOURS[kind], alpha=alpha, lw=0)
        if "likelihood" in row and (bands := study.bands[name]).valid:
            for end in (bands.lower, bands.upper):
                panel.plot(end[1:4:2], [kinds.index("likelihood")] * 2, "|-", color="black", linewidth=0.6)
        panel.axvline(0, color="black", linewidth=0.5)
        panel.set(xlim=(-edge, edge), ylim=(len(kinds) - 0.4, -0.6), yticks=[], xlabel=style.text(name))
    for kind in kinds:
        axes[0].barh(0, 0, color=style.COLOURS[kind], label=LABELS[kind])
    style.legend(figure)
    return figure


def neyman_pearson_contours(study: Study) -> Figure | None:
    return contour_panels(study.contours, ("learned", "exact", "binned", "binned_with_systematics"), study.cl)


def fisher(result: Fisher) -> Figure | None:
    informed, measured = np.flatnonzero(np.isfinite(result.sigma)), result.eigenvalues > 0
    if len(informed) < 2:
        return None
    size = 3.2 + 0.09 * len(informed)
    figure, (left, right) = style.panels(2, 2, size, 0.92 * size)
    names = [style.text(result.names[k], 14) for k in informed]
    sigmas = [f"{value**-0.5:.2g}" for value in result.eigenvalues[measured]]
    style.matrix(left, result.overlap[np.ix_(informed, informed)], names, names)
    image = style.matrix(right, result.directions[np.ix_(measured, informed)], names, sigmas)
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
