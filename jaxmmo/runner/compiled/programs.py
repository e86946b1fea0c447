"""The three compiled programs of a run: start, advance and finish.

The number of generations is an argument, not a shape, so one compilation serves every budget.
"""

import contextlib
import gc
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.algorithms.core import steps
from jaxmmo.base import tracing
from jaxmmo.base.module import has_user_code
from jaxmmo.kernels import compiler, platform
from jaxmmo.problems import Problem
from jaxmmo.runner import resources, signals
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled.layout import Layout
from jaxmmo.runner.identity import algorithm_trace
from jaxmmo.runner.stages import finish, start


class Programs(NamedTuple):
    layout: Layout
    start: Any
    advance: Any
    finish: Any
    state: Any
    """The shapes of one run's state."""
    generation_size: int
    bytes: int
    """The most that one call holds on one device."""


_compiled, _lock = tracing.LRUCache(32), threading.Lock()


def cached_program(
    name: Hashable,
    fixed: tuple[Algorithm, Problem],
    build: Callable[[], Any],
    traces: dict[Any, tracing.Trace] | None = None,
) -> Any:
    """`build()`, unless that was done for this name, these shapes and this code of the user's.

    A user's algorithm may read what has since changed, so it is traced once in each call of
    `minimize`. `traces` holds that trace for the rest of the call.
    """
    with _lock:
        code = None
        if has_user_code(fixed[0]):
            code = algorithm_trace.cached(*fixed, {} if traces is None else traces)
        key = name, tracing.signature(fixed), code, tracing.jax_settings()
        if (found := _compiled.get(key)) is None:
            if resources.short_of_maps():
                _compiled.halve()
                gc.collect()
            with tracing.retracing() if code else contextlib.nullcontext():
                found = _compiled.keep(key, build())
        return found


def compile_programs(layout: Layout, batch: Batch, shared: Any) -> Programs:
    rows = np.arange(1)
    fixed, varied = layout.parameters(batch.fixed, batch, rows)

    def build() -> Programs:
        given = layout.shapes(fixed), layout.shapes(varied, "run")
        keys = layout.shapes(batch.keys_of(layout.filled(rows)), "run")

        def lowered(fn: Any, own: Any, last: Any, **options: Any) -> Any:
            return compiler.lowered(layout.spread(fn), *given, own, layout.shapes(last), **options)

        # XLA compiles one while the next is traced.
        with ThreadPoolExecutor(3) as pool, platform.targeting(layout.platform):
            first = lowered(start, keys, shared)
            jobs, state = [pool.submit(first.compile)], layout.shapes(first.out_info, "run")
            jobs.append(
                pool.submit(lowered(steps.advance, state, np.int32(0), donate_argnums=2).compile)
            )
            jobs.append(pool.submit(lowered(finish, state, None).compile))
            one = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), state)
            size = steps.generation_size(batch.algorithm, one, fixed[1])
            signals.wait_for(jobs)
        a, b, c = (job.result() for job in jobs)
        return Programs(layout, a, b, c, one, size, max(map(_bytes, (a, b, c))))

    return cached_program((layout, tracing.signature((varied, shared))), fixed, build, batch.traces)


def _bytes(program: Any) -> int:
    if not (use := program.memory_analysis()):
        return 0
    held = use.argument_size_in_bytes + use.output_size_in_bytes - use.alias_size_in_bytes
    return use.temp_size_in_bytes + held
