"""Progress of long work, on standard error: a bar on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

SECONDS_BETWEEN_LINES = 15.0

Advance = Callable[[int], None]
Forecast = Callable[[], float]


def duration(seconds: float) -> str:
    """A rounded length of time, such as "12 s", "5 min" or "1.5 h"."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


@contextmanager
def progress(
    description: str, total: int | None, done: int = 0, seconds_left: Forecast | None = None
) -> Iterator[Advance]:
    """Yield a function to call with each amount finished. Silent unless the logger shows INFO.

    `seconds_left` is for work whose units differ in length, where the pace so far would mislead.
    """
    if not log.isEnabledFor(logging.INFO):
        yield lambda amount: None
    elif sys.stderr.isatty():
        with _bar(description, total, done, seconds_left) as advance:
            yield advance
    else:
        yield _lines(description, total, done, seconds_left)


@contextmanager
def _bar(description: str, total: int | None, done: int, seconds_left: Forecast | None) -> Iterator[Advance]:
    from rich import progress as rich
    from rich.console import Console

    with rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("left"),
        rich.TextColumn("{task.fields[left]}") if seconds_left else rich.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(description, total=total, completed=done, left="")
        yield lambda amount: bar.update(task, advance=amount, left=seconds_left and duration(seconds_left()))


def _lines(description: str, total: int | None, done_before: int, seconds_left: Forecast | None) -> Advance:
    started = last_line = time.monotonic()
    done = done_before

    def advance(amount: int) -> None:
        nonlocal done, last_line
        done += amount
        now = time.monotonic()
        if now - last_line < SECONDS_BETWEEN_LINES or done == done_before:
            return
        last_line = now
        if total is None:
            log.info("%s: %s", description, f"{done:,}")
        else:
            left = (now - started) * (total - done) / (done - done_before)
            left = seconds_left() if seconds_left else left
            log.info("%s: %s of %s, about %s left", description, f"{done:,}", f"{total:,}", duration(left))

    return advance
