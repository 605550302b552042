"""Tables in the terminal. A user's names stay text."""

import sys
from dataclasses import replace

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from eftlearn.inference.neyman_pearson.p_value import PAPER_BINS
from eftlearn.report.likelihood_tables import fit_tables
from eftlearn.report.result_table import Results, ResultTable, point_text
from eftlearn.report.tables import VERDICTS, limit_tables, next_step_tables, p_value_table


def show_table(table: ResultTable) -> None:
    drawn = RichTable()
    for name in table.header:
        drawn.add_column(Text(name), overflow="fold")  # a narrow terminal must not cut a number short
    for cells in table.rows:
        drawn.add_row(*map(Text, cells))
    print(f"\n{table.title}")
    Console(width=None if sys.stdout.isatty() else 250).print(drawn)
    for line in filter(None, [table.caption, *(f"({number}) {text}" for number, text in enumerate(table.notes, 1))]):
        print(line)
    for text in table.advice:
        print(f"\n{text}")


def show_results(results: Results) -> None:
    fits = fit_tables(results) if results["best_fit"] else []
    for table in (*limit_tables(results), *fits, *next_step_tables(results), p_value_table(results)):
        if table.rows:
            show_table(table)
    print(f"\n{VERDICTS[results['verdict']]}")
    for check in results["checks"]:
        print(f"  {check['status']:9} {check['name']}: {check['detail']}")
    for text in results["warnings"]:
        print(f"Warning: {text}")


def show_metrics(metrics: Results) -> None:
    """The summary of a training run."""
    for table in limit_tables(metrics):
        show_table(replace(table, title=f"{table.title}, from {metrics['n_test']:,} test events"))
    if not (metrics["p_value"]["problems"] and metrics["limits"]):
        print(_p_value_text(metrics["p_value"]))
    if (negative := metrics.get("negative_ratio")) and negative["anywhere"]:
        print(
            "With three or more coefficients on, "
            f"the assembled ratio is negative somewhere for {negative['anywhere']:.1%} "
            f"of events, and within the training points for {negative['in_training_range']:.1%}. "
            "recipe.positive=true keeps the nearest positive form; with stages_dir=... nothing is trained again."
        )


def _p_value_text(p: Results) -> str:
    where = point_text(p["point"])
    optimal = f"; exact ratio {p['exact']:.3g}; p/p* = {p['ratio']:.3f}" if p.get("ratio") else ""
    return " ".join([f"Median p-value at {where}, in {PAPER_BINS} bins: {p['learned']:.3g}{optimal}.", *p["problems"]])
