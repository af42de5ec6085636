"""Showing on stderr how far a scan is, and how long is left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

# Without a terminal, often enough to show life and seldom enough for a log file.
_SECONDS_BETWEEN_LINES = 10.0


class _Count:
    def __init__(self, done: int, total: int) -> None:
        self.done, self.total = done, total
        self._done_before, self._started = done, time.monotonic()

    def __str__(self) -> str:
        share = f"{100 * self.done // self.total}% of {self.total:,} points"
        seconds, computed = time.monotonic() - self._started, self.done - self._done_before
        if self.done == self.total:
            return f"{share}, in {timedelta(seconds=round(seconds))}"
        if not computed:
            return f"{share} already stored" if self.done else share
        left = seconds * (self.total - self.done) / computed
        return f"{share}, about {timedelta(seconds=round(left))} left"


@contextmanager
def showing_progress(show: bool | None, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each number of points finished.

    A terminal gets a bar unless `show` is False. Anything else gets lines if `show` is True.
    """
    count = _Count(done, total)
    if show is not False and sys.stderr is not None and sys.stderr.isatty():
        yield from _bar(count)
    elif show:
        yield from _lines(count)
    else:
        yield lambda points: None


def _bar(count: _Count) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    columns = ("Scanning", BarColumn(), "{task.description}")
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(str(count), total=count.total, completed=count.done)

        def advance(points: int) -> None:
            count.done += points
            bar.update(task, completed=count.done, description=str(count))

        yield advance


def _lines(count: _Count) -> Iterator[Callable[[int], None]]:
    next_line = 0.0

    def advance(points: int) -> None:
        nonlocal next_line
        count.done += points
        if time.monotonic() >= next_line or count.done == count.total:
            print(f"Scanning: {count}", file=sys.stderr, flush=True)
            next_line = time.monotonic() + _SECONDS_BETWEEN_LINES if points else 0.0

    if count.done:
        advance(0)
    yield advance
