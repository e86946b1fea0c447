"""The compiled programs that this process keeps in memory, for both kinds of evaluator.

`stored_programs.py` and `compilation_cache.py` are about the cache on disk.
"""

import contextlib
import gc
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import tracing
from jaxmmo.base.module import has_user_code
from jaxmmo.kernels import compiler
from jaxmmo.problems import Problem
from jaxmmo.runner import resources, stored_programs
from jaxmmo.runner.identity import algorithm_trace
from jaxmmo.runner.stored_programs import ProgramSet

T = TypeVar("T")

CACHE = tracing.LRUCache(32)
"""The most recently used sets of programs."""
_lock = threading.Lock()


def cached_program(
    name: Hashable,
    fixed: tuple[Algorithm, Problem],
    build: Callable[[ProgramSet], T],
    traces: dict[Hashable, tracing.Trace] | None = None,
    stored_name: Any = None,
) -> T:
    """The result of `build`, reused while the name, shapes, code and JAX's settings are the same.

    Args:
        name: Whatever else the programs depend on, such as their layout.
        fixed: The algorithm and the problem. The values of their leaves are not part of the key.
        build: Adds the programs to the set that it is given.
        traces: A user's algorithm may read globals that have changed since it was compiled. So it
            is traced once in each call of `minimize`, and that trace is part of the key. This
            dictionary keeps the trace for the rest of the call.
        stored_name: What stands for `name` in the cache on disk, if the programs may be kept there.
            It must be the same in every process when it is pickled.
    """
    with _lock:
        user_trace = None
        if has_user_code(fixed[0]):
            user_trace = algorithm_trace.cached_trace(*fixed, {} if traces is None else traces)
        key = (
            name,
            tracing.signature(fixed),
            user_trace,
            tracing.jax_settings(),
            compiler.settings(),
        )
        if (programs := CACHE.get(key)) is None:
            if resources.is_short_of_memory_maps():
                CACHE.halve()
                gc.collect()
            retracing = tracing.retracing() if user_trace else contextlib.nullcontext()
            with retracing, ProgramSet(stored_programs.path_for(stored_name, fixed)) as new_set:
                programs = CACHE.put(key, build(new_set))
        return programs
