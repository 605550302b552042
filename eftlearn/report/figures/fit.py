"""Figures of the fits: pulls and impacts of the nuisance parameters, and correlations."""

import numpy as np

from eftlearn.report import style
from eftlearn.report.content import Content, joint_fit, nuisance_fit
from eftlearn.report.figures.empty import required
from eftlearn.report.labels import Labels
from eftlearn.report.tables.likelihood import nuisance_text

_MOST_NUISANCES, _MOST_COEFFICIENTS, _MOST_CORRELATED = 20, 5, 40


def impacts(results: Content) -> Content:
    """The nuisances that move a coefficient most against its error, and the coefficients that they move most."""
    required(results["nuisances"], "There are no systematics.")
    fit = required(nuisance_fit(results), "There is no fit.")
    sizes = {
        (nuisance, name): max(map(abs, shifts)) / fit["errors"][name]
        for nuisance, row in fit["impacts"].items()
        for name, shifts in row.items()
    }
    required(sizes or (results["best_fit"] and fit["pulls"]), " ".join(["The fit has no errors.", *fit["problems"]]))
    ranked = sorted(sizes, key=sizes.__getitem__, reverse=True)
    nuisances = list(dict.fromkeys([*(nuisance for nuisance, _ in ranked), *fit["pulls"]]))
    moved = list(dict.fromkeys(name for _, name in ranked))[:_MOST_COEFFICIENTS]
    in_order = [name for name in results["coefficients"] if name in moved]
    return {**fit, "nuisances": nuisances[:_MOST_NUISANCES], "moved": in_order}


def draw_impacts(fit: Content, labels: Labels) -> style.Figure:
    nuisances, names = fit["nuisances"], [labels.name(name) for name in fit["nuisances"]]
    left, height, step = style.room_for(names) + 0.18, max(0.3 * len(names), 0.6), 1.75
    figure = style.Figure(figsize=(left + 2.1 + step * len(fit["moved"]), height + 0.54))
    axes = [style.frame(figure, left, 0.48, 1.9, height, minor=False)]
    for place, name in enumerate(nuisances):
        if name in fit["free"]:
            axes[0].text(0, place, nuisance_text(fit, name), ha="center", va="center", fontsize=8)
        else:
            axes[0].barh(place, 2, 1, -1, color="#E4E4E4", linewidth=0)
            axes[0].errorbar(fit["pulls"][name], place, xerr=fit["pull_errors"][name], fmt="o", color="black")
    edge = max([2.2, *(abs(fit["pulls"][name]) + 1.2 for name in nuisances if name not in fit["free"])])
    axes[0].set(xlim=(-edge, edge), xlabel=r"Pull, ($\hat\theta - \theta_0$) / $\Delta\theta$")
    for k, name in enumerate(fit["moved"]):
        axes.append(panel := style.frame(figure, left + 2.15 + k * step, 0.48, step - 0.25, height, minor=False))
        shifts = np.array([fit["impacts"].get(nuisance, {}).get(name, [None] * 2) for nuisance in nuisances], float)
        for side, (words, colour) in enumerate((("down", style.SKY), ("up", style.RED))):
            places = np.arange(len(nuisances)) + 0.36 * (0.5 - side)
            panel.barh(places, shifts[:, side], 0.36, color=colour, label=f"Nuisance one error {words}")
        edge = 1.15 * max(np.nanmax(np.abs(shifts)), 0.01 * fit["errors"][name])
        panel.axvline(0, color=style.GREY, linewidth=0.6)
        tick = 10.0 ** np.floor(np.log10(0.75 * edge))
        panel.set_xticks(np.array([-1, 0, 1]) * tick * (0.75 * edge // tick))
        panel.set(xlim=(-edge, edge), xlabel=f"Δ{labels.axis(name)}")
    for panel in axes:
        shown = names if panel is axes[0] else []
        panel.set_yticks(range(len(shown)), shown)
        panel.tick_params(axis="y", length=0)
        panel.set_ylim(len(names) - 0.5, -0.5)
    return figure


def correlations(results: Content) -> Content:
    fit = required(joint_fit(results), results["omitted"].get("yields", "There is no joint fit."))
    values = np.array(fit["correlation"], float).reshape(len(fit["parameters"]), len(fit["parameters"]))
    known = np.flatnonzero(np.isfinite(np.diag(values)))[: max(_MOST_CORRELATED, len(fit["point"]))]
    required(len(known) > 1, " ".join(["The joint fit has errors for fewer than two parameters.", *fit["problems"]]))
    return {"names": [fit["parameters"][k] for k in known], "values": values[np.ix_(known, known)]}


def draw_correlations(found: Content, labels: Labels) -> style.Figure:
    names = [labels.name(name, 20) for name in found["names"]]
    return style.matrix(found["values"], names, names, "Correlation")
