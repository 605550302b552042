"""Tables in the terminal. A user's names stay text."""

import sys
from dataclasses import replace

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from eftlearn.inference.neyman_pearson.p_value import PAPER_BINS
from eftlearn.report import sections
from eftlearn.report.content import Content
from eftlearn.report.tables.likelihood import headline
from eftlearn.report.tables.table import ResultTable, point_text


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


def show_results(results: Content) -> None:
    """The tables of the page in its order. The checks come last, where a terminal leaves them in view."""
    makers = [headline, *(make for one in (*sections.RESULTS, *sections.DIAGNOSTICS) for make in one.tables)]
    for table in sections.tables_of(makers, results):
        show_table(table)
    for k, reason in enumerate(dict.fromkeys(results["omitted"].values())):
        print("\n" * (k == 0) + f"Not computed: {reason}")
    print(f"\n{sections.VERDICTS[results['verdict']]}")
    for check in results["checks"]:
        print(f"  {check['status']:9} {check['name']}: {check['detail']}")
    for text in results["warnings"]:
        print(f"Warning: {text}")


def show_metrics(metrics: Content) -> None:
    """The summary of a training run."""
    for table in sections.limit_tables(metrics):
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


def _p_value_text(p: Content) -> str:
    where = point_text(p["point"])
    optimal = f"; exact ratio {p['exact']:.3g}; p/p* = {p['ratio']:.3f}" if p.get("ratio") else ""
    return " ".join([f"Median p-value at {where}, in {PAPER_BINS} bins: {p['learned']:.3g}{optimal}.", *p["problems"]])
