"""Several runs side by side: a table, and a figure with a panel for each sweep."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from eftlearn.report import style
from eftlearn.report.labels import literal
from eftlearn.report.tables.table import ResultTable, number, point_text
from eftlearn.runs.sweep import Entry


def sweep_table(entries: Sequence[Entry]) -> ResultTable:
    names = list(dict.fromkeys(name for entry in entries for name in entry.metrics["limits"]))
    header = ["Run", "Settings", "Point", "p", "p/p*", *names, "Seconds"]
    table = ResultTable("Runs", header, "Median p-values in 1000 bins, and expected limits, on each run's test events.")
    for entry in entries:
        p, limits = entry.metrics["p_value"], entry.metrics["limits"]
        cells = [table.marked(number(p["learned"]), p["problems"]), f"{p['ratio']:.3f}" if p.get("ratio") else ""]
        cells += [table.interval(limits.get(name, {}).get("learned")) for name in names]
        table.rows.append(
            [entry.run, entry.label, point_text(p["point"]), *cells, f"{entry.metrics['training_seconds']:.0f}"]
        )
    return table


def as_csv(table: ResultTable) -> str:
    """A cell that a spreadsheet would run as a formula gets the leading apostrophe that marks a text."""
    rows = [[_as_text(cell) for cell in row] for row in (table.header, *table.rows)]
    # Quoting keeps a cell whole where the spreadsheet also splits at semicolons or tabs.
    csv.writer(text := io.StringIO(), lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue()


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def sweep_figure(entries: Sequence[Entry]) -> style.Figure:
    """p / p* if the exact ratio is known; else p if the runs share a point; else the mean half-width of the limits."""
    p = [entry.metrics["p_value"] for entry in entries]
    optimal = all(one.get("ratio") for one in p)
    if optimal:
        label, values = "p / p* - 1", [one["ratio"] - 1 for one in p]
    elif all(one["point"] == p[0]["point"] for one in p) or not all(entry.metrics["limits"] for entry in entries):
        label, values = "Median p-value", [one["learned"] for one in p]
    else:
        label, values = "Geometric mean of the limits", [_mean_limit(entry) for entry in entries]
    sweeps: dict[str, list[tuple[Entry, float]]] = {}
    for entry, value in zip(entries, values, strict=True):
        sweeps.setdefault(entry.sweep, []).append((entry, value))
    widths = [len(runs) + 1.5 for runs in sweeps.values()]
    figure = style.Figure(figsize=(max(4.5, 1 + 0.27 * sum(widths)), 3.8), layout="constrained")
    axes = figure.subplots(1, len(sweeps), sharey=True, squeeze=False, width_ratios=widths)[0]
    for panel, (name, runs) in zip(axes, sweeps.items(), strict=True):
        panel.plot([value for _, value in runs], "o", color=style.BLUE, markersize=5)
        ticks = [literal(", ".join(value for value in entry.settings.values() if value), 28) for entry, _ in runs]
        panel.set_xticks(range(len(runs)), ticks, rotation=90)
        keys = "\n".join(literal(key, 22) for key in runs[0][0].settings)
        panel.set(xlim=(-0.7, len(runs) - 0.3), title=literal(name, 18))
        panel.set_xlabel(keys, fontsize=7)
        if optimal:
            panel.axhline(0, color=style.RED)
    if optimal:
        axes[0].set_yscale("symlog", linthresh=0.01, linscale=0.3)
        axes[0].set_ylim(min(-0.005, 2 * min(values)), max(0.1, 2 * max(values)))
        axes[0].yaxis.set_major_formatter("{x:.0%}")
    axes[0].set_ylabel(label)
    return figure


def _mean_limit(entry: Entry) -> float:
    ends = [
        abs(row["learned"][end] or np.nan) for row in entry.metrics["limits"].values() for end in ("lower", "upper")
    ]
    return float(np.exp(np.mean(np.log(ends))))
