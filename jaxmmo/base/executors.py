"""Adapts an executor that the user provides to the interface of `WorkerPool`."""

import math
import multiprocessing.pool
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

from jaxmmo.base.errors import InputError
from jaxmmo.base.remote_task import SentTask


def check_executor(executor: object) -> None:
    """Raises `InputError` unless this is an instance with `submit` or `apply_async`."""
    if isinstance(executor, type) or not any(
        callable(getattr(executor, method, None)) for method in ("submit", "apply_async")
    ):
        raise InputError(
            "executor must be a concurrent.futures executor, a multiprocessing.Pool or a Dask "
            f"Client; got {executor!r}. For a number of processes, use workers=."
        )


class UserExecutor:
    """Runs one function on a `concurrent.futures` executor, a multiprocessing pool or Dask.

    Attributes:
        size: How many calls the executor can run at once. It is infinite if that is unknown.
    """

    def __init__(self, fn: Callable[[Any], Any], executor: Any) -> None:
        is_pool = isinstance(executor, multiprocessing.pool.Pool)
        is_thread_pool = isinstance(executor, multiprocessing.pool.ThreadPool)
        has_processes = isinstance(executor, ProcessPoolExecutor) or (
            is_pool and not is_thread_pool
        )
        by_name = has_processes and "loky" not in type(executor).__module__
        self.fn, self.executor = SentTask(fn, by_name), executor
        if has_processes:
            try:  # Fail before any work starts if the function cannot be pickled.
                self.fn.pickled()
            except Exception as error:
                raise InputError(f"the function cannot be sent to the executor: {error}") from error
        self.size: float = getattr(executor, "_processes" if is_pool else "_max_workers", math.inf)
        # By default, a Dask client would answer a repeated call from its cache.
        if hasattr(executor, "get_executor"):
            self.executor = executor.get_executor(pure=False)

    def submit(self, argument: Any) -> Future[Any]:
        """Starts a call of the function, and returns its future."""
        if hasattr(self.executor, "submit"):
            return self.executor.submit(self.fn, argument)
        # A multiprocessing pool has no futures, so its callbacks complete one of ours.
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        self.executor.apply_async(self.fn, (argument,), {}, future.set_result, future.set_exception)
        return future

    def close(self) -> None:
        """Does nothing, because the executor belongs to the user, who may go on using it."""
