"""Ctrl-C and SIGTERM end a run alike, and never in the middle of its bookkeeping."""

import contextlib
import signal
import threading
from collections.abc import Collection, Iterator
from concurrent import futures
from typing import Any

from jaxmmo.problems.calls import WAKE_SECONDS


class Terminated(KeyboardInterrupt, SystemExit):
    """SIGTERM. It is caught as Ctrl-C is; uncaught, it exits with the signal's usual status."""

    code = 128 + signal.SIGTERM


class _Held(threading.local):
    """A block in which a signal waits. Only the main thread, which gets signals, needs one."""

    depth, due = 0, None

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *_: Any) -> None:
        self.depth -= 1
        if self.due is not None and not self.depth:
            due, self.due = self.due, None
            raise due


held = _Held()


def _handle(number: int, _: Any) -> None:
    error = Terminated() if number == signal.SIGTERM else KeyboardInterrupt()
    if not held.depth or held.due is not None:  # A second one does not wait.
        raise error
    held.due = error  # type: ignore[assignment]


@contextlib.contextmanager
def handled() -> Iterator[None]:
    """A handler that the program has set for itself stays."""
    usual: dict[int, Any] = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGTERM: signal.SIG_DFL,
    }
    main = threading.current_thread() is threading.main_thread()
    ours = [number for number in usual if main and signal.getsignal(number) == usual[number]]
    try:
        for number in ours:
            signal.signal(number, _handle)
        yield
    finally:
        for number in ours:
            signal.signal(number, usual[number])


def wait_for(jobs: Collection[futures.Future[Any]]) -> None:
    """Waits until all the jobs are done, and raises the error of one that fails.

    It waits a moment at a time, since on Windows Ctrl-C cannot interrupt a wait with no time limit.
    """
    while jobs:
        done, jobs = futures.wait(jobs, WAKE_SECONDS, futures.FIRST_EXCEPTION)
        for job in done:
            job.result()
