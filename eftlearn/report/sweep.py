"""Several runs side by side: a table, and a figure with a panel for each sweep."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from eftlearn.report import style
from eftlearn.report.content import ENDS
from eftlearn.report.labels import literal
from eftlearn.report.tables.table import ResultTable, number, point_text
from eftlearn.runs.sweep import Entry

_FORMULA_SIGNS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class _Merit:
    """What the runs are compared by."""

    label: str
    of: Callable[[Entry], float]


_LOSS = _Merit("p / p* - 1", lambda entry: entry.metrics["p_value"]["ratio"] - 1)
_P_VALUE = _Merit("Median p-value", lambda entry: entry.metrics["p_value"]["learned"])


def sweep_table(entries: Sequence[Entry]) -> ResultTable:
    names = list(dict.fromkeys(name for entry in entries for name in entry.metrics["limits"]))
    header = ["Run", "Settings", "Point", "p", "p/p*", *names, "Seconds"]
    table = ResultTable(
        "Runs", header, "Median p-values in 1000 bins, and Neyman-Pearson limits, on each run's test events."
    )
    for entry in entries:
        p_value = entry.metrics["p_value"]
        limits = entry.metrics["limits"]
        table.rows.append(
            [
                entry.run,
                entry.label,
                point_text(p_value["point"]),
                table.noted(number(p_value["learned"]), p_value),
                f"{p_value['ratio']:.3f}" if p_value.get("ratio") else "",
                *(table.interval(limits.get(name, {}).get("learned")) for name in names),
                f"{entry.metrics['training_seconds']:.0f}",
            ]
        )
    return table


def as_csv(table: ResultTable) -> str:
    text = io.StringIO()
    # Quoting keeps a cell whole where the spreadsheet also splits at semicolons or tabs.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in (table.header, *table.rows):
        writer.writerow([_as_text(cell) for cell in row])
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A cell that a spreadsheet would run as a formula gets the leading apostrophe that marks a text."""
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_SIGNS) else cell


def sweep_figure(entries: Sequence[Entry]) -> style.Figure:
    merit = _merit(entries)
    sweeps: dict[str, list[Entry]] = {}
    for entry in entries:
        sweeps.setdefault(entry.sweep, []).append(entry)
    widths = [len(runs) + 1.5 for runs in sweeps.values()]
    figure = style.Figure(figsize=(max(4.5, 1 + 0.27 * sum(widths)), 3.8), layout="constrained")
    axes = figure.subplots(1, len(sweeps), sharey=True, squeeze=False, width_ratios=widths)[0]
    for panel, runs in zip(axes, sweeps.values(), strict=True):
        _draw_sweep(panel, runs, merit)
    if merit is _LOSS:
        losses = [merit.of(entry) for entry in entries]
        axes[0].set_yscale("symlog", linthresh=0.01, linscale=0.3)
        axes[0].set_ylim(min(-0.005, 2 * min(losses)), max(0.1, 2 * max(losses)))
        axes[0].yaxis.set_major_formatter("{x:.0%}")
    axes[0].set_ylabel(merit.label)
    return figure


def _merit(entries: Sequence[Entry]) -> _Merit:
    """p / p* if the exact ratio is known; else p if the runs share a point; else the size of their limits."""
    p_values = [entry.metrics["p_value"] for entry in entries]
    if all(p_value.get("ratio") for p_value in p_values):
        return _LOSS
    share_a_point = all(p_value["point"] == p_values[0]["point"] for p_value in p_values)
    if share_a_point or not all(entry.metrics["limits"] for entry in entries):
        return _P_VALUE
    return _Merit("Geometric mean of the limits", _mean_limit)


def _draw_sweep(panel: Axes, runs: list[Entry], merit: _Merit) -> None:
    panel.plot([merit.of(run) for run in runs], "o", color=style.BLUE, markersize=5)
    values = [", ".join(filter(None, run.settings.values())) for run in runs]
    panel.set_xticks(range(len(runs)), [literal(text, 28) for text in values], rotation=90)
    panel.set(xlim=(-0.7, len(runs) - 0.3), title=literal(runs[0].sweep, 18))
    panel.set_xlabel("\n".join(literal(key, 22) for key in runs[0].settings), fontsize=7)
    if merit is _LOSS:
        panel.axhline(0, color=style.RED)


def _mean_limit(entry: Entry) -> float:
    ends = [row["learned"][end] or np.nan for row in entry.metrics["limits"].values() for end in ENDS]
    return float(np.exp(np.mean(np.log(np.abs(ends)))))
