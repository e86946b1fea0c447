"""Worker processes that can be replaced one at a time. Workers import this, so it needs no JAX.

Each is a loky executor of one process, since a shared one breaks whole when a process dies.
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

_WATCH_SECONDS, _REAP_SECONDS = 0.2, 0.2
_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS"),
)
_starting = threading.Lock()
"""Held while a worker is started, since that changes a flag of the whole process."""
_streams = itertools.count()
"""Numbers the workers that this process starts, so that no two draw the same noise."""
_task: Any = None
"""In a worker: the arguments of its `LoadedTask`, until that is first needed."""


def _environment(workers: int) -> dict[str, str]:
    """Each worker gets a share of the cores, and takes GPU memory only as it needs it.

    What the user has set stays. loky would replace a worker that has grown by 300 MB, taking a
    simulator's model for a leak.
    """
    share = dict.fromkeys(_THREAD_LIMITS, str(max(machine.cores() // workers, 1)))
    wanted = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**62)}
    # OMP_NUM_THREADS is the default of the others, so they must not override the user's value.
    wanted |= {} if "OMP_NUM_THREADS" in os.environ else share
    return {name: value for name, value in wanted.items() if name not in os.environ}


@contextlib.contextmanager
def _children_allowed() -> Iterator[None]:
    """A daemon process, such as a Dask worker, may not have children, which it would leave behind
    when it is killed. Ours end themselves when their parent goes, so that reason does not apply."""
    with _starting:
        process = multiprocessing.current_process()
        was_daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = was_daemon


def _kill_group(leader: int) -> None:
    with contextlib.suppress(AttributeError, OSError):  # Windows has no groups.
        os.killpg(leader, signal.SIGKILL)


def _enlist(pickled: bytes, stream: int, parent: int) -> None:
    """A group of its own holds all that the worker starts, and dies if the parent is killed."""
    global _task
    _task = pickled, stream

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        _kill_group(os.getpid())

    if hasattr(os, "setsid"):
        os.setsid()
        threading.Thread(target=watch, daemon=True).start()


def _ready() -> int:
    global _task
    if isinstance(_task, tuple):
        _task = LoadedTask(*_task)
    return os.getpid()


def _call(argument: Any) -> Any:
    try:
        return _task(argument)
    finally:  # A worker is ended by a kill, which would lose what it had printed.
        sys.stdout.flush()


class _Worker:
    def __init__(self, pickled: bytes, environment: dict[str, str]) -> None:
        import loky

        arguments = pickled, next(_streams), os.getpid()
        self.pool = loky.ProcessPoolExecutor(
            1, initializer=_enlist, initargs=arguments, env=environment
        )
        self.pid: int | None = None
        self.lock = threading.Lock()
        with _children_allowed():
            self.pool.submit(_ready)

    def call(self, argument: Any, timeout: float | None) -> Any:
        try:  # Start-up must not count against the timeout.
            self.pid = self.pool.submit(_ready).result()
        except BrokenExecutor:
            raise
        except Exception as error:
            raise InputError(
                f"a worker process cannot load the function ({type(error).__name__}: {error})"
            ) from error
        job = self.pool.submit(_call, argument)
        if not wait([job], timeout).done:
            raise _Late
        return job.result()

    def kill(self) -> None:
        import psutil

        with self.lock:
            if pid := self.pid:
                # Its programs first, while it is there to reap them.
                with contextlib.suppress(psutil.Error):
                    programs = psutil.Process(pid).children(recursive=True)
                    for program in programs:
                        with contextlib.suppress(psutil.Error):
                            program.kill()
                    psutil.wait_procs(programs, _REAP_SECONDS)
                _kill_group(pid)
            self.pid = None
            self.pool.shutdown(kill_workers=True)


class _Late(Exception):
    pass


class Workers:
    """Runs one function in `size` processes. A call that hangs or crashes costs only its own."""

    def __init__(self, fn: Callable[[Any], Any], size: int, timeout: float | None) -> None:
        import cloudpickle

        try:
            self.pickled = cloudpickle.dumps(fn)
        except Exception as error:
            raise InputError(
                f"the function cannot be sent to a worker process ({error}). Open files, locks "
                "and connections inside it, or use executor=ThreadPoolExecutor(n)."
            ) from error
        self.size, self.timeout, self.lock = size, timeout, threading.Lock()
        self.threads, self.all, self.closed = ThreadPoolExecutor(size), set[_Worker](), False
        self.idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for _ in range(size):
            self._hire()

    def _hire(self) -> None:
        with self.lock:
            if not self.closed:
                self.all.add(worker := _Worker(self.pickled, _environment(self.size)))
                self.idle.put(worker)

    def submit(self, argument: Any) -> Future[Any]:
        """The caller keeps to `size` calls at a time."""
        return self.threads.submit(self._call, argument)

    def _call(self, argument: Any) -> Any:
        worker, sound = self.idle.get_nowait(), True
        try:
            return worker.call(argument, self.timeout)
        except _Late:
            sound = False
            raise EvaluationError(f"timeout: no answer within {self.timeout:g} s") from None
        except BrokenExecutor as error:
            sound, code = False, str(error).partition("workers are ")[2].partition("\n")[0]
            cause = code.strip("{}.") or str(error).partition("\n")[0]
            raise EvaluationError(f"the worker process crashed: {cause}") from None
        finally:
            if sound:
                self.idle.put(worker)
            else:
                worker.kill()
                self.all.discard(worker)
                self._hire()

    def close(self) -> None:
        with self.lock:
            self.closed = True
        with ThreadPoolExecutor(self.size) as killers:
            list(killers.map(_Worker.kill, list(self.all)))
        self.threads.shutdown(cancel_futures=True)
