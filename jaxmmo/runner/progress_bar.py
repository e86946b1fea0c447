"""Shows progress on standard error: a bar on a terminal, and plain lines anywhere else.

It also says when a long wait is due to compiling.
"""

import contextlib
import logging
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator

_NOTICE_AFTER_SECONDS = 2
_NOTICE_INTERVAL_SECONDS = 60
"""A study may compile many times in a row, and one notice a minute is enough for that."""
_noticed_at = -math.inf


class PlainProgress:
    """Prints a line with the share done and the time left, at most every ten seconds.

    The rate is measured from the first report of progress, so that compiling does not count.

    Attributes:
        label: The text at the start of each line.
        total: The amount of work in all.
        done: The amount of work so far.
    """

    def __init__(self, label: str, total: float) -> None:
        self.label, self.total, self.done = label, total, 0.0
        self._lock, self._printed_at = threading.Lock(), time.monotonic()
        self._first_report: tuple[float, float] | None = None
        """The time of the first progress, and the amount that was done then."""

    def advance(self, amount: float) -> None:
        """Adds to the work done. It may be called from any thread."""
        with self._lock:
            self.done, now = self.done + amount, time.monotonic()
            if self.done <= 0:
                return
            self._first_report = self._first_report or (now, self.done)
            first_time, first_done = self._first_report
            elapsed, done_since = now - first_time, self.done - first_done
            if now - self._printed_at > 10 and elapsed > 2 and done_since > 0:
                left = elapsed * max(self.total - self.done, 0) / done_since
                share, self._printed_at = self.done / self.total, now
                print(f"{self.label}: {share:.0%}, about {left:.0f} s left", file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str, total: float, show: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each further amount of work done, out of `total`."""
    if not show or not total:
        yield lambda amount: None
    elif sys.stderr.isatty():
        from rich import console, markup, progress

        columns = *progress.Progress.get_default_columns(), progress.TextColumn("left")
        with progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True
        ) as bar:
            task = bar.add_task(markup.escape(label), total=total)
            yield lambda amount: bar.advance(task, amount)
    else:
        began, lines = time.monotonic(), PlainProgress(label, total)
        print(f"{label}: started", file=sys.stderr)
        yield lines.advance
        print(f"{label}: 100% in {time.monotonic() - began:.1f} s", file=sys.stderr)


@contextlib.contextmanager
def compile_notice(seconds_so_far: float) -> Iterator[None]:
    """Logs a notice if the block brings a call's time spent on compiling to over two seconds."""
    timer = threading.Timer(_NOTICE_AFTER_SECONDS - seconds_so_far, _log_compile_notice)
    if seconds_so_far < _NOTICE_AFTER_SECONDS:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _log_compile_notice() -> None:
    global _noticed_at
    if time.monotonic() - _noticed_at > _NOTICE_INTERVAL_SECONDS:
        _noticed_at = time.monotonic()
        logging.getLogger("jaxmmo").warning(
            "jaxmmo is compiling the algorithm. Later calls with the same shapes will reuse it."
        )
