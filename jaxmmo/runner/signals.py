"""Makes SIGTERM end a run as Ctrl-C does, and keeps both from interrupting its bookkeeping."""

import contextlib
import signal
import threading
from collections.abc import Collection, Iterator
from concurrent import futures
from types import FrameType
from typing import Any

from jaxmmo.problems.calls import WAKE_SECONDS


class Terminated(KeyboardInterrupt, SystemExit):
    """Raised for SIGTERM. It is caught as Ctrl-C is. If not, Python exits with the usual status."""

    code = 128 + signal.SIGTERM


class _Deferral(threading.local):
    """A context manager that puts off a signal's exception until the outermost block ends.

    Each thread has its own attributes. Only the main thread gets signals, so only its blocks count.

    Attributes:
        depth: How many blocks the thread is inside.
        exception: The exception that is waiting to be raised.
    """

    depth = 0
    exception: KeyboardInterrupt | None = None

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        if self.exception is not None and not self.depth:
            exception, self.exception = self.exception, None
            raise exception


deferred = _Deferral()
"""Within `handlers_installed`, one signal cannot interrupt a block `with signals.deferred:`."""


def _handle(number: int, _: FrameType | None) -> None:
    exception = Terminated() if number == signal.SIGTERM else KeyboardInterrupt()
    if not deferred.depth or deferred.exception is not None:  # A second signal does not wait.
        raise exception
    deferred.exception = exception


@contextlib.contextmanager
def handlers_installed() -> Iterator[None]:
    """Handles SIGINT and SIGTERM during the block, unless the user's program has its own handler.

    It does nothing outside the main thread, where Python allows no handler to be set.
    """
    defaults: dict[int, Any] = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGTERM: signal.SIG_DFL,
    }
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in defaults if is_main and signal.getsignal(n) == defaults[n]]
    try:
        for number in numbers:
            signal.signal(number, _handle)
        yield
    finally:
        for number in numbers:
            signal.signal(number, defaults[number])


def wait_for(tasks: Collection[futures.Future[Any]]) -> None:
    """Waits until all the tasks are done, and raises the error of one that fails.

    It waits a moment at a time, since on Windows Ctrl-C cannot interrupt a wait with no time limit.
    """
    while tasks:
        done, tasks = futures.wait(tasks, WAKE_SECONDS, futures.FIRST_EXCEPTION)
        for task in done:
            task.result()
