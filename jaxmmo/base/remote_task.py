"""A user's function in another process. Workers import this, so it needs no JAX."""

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

from jaxmmo.base.task import Returned

_loaded = threading.local()
"""The latest function that a user's executor sent to this thread."""


def _generators() -> list[Any]:
    """Every random generator in this process, NumPy's and Python's global ones among them."""
    numpy_random = sys.modules.get("numpy.random")
    kinds = (random.Random, *([numpy_random.BitGenerator] if numpy_random else []))
    found = (value for value in gc.get_objects() if issubclass(type(value), kinds))
    return [value for value in found if not isinstance(value, random.SystemRandom)]


def _branch(generator: Any, stream: int) -> None:
    """Moves a generator to a stream of its own, which its old state and `stream` decide."""
    if isinstance(generator, random.Random):
        generator.seed(f"{generator.getrandbits(128)} {stream}")
    else:
        generator.state = type(generator)([*generator.random_raw(4).tolist(), stream]).state


class LoadedTask:
    """A task that has been unpickled in a worker, whose noise is not that of the other workers.

    Each worker starts with a copy of the same generators, whether they came with the function or
    from a module that it imports. So each copy is moved to a stream of its own: once the function
    is loaded, and again after its first call, for the generators that this call made.

    Args:
        stream: A number that no other worker has. With 0 the generators are left as they are.
        shares_process: The process is the caller's own, whose generators must not be touched.
    """

    def __init__(self, pickled: bytes, stream: int, shares_process: bool = False) -> None:
        self.stream, self.is_new = stream, not shares_process
        self.branched = {id(g): g for g in _generators()} if shares_process else {}
        self.task = pickle.loads(pickled)
        self._branch_new_generators()

    def _branch_new_generators(self) -> None:
        for generator in _generators() if self.stream else ():
            if id(generator) not in self.branched:
                _branch(self.branched.setdefault(id(generator), generator), self.stream)

    def __call__(self, design: Any) -> Returned:
        returned = self.task(design)
        if self.is_new:
            self.is_new = False
            self._branch_new_generators()
        return self.task.sendable(returned)


class SentTask:
    """A task for a user's executor. A thread calls it as it is, and a process loads it once.

    An executor pickles the function again for every call. Each call would otherwise start from
    the same state of any generator in it, and so draw the same noise.

    Args:
        by_name: Send only the function's name where that works, as the standard library's pools
            do. It then reads the globals that the pool's initializer has set.
    """

    def __init__(self, task: Callable[[Any], Returned], by_name: bool) -> None:
        self.task, self.by_name, self.name = task, by_name, uuid.uuid4().hex
        self._pickled: bytes | None = None

    def __call__(self, design: Any) -> Returned:
        return self.task(design)

    def pickled(self) -> bytes:
        import cloudpickle

        if self._pickled is None and self.by_name:
            with contextlib.suppress(Exception):  # A lambda or a local function has no name.
                self._pickled = pickle.dumps(self.task)
        self._pickled = self._pickled or cloudpickle.dumps(self.task)
        return self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _ReceivedTask, (self.name, self.pickled(), os.getpid())


class _ReceivedTask:
    def __init__(self, name: str, pickled: bytes, sender: int) -> None:
        self.name, self.pickled, self.sender = name, pickled, sender

    def __call__(self, design: Any) -> Returned:
        if getattr(_loaded, "name", None) != self.name:
            _loaded.task = LoadedTask(self.pickled, uuid.uuid4().int, os.getpid() == self.sender)
            _loaded.name = self.name
        return _loaded.task(design)
