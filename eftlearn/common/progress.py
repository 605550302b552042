"""One progress bar for a long job: live on a terminal or in a notebook, and ten plain lines in a log file."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

_ROUNDING = 1e-9  # by which a sum of shares may fall short of the tenth that it has reached


class Bar:
    """Counts work towards `total`. The base class shows nothing."""

    def advance(self, amount: float = 1) -> None:
        """Count work that was just done."""

    def skip(self, amount: float) -> None:
        """Leave out work that was done earlier, so that it does not distort the time remaining."""

    def note(self, text: str) -> None:
        """Show `text` beside the bar."""

    def say(self, text: str) -> None:
        """Print a line that stays, above the bar."""

    def share(self, fraction: float) -> "Bar":
        """A view of this bar on which 1 counts as `fraction`."""
        return _Share(self, fraction)


class _Share(Bar):
    def __init__(self, whole: Bar, fraction: float) -> None:
        self.whole = whole
        self.fraction = fraction

    def advance(self, amount: float = 1) -> None:
        self.whole.advance(amount * self.fraction)

    def skip(self, amount: float) -> None:
        self.whole.skip(amount * self.fraction)

    def note(self, text: str) -> None:
        self.whole.note(text)

    def say(self, text: str) -> None:
        self.whole.say(text)


class _LiveBar(Bar):
    def __init__(self, display: Progress, title: str, total: float) -> None:
        self.display = display
        self.total = total
        self.task = display.add_task(title, total=total, note="")

    def advance(self, amount: float = 1) -> None:
        self.display.advance(self.task, amount)

    def skip(self, amount: float) -> None:
        self.total -= amount
        self.display.update(self.task, total=self.total)

    def note(self, text: str) -> None:
        self.display.update(self.task, note=text)

    def say(self, text: str) -> None:
        self.display.console.out(text, highlight=False)


class _LoggedBar(Bar):
    def __init__(self, title: str, total: float) -> None:
        self.title = title
        self.total = total
        self.done = 0.0
        self.tenths_shown = 0
        self.text = ""
        self.start = time.monotonic()

    def advance(self, amount: float = 1) -> None:
        self.done += amount
        fraction = self.done / max(self.total, self.done) if self.done > 0 else 0.0
        fraction = min(1.0, fraction + _ROUNDING)
        tenths = int(10 * fraction)
        if tenths > self.tenths_shown:
            self.tenths_shown = tenths
            print(self._line(fraction), file=sys.stderr, flush=True)

    def _line(self, fraction: float) -> str:
        seconds = time.monotonic() - self.start
        elapsed = timedelta(seconds=round(seconds))
        remaining = timedelta(seconds=round(seconds * (1 - fraction) / fraction))
        return f"{self.title} {fraction:4.0%}  {elapsed} elapsed, {remaining} remaining  {self.text}"

    def skip(self, amount: float) -> None:
        self.total -= amount

    def note(self, text: str) -> None:
        self.text = text

    def say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(title: str, total: float, show: bool = True) -> Iterator[Bar]:
    console = Console(stderr=True)
    if not show:
        yield Bar()
    elif console.is_terminal or console.is_jupyter:
        columns = [BarColumn(bar_width=24), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()]
        title_column = TextColumn("{task.description}", markup=False)
        note_column = TextColumn("{task.fields[note]}", markup=False)
        with Progress(title_column, *columns, note_column, console=console, refresh_per_second=2) as display:
            yield _LiveBar(display, title, total)
    else:
        yield _LoggedBar(title, total)
