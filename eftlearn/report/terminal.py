"""Tables in the terminal. A user's names stay text."""

import sys

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from eftlearn.report.tables import VERDICTS, Results, ResultTable, limit_tables, p_value_table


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


def show_results(results: Results) -> None:
    for table in (*limit_tables(results), p_value_table(results)):
        show_table(table)
    print(f"\n{VERDICTS[results['verdict']]}")
    for check in results["checks"]:
        print(f"  {check['status']:9} {check['name']}: {check['detail']}")
    for text in results["warnings"]:
        print(f"Warning: {text}")
