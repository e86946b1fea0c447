"""A pool of worker processes, in which a worker that hangs or crashes is replaced on its own.

Each worker is a separate loky executor with one process, because a shared executor fails all its
calls when any of its processes dies.

Worker processes import this module, so it must not import JAX.
"""

import contextlib
import itertools
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from typing import Any

from jaxmmo.base import machine
from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.base.remote_task import LoadedTask

_PARENT_POLL_SECONDS = 0.2
"""How often a worker checks that its parent process is still alive."""
_REAP_SECONDS = 0.2
"""How long to wait for a worker's subprocesses to exit after they are killed."""
_THREAD_COUNT_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS"),
)
"""The environment variables that limit the threads of numerical libraries."""
_start_lock = threading.Lock()
"""Held while a worker is started, because `_children_allowed` changes a flag of the process."""
_streams = itertools.count()
"""Numbers the workers that this process starts, so that no two draw the same noise."""
_task: Any = None
"""In a worker process, its `LoadedTask`. Until `_load_task` runs, it is that task's arguments."""


def _environment(workers: int) -> dict[str, str]:
    """The environment variables to set in each of this many workers. The user's values are kept.

    Each worker gets an equal share of the cores, and takes GPU memory only as it needs it. loky's
    check for memory leaks is disabled. It replaces a worker that has grown by 300 MB, which a
    simulator may do just by loading its model.
    """
    thread_counts = dict.fromkeys(_THREAD_COUNT_VARIABLES, str(max(machine.cores() // workers, 1)))
    variables = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**62)}
    # OMP_NUM_THREADS is the default of the others, so they must not override the user's value.
    variables |= {} if "OMP_NUM_THREADS" in os.environ else thread_counts
    return {name: value for name, value in variables.items() if name not in os.environ}


@contextlib.contextmanager
def _children_allowed() -> Iterator[None]:
    """Lets this process start workers even if it is a daemon, as a Dask worker is.

    Python forbids that because a killed daemon would leave its children running. Our workers exit
    by themselves when their parent dies, so that reason does not apply.
    """
    with _start_lock:
        process = multiprocessing.current_process()
        was_daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = was_daemon


def _kill_group(leader: int) -> None:
    with contextlib.suppress(AttributeError, OSError):  # Windows has no process groups.
        os.killpg(leader, signal.SIGKILL)


def _initialize_worker(pickled: bytes, stream: int, parent: int) -> None:
    """Runs in a new worker. It stores the task, and makes the worker lead a new process group.

    The group includes the programs that the user's function starts, so they can be killed together.
    A thread kills the group if the parent process dies.
    """
    global _task
    _task = pickled, stream

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_POLL_SECONDS)
        _kill_group(os.getpid())

    if hasattr(os, "setsid"):
        os.setsid()
        threading.Thread(target=exit_with_parent, daemon=True).start()


def _load_task() -> int:
    """Runs in a worker. It unpickles the task at the first call, and returns the process id."""
    global _task
    if isinstance(_task, tuple):
        _task = LoadedTask(*_task)
    return os.getpid()


def _run_task(argument: Any) -> Any:
    """Runs in a worker, and calls the task."""
    try:
        return _task(argument)
    finally:  # A worker is ended by a kill, which would lose what it had printed.
        sys.stdout.flush()


class _Worker:
    """One worker process, as its parent sees it. It starts loading the task at once."""

    def __init__(self, pickled: bytes, environment: dict[str, str]) -> None:
        import loky

        arguments = pickled, next(_streams), os.getpid()
        self.pool = loky.ProcessPoolExecutor(
            1, initializer=_initialize_worker, initargs=arguments, env=environment
        )
        self.pid: int | None = None
        self.lock = threading.Lock()
        with _children_allowed():
            self.pool.submit(_load_task)

    def call(self, argument: Any, timeout: float | None) -> Any:
        """Runs the task in this worker, and waits for its result for at most `timeout` seconds."""
        try:  # Start-up must not count against the timeout.
            self.pid = self.pool.submit(_load_task).result()
        except BrokenExecutor:
            raise
        except Exception as error:
            raise InputError(
                f"a worker process cannot load the function ({type(error).__name__}: {error})"
            ) from error
        future = self.pool.submit(_run_task, argument)
        if not wait([future], timeout).done:
            raise _Timeout
        return future.result()

    def kill(self) -> None:
        """Kills this worker and every program that it has started."""
        import psutil

        with self.lock:
            if pid := self.pid:
                # Kill the worker's subprocesses first, while it is still alive to reap them.
                with contextlib.suppress(psutil.Error):
                    children = psutil.Process(pid).children(recursive=True)
                    for child in children:
                        with contextlib.suppress(psutil.Error):
                            child.kill()
                    psutil.wait_procs(children, _REAP_SECONDS)
                _kill_group(pid)
            self.pid = None
            self.pool.shutdown(kill_workers=True)


class _Timeout(Exception):
    """A call took too long. Unlike `TimeoutError`, the user's function cannot raise this."""


class WorkerPool:
    """Runs one function in several processes. A call that hangs or crashes affects no other call.

    Args:
        fn: The task to run. It is sent to the workers with cloudpickle.
        size: The number of processes.
        timeout: The time limit of one call in seconds, or None for no limit.
    """

    def __init__(self, fn: Callable[[Any], Any], size: int, timeout: float | None) -> None:
        import cloudpickle

        try:
            self.pickled = cloudpickle.dumps(fn)
        except Exception as error:
            raise InputError(
                f"the function cannot be sent to a worker process ({error}). Open files, locks "
                "and connections inside it, or use executor=ThreadPoolExecutor(n)."
            ) from error
        self.size, self.timeout = size, timeout
        self.lock = threading.Lock()
        self.closed = False
        self.threads = ThreadPoolExecutor(size)
        """Each call has a thread in this process, which waits for a worker's answer."""
        self.workers: set[_Worker] = set()
        self.idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for _ in range(size):
            self._start_worker()

    def _start_worker(self) -> None:
        with self.lock:
            if not self.closed:
                self.workers.add(worker := _Worker(self.pickled, _environment(self.size)))
                self.idle.put(worker)

    def submit(self, argument: Any) -> Future[Any]:
        """Starts a call, and returns its future. At most `size` calls may be pending at a time.

        The future raises `EvaluationError` if the call times out or its worker crashes.
        """
        return self.threads.submit(self._call_idle_worker, argument)

    def _call_idle_worker(self, argument: Any) -> Any:
        """Runs one call, and replaces the worker if it timed out or crashed."""
        worker, is_usable = self.idle.get_nowait(), True
        try:
            return worker.call(argument, self.timeout)
        except _Timeout:
            is_usable = False
            raise EvaluationError(f"timeout: no answer within {self.timeout:g} s") from None
        except BrokenExecutor as error:
            is_usable = False
            # loky gives the exit codes only in the text of its message.
            exit_codes = str(error).partition("workers are ")[2].partition("\n")[0]
            cause = exit_codes.strip("{}.") or str(error).partition("\n")[0]
            raise EvaluationError(f"the worker process crashed: {cause}") from None
        finally:
            if is_usable:
                self.idle.put(worker)
            else:
                worker.kill()
                self.workers.discard(worker)
                self._start_worker()

    def close(self) -> None:
        """Kills all the workers, including those that are in the middle of a call."""
        with self.lock:
            self.closed = True
        with ThreadPoolExecutor(self.size) as killers:
            list(killers.map(_Worker.kill, list(self.workers)))
        self.threads.shutdown(cancel_futures=True)
