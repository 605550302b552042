"""One progress bar for a long job: live on a terminal or in a notebook, and ten plain lines in a log file."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn


class Bar:
    """Counts work towards `total`. The base class shows nothing."""

    def advance(self, amount: float = 1) -> None:
        """Count work that was just done."""

    def skip(self, amount: float) -> None:
        """Leave out work that was done earlier, so that it does not distort the time remaining."""

    def note(self, text: str) -> None:
        """Show `text` beside the bar."""

    def share(self, fraction: float) -> "Bar":
        """A view of this bar on which 1 counts as `fraction`."""
        return _Share(self, fraction)


class _Share(Bar):
    def __init__(self, whole: Bar, fraction: float) -> None:
        self.whole, self.fraction = whole, fraction

    def advance(self, amount: float = 1) -> None:
        self.whole.advance(amount * self.fraction)

    def skip(self, amount: float) -> None:
        self.whole.skip(amount * self.fraction)

    def note(self, text: str) -> None:
        self.whole.note(text)


class _LiveBar(Bar):
    def __init__(self, display: Progress, title: str, total: float) -> None:
        self.display, self.total = display, total
        self.task = display.add_task(title, total=total, note="")

    def advance(self, amount: float = 1) -> None:
        self.display.advance(self.task, amount)

    def skip(self, amount: float) -> None:
        self.total -= amount
        self.display.update(self.task, total=self.total)

    def note(self, text: str) -> None:
        self.display.update(self.task, note=text)


class _LoggedBar(Bar):
    def __init__(self, title: str, total: float) -> None:
        self.title, self.total = title, total
        self.done, self.tenths, self.text, self.start = 0.0, 0, "", time.monotonic()

    def advance(self, amount: float = 1) -> None:
        self.done += amount
        share = min(1.0, self.done / max(self.total, self.done, 1e-300) + 1e-9)
        if int(10 * share) > self.tenths:
            self.tenths = int(10 * share)
            elapsed = time.monotonic() - self.start
            spent, left = (timedelta(seconds=round(t)) for t in (elapsed, elapsed * (1 - share) / share))
            print(
                f"{self.title} {share:4.0%}  {spent} elapsed, {left} remaining  {self.text}",
                file=sys.stderr,
                flush=True,
            )

    def skip(self, amount: float) -> None:
        self.total -= amount

    def note(self, text: str) -> None:
        self.text = text


@contextmanager
def progress_bar(title: str, total: float, show: bool = True) -> Iterator[Bar]:
    console = Console(stderr=True)
    if not show:
        yield Bar()
    elif console.is_terminal or console.is_jupyter:
        columns = [BarColumn(bar_width=24), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()]
        before, after = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[note]}"))
        with Progress(before, *columns, after, console=console, refresh_per_second=2) as display:
            yield _LiveBar(display, title, total)
    else:
        yield _LoggedBar(title, total)
