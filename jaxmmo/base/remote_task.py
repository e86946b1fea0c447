"""Sends a `Task` to other processes, in such a way that they draw different random numbers.

Pickling a noisy function copies its random generators too. Without care, every worker, or even
every call, would then draw the same noise.

Worker processes import this module, so it must not import JAX.
"""

import contextlib
import gc
import os
import pickle
import random
import sys
import threading
import uuid
from collections.abc import Callable
from typing import Any

from jaxmmo.base.task import TaskResult

_loaded = threading.local()
"""The task that a user's executor last sent to this thread, as `task` and `task_id`."""


def _random_generators() -> list[Any]:
    """Every random generator in this process, including the global ones of NumPy and Python."""
    numpy_random = sys.modules.get("numpy.random")
    classes = (random.Random, *([numpy_random.BitGenerator] if numpy_random else []))
    instances = (value for value in gc.get_objects() if issubclass(type(value), classes))
    return [value for value in instances if not isinstance(value, random.SystemRandom)]


def _reseed(generator: Any, stream: int) -> None:
    """Reseeds a generator in place, from its current state and the number of a random stream."""
    if isinstance(generator, random.Random):
        generator.seed(f"{generator.getrandbits(128)} {stream}")
    else:
        generator.state = type(generator)([*generator.random_raw(4).tolist(), stream]).state


class LoadedTask:
    """A task that has been unpickled in a worker, and given its own stream of random numbers.

    Each worker starts with a copy of the same generators, whether they came with the function or
    from a module that it imports. So every generator is reseeded when the task is loaded. Those
    that the first call creates are reseeded after that call.

    Args:
        pickled: The pickled `Task`.
        stream: A number that no other worker has. With 0, the generators are left as they are.
        shares_process: Whether this is the process that sent the task. If so, only the generators
            that unpickling creates are reseeded, since the others belong to the caller.
    """

    def __init__(self, pickled: bytes, stream: int, shares_process: bool = False) -> None:
        self.stream = stream
        self.rescan_after_call = not shares_process
        # The generators, by id, that are already reseeded or that must be left alone.
        self.handled = {id(g): g for g in _random_generators()} if shares_process else {}
        self.task = pickle.loads(pickled)
        self._reseed_new_generators()

    def _reseed_new_generators(self) -> None:
        if not self.stream:
            return
        for generator in _random_generators():
            if id(generator) not in self.handled:
                self.handled[id(generator)] = generator
                _reseed(generator, self.stream)

    def __call__(self, design: Any) -> TaskResult:
        returned = self.task(design)
        if self.rescan_after_call:
            self.rescan_after_call = False
            self._reseed_new_generators()
        return self.task.sendable(returned)


class SentTask:
    """Wraps a task for a user's executor, so that each worker unpickles the task only once.

    An executor pickles its function again for every call. Each call would then start from the same
    state of any generator in the function, and draw the same noise. This wrapper is unpickled as a
    `_ReceivedTask`, which prevents that. An executor of threads pickles nothing, and calls the task
    directly.

    Args:
        task: The task to run.
        by_name: Whether to send only the function's name where that works, as the standard
            library's pools do. The function then reads the globals that the pool's initializer set.
    """

    def __init__(self, task: Callable[[Any], TaskResult], by_name: bool) -> None:
        self.task, self.by_name, self.task_id = task, by_name, uuid.uuid4().hex
        self._pickled: bytes | None = None

    def __call__(self, design: Any) -> TaskResult:
        return self.task(design)

    def pickled(self) -> bytes:
        """The pickled task. It is pickled at the first call, and the bytes are reused."""
        import cloudpickle

        if self._pickled is None and self.by_name:
            with contextlib.suppress(Exception):  # A lambda or a local function has no name.
                self._pickled = pickle.dumps(self.task)
        self._pickled = self._pickled or cloudpickle.dumps(self.task)
        return self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _ReceivedTask, (self.task_id, self.pickled(), os.getpid())


class _ReceivedTask:
    """A `SentTask` as a worker receives it. It reuses the task that the worker has loaded."""

    def __init__(self, task_id: str, pickled: bytes, sender_pid: int) -> None:
        self.task_id, self.pickled, self.sender_pid = task_id, pickled, sender_pid

    def __call__(self, design: Any) -> TaskResult:
        if getattr(_loaded, "task_id", None) != self.task_id:
            shares_process = os.getpid() == self.sender_pid
            _loaded.task = LoadedTask(self.pickled, uuid.uuid4().int, shares_process)
            _loaded.task_id = self.task_id
        return _loaded.task(design)
