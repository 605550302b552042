"""Figures of the fits: pulls and impacts of the nuisance parameters, and correlations."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from eftlearn.report import style
from eftlearn.report.content import Content, floats, joint_fit, nuisance_fit, open_channels, ranked_nuisances
from eftlearn.report.figures import layout
from eftlearn.report.figures.empty import required
from eftlearn.report.labels import Labels
from eftlearn.report.tables.fit import nuisance_text

# As many as a page has room for.
_MOST_NUISANCES = 20
_MOST_COEFFICIENTS = 5
_MOST_CORRELATED = 40
_PULL_COLUMNS = 4
_PULLS_IN_A_COLUMN = 25  # before a further one is begun

_IMPACT_WIDTH = 1.75  # inches, with the gap to the next panel
_PULL_HEIGHT = 0.15  # inches for a row, in the figure of all pulls
_BAR = 0.36  # its thickness, where rows are 1 apart
_LONGEST_NAME = 20  # characters, at the side of a matrix


@dataclass(frozen=True)
class Impacts:
    """A `nuisance_fit`, and those of its nuisances and coefficients that are drawn."""

    fit: Content
    nuisances: list[str]
    coefficients: list[str]


@dataclass(frozen=True, eq=False)
class NamedMatrix:
    """A square matrix, and the names of its rows."""

    names: list[str]
    values: np.ndarray


def impacts(results: Content) -> Impacts:
    """The nuisances that move a coefficient most against its error, and the coefficients that they move most."""
    required(results["nuisances"], "There are no systematics.")
    fit = required(nuisance_fit(results), "There is no fit.")
    sizes = {}
    for nuisance, shifts_of in fit["impacts"].items():
        for name, shifts in shifts_of.items():
            sizes[nuisance, name] = np.abs(shifts).max() / fit["errors"][name]
    has_observed_pulls = (results["best_fit"] or open_channels(results)) and fit["pulls"]
    required(sizes or has_observed_pulls, " ".join(["The fit has no errors.", *fit["problems"]]))

    ranked = sorted(sizes, key=lambda pair: -sizes[pair])
    most_moved = list(dict.fromkeys(name for _, name in ranked))[:_MOST_COEFFICIENTS]
    coefficients = [name for name in results["coefficients"] if name in most_moved]
    return Impacts(fit, ranked_nuisances(fit)[:_MOST_NUISANCES], coefficients)


def draw_impacts(shown: Impacts, labels: Labels) -> style.Figure:
    names = [labels.name(name) for name in shown.nuisances]
    left = layout.room_for(names) + 0.18
    height = max(0.3 * len(names), 0.6)
    figure = style.Figure(figsize=(left + 2.1 + _IMPACT_WIDTH * len(shown.coefficients), height + 0.54))
    pulls = layout.frame(figure, left, 0.48, 1.9, height, minor=False)
    _draw_pulls(pulls, shown)
    pulls.set_yticks(range(len(names)), names)
    for k, name in enumerate(shown.coefficients):
        panel = layout.frame(figure, left + 2.15 + k * _IMPACT_WIDTH, 0.48, _IMPACT_WIDTH - 0.25, height, minor=False)
        _draw_shifts(panel, shown, name)
        panel.set(xlabel=f"Δ{labels.axis(name)}", yticks=[])
    for panel in figure.axes:
        panel.tick_params(axis="y", length=0)
        panel.set_ylim(len(names) - 0.5, -0.5)
    return figure


def all_pulls(results: Content) -> list[Impacts]:
    """Every nuisance, the largest impact first, divided into columns."""
    required(len(results["nuisances"]) > _MOST_NUISANCES, "The figure of the impacts has room for every nuisance.")
    fit = required(nuisance_fit(results), "There is no fit.")
    names = ranked_nuisances(fit)
    n_columns = min(math.ceil(len(names) / _PULLS_IN_A_COLUMN), _PULL_COLUMNS)
    length = math.ceil(len(names) / n_columns)
    return [Impacts(fit, names[first : first + length], []) for first in range(0, len(names), length)]


def draw_all_pulls(columns: list[Impacts], labels: Labels) -> style.Figure:
    names = [[labels.name(name, _LONGEST_NAME) for name in column.nuisances] for column in columns]
    left = max(map(layout.room_for, names)) + 0.18
    n_rows = len(names[0])
    height = _PULL_HEIGHT * n_rows
    figure = style.Figure(figsize=(len(columns) * (left + _IMPACT_WIDTH), height + 0.54))
    for k, column in enumerate(columns):
        panel = layout.frame(figure, left + k * (left + _IMPACT_WIDTH), 0.48, _IMPACT_WIDTH - 0.1, height, minor=False)
        _draw_pulls(panel, column)
        panel.set_yticks(range(len(names[k])), names[k], fontsize=8)
        panel.tick_params(axis="y", length=0)
        panel.set_ylim(n_rows - 0.5, -0.5)
    return figure


def _draw_pulls(panel: Axes, shown: Impacts) -> None:
    fit = shown.fit
    constrained = {place: name for place, name in enumerate(shown.nuisances) if name not in fit["free"]}
    for place, name in enumerate(shown.nuisances):
        if place not in constrained:
            panel.text(0, place, nuisance_text(fit, name), ha="center", va="center", fontsize=8)
    pulls = floats([fit["pulls"][name] for name in constrained.values()])
    errors = floats([fit["pull_errors"][name] for name in constrained.values()])
    panel.barh(list(constrained), width=2, height=1, left=-1, color="#E4E4E4", linewidth=0)  # the constraint
    panel.errorbar(pulls, list(constrained), xerr=errors, fmt="o", color="black")
    edge = np.abs(pulls).max(initial=1) + 1.2
    panel.set(xlim=(-edge, edge), xlabel=r"Pull, ($\hat\theta - \theta_0$) / $\Delta\theta$")


def _draw_shifts(panel: Axes, shown: Impacts, coefficient: str) -> None:
    unknown = [None, None]
    shifts = floats([shown.fit["impacts"].get(name, {}).get(coefficient, unknown) for name in shown.nuisances])
    down, up = shifts.T
    places = np.arange(len(shifts))
    panel.barh(places + _BAR / 2, down, _BAR, color=style.SKY, label="Nuisance one error down")
    panel.barh(places - _BAR / 2, up, _BAR, color=style.RED, label="Nuisance one error up")
    panel.axvline(0, color=style.GREY, linewidth=0.6)
    edge = 1.15 * max(np.nanmax(np.abs(shifts)), 0.01 * shown.fit["errors"][coefficient])
    tick = _first_digit(0.75 * edge)
    panel.set_xticks([-tick, 0, tick])
    panel.set_xlim(-edge, edge)


def _first_digit(value: float) -> float:
    """A positive number, rounded down to one digit."""
    power = 10.0 ** np.floor(np.log10(value))
    return power * (value // power)


def correlations(results: Content) -> NamedMatrix:
    fit = required(joint_fit(results), results["omitted"].get("yields", "There is no joint fit."))
    names = fit["parameters"]
    values = floats(fit["correlation"]).reshape(len(names), len(names))
    known = np.flatnonzero(np.isfinite(np.diag(values)))[: max(_MOST_CORRELATED, len(fit["point"]))]
    required(len(known) > 1, " ".join(["The joint fit has errors for fewer than two parameters.", *fit["problems"]]))
    return NamedMatrix([names[k] for k in known], values[np.ix_(known, known)])


def draw_correlations(matrix: NamedMatrix, labels: Labels) -> style.Figure:
    return _draw_matrix(matrix, labels, "Correlation")


def overlaps(results: Content) -> NamedMatrix:
    """The Fisher matrix of the coefficients that have information, scaled to a diagonal of 1."""
    fisher = required(results["fisher"], "These results hold no Fisher matrix.")
    known = np.flatnonzero([sigma is not None for sigma in fisher["sigma"]])
    required(len(known) > 1, "Fewer than two coefficients have information at linear order.")
    information = floats(fisher["matrix"])[np.ix_(known, known)]
    scale = np.sqrt(np.diag(information))
    return NamedMatrix([fisher["names"][k] for k in known], information / scale / scale[:, None])


def draw_overlaps(matrix: NamedMatrix, labels: Labels) -> style.Figure:
    return _draw_matrix(matrix, labels, r"$I_{ij} / \sqrt{I_{ii} I_{jj}}$")


def _draw_matrix(matrix: NamedMatrix, labels: Labels, quantity: str) -> style.Figure:
    names = [labels.name(name, _LONGEST_NAME) for name in matrix.names]
    return layout.matrix(matrix.values, names, names, quantity)
