"""A progress bar on standard error."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator


class PlainProgress:
    """A line every ten seconds. The pace is taken from the first report, when compiling is over."""

    def __init__(self, label: str, total: float) -> None:
        self.label, self.total, self.lock = label, total, threading.Lock()
        self.done, self.shown = 0.0, time.monotonic()
        self.first: tuple[float, float] | None = None

    def advance(self, amount: float) -> None:
        with self.lock:
            self.done, now = self.done + amount, time.monotonic()
            if self.done <= 0:
                return
            since, before = self.first = self.first or (now, self.done)
            if now - self.shown > 10 and now - since > 2 and self.done > before:
                left = (now - since) * max(self.total - self.done, 0) / (self.done - before)
                share, self.shown = self.done / self.total, now
                print(f"{self.label}: {share:.0%}, about {left:.0f} s left", file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str, total: float, show: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each amount done."""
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
        began, log = time.monotonic(), PlainProgress(label, total)
        print(f"{label}: started", file=sys.stderr)
        yield log.advance
        print(f"{label}: 100% in {time.monotonic() - began:.1f} s", file=sys.stderr)
