"""The users' executors, behind the same two methods as `Workers`."""

import math
import multiprocessing.pool
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

from jaxmmo.base.errors import InputError
from jaxmmo.base.remote_task import SentTask


def check_executor(executor: Any) -> None:
    if isinstance(executor, type) or not any(
        callable(getattr(executor, method, None)) for method in ("submit", "apply_async")
    ):
        raise InputError(
            "executor must be a concurrent.futures executor, a multiprocessing.Pool or a Dask "
            f"Client; got {executor!r}. For a number of processes, use workers=."
        )


class UserExecutor:
    """Runs one function on a user's executor, which stays open. `size` is infinite if unknown."""

    def __init__(self, fn: Callable[[Any], Any], executor: Any) -> None:
        is_pool = isinstance(executor, multiprocessing.pool.Pool)
        threads = isinstance(executor, multiprocessing.pool.ThreadPool)
        has_processes = isinstance(executor, ProcessPoolExecutor) or (is_pool and not threads)
        by_name = has_processes and "loky" not in type(executor).__module__
        self.fn, self.executor = SentTask(fn, by_name), executor
        if has_processes:
            try:
                self.fn.pickled()
            except Exception as error:
                raise InputError(f"the function cannot be sent to the executor: {error}") from error
        self.size: float = getattr(executor, "_processes" if is_pool else "_max_workers", math.inf)
        if hasattr(executor, "get_executor"):  # Dask, which would answer a repeat from its cache.
            self.executor = executor.get_executor(pure=False)

    def submit(self, argument: Any) -> Future[Any]:
        if hasattr(self.executor, "submit"):
            return self.executor.submit(self.fn, argument)
        job: Future[Any] = Future()
        job.set_running_or_notify_cancel()
        self.executor.apply_async(self.fn, (argument,), {}, job.set_result, job.set_exception)
        return job

    def close(self) -> None:
        """The executor is the user's to close."""
