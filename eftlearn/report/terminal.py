"""Tables in the terminal. A user's names stay text."""

import sys
from copy import deepcopy
from dataclasses import replace

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from eftlearn.inference.neyman_pearson.p_value import PAPER_BINS
from eftlearn.report import sections
from eftlearn.report.blinding import blinding_text
from eftlearn.report.content import Content
from eftlearn.report.notes import add_notes
from eftlearn.report.tables.likelihood import headline
from eftlearn.report.tables.table import ResultTable, point_text

_WIDTH_OF_A_LOG = 250  # characters: a file wraps no table


def show_table(table: ResultTable) -> None:
    drawn = RichTable()
    for name in table.header:
        drawn.add_column(Text(name), overflow="fold")  # a narrow terminal must not cut a number short
    for cells in table.rows:
        drawn.add_row(*map(Text, cells))
    print(f"\n{table.title}")
    Console(width=None if sys.stdout.isatty() else _WIDTH_OF_A_LOG).print(drawn)
    if table.caption:
        print(table.caption)
    for number, note in enumerate(table.notes, 1):
        print(f"({number}) {note}")
    for text in table.advice:
        print(f"\n{text}")


def show_results(results: Content) -> None:
    """The tables of the page in its order. The checks come last, where a terminal leaves them in view."""
    makers: list[sections.Maker] = [headline]
    for section in (*sections.RESULTS, *sections.DIAGNOSTICS):
        makers += section.tables
    for table in sections.tables_of(makers, results):
        show_table(table)
    if results["omitted"]:
        print()
    for reason in dict.fromkeys(results["omitted"].values()):
        print(f"Not computed: {reason}")
    print(f"\n{sections.VERDICTS[results['verdict']]}")
    for check in results["checks"]:
        print(f"  {check['status']:9} {check['name']}: {check['detail']}")
    for text in results["warnings"]:
        print(f"Warning: {text}")
    blinding = blinding_text(results)
    if blinding:
        print(f"\n{blinding}")


def show_metrics(metrics: Content) -> None:
    """The summary of a training run. A doubtful p-value is shown only if there are no limits."""
    with_notes = deepcopy(dict(metrics))
    add_notes(with_notes)
    for table in sections.limit_tables(with_notes):
        show_table(replace(table, title=f"{table.title}, from {metrics['n_test']:,} test events"))
    if not metrics["p_value"]["problems"] or not metrics["limits"]:
        print(_p_value_text(metrics["p_value"]))
    negative = metrics.get("negative_ratio")
    if negative and negative["anywhere"]:
        print(_negative_ratio_text(negative))


def _p_value_text(p_value: Content) -> str:
    text = f"Median p-value at {point_text(p_value['point'])}, in {PAPER_BINS} bins: {p_value['learned']:.3g}"
    if p_value.get("ratio"):
        text += f"; exact ratio {p_value['exact']:.3g}; p/p* = {p_value['ratio']:.3f}"
    return " ".join([f"{text}.", *p_value["problems"], *p_value.get("notes", ())])


def _negative_ratio_text(shares: Content) -> str:
    return (
        f"With three or more coefficients on, the assembled ratio is negative somewhere for {shares['anywhere']:.1%} "
        f"of events, and within the training points for {shares['in_training_range']:.1%}. "
        "recipe.positive=true keeps the nearest positive form; with stages_dir=... nothing is trained again."
    )
