"""Compiles the three programs of a run on a JAX problem: start, advance and finish.

The number of generations is an argument, not a shape, so one compilation serves every budget.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from jaxmmo.algorithms import State
from jaxmmo.algorithms.core import steps
from jaxmmo.base import tracing
from jaxmmo.kernels import compiler, lapack, platform
from jaxmmo.runner import program_cache
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled.layout import Layout
from jaxmmo.runner.start_and_finish import StartArguments, finish, start
from jaxmmo.runner.stored_programs import ProgramSet


class Programs(NamedTuple):
    """The compiled programs for one layout. `Layout.batched` describes their four arguments.

    Attributes:
        layout: How the runs of one call are spread over devices.
        start: Evaluates the first population of each run, and returns the states.
        advance: Takes the states through a number of generations. The old states are donated.
        finish: Returns the `Observation` of each state.
        state_shapes: The shapes of one run's state.
        generation_size: The evaluations in one generation of one run.
        peak_bytes: The most memory that one call needs on one device, as XLA estimates it.
    """

    layout: Layout
    start: Compiled
    advance: Compiled
    finish: Compiled
    state_shapes: State
    generation_size: int
    peak_bytes: int


def compile_programs(layout: Layout, batch: Batch, start_arguments: StartArguments) -> Programs:
    """The programs for runs of this batch. They are compiled only if the cache lacks them."""
    first_row = np.arange(1)
    fixed, varied = layout.parameters(batch.fixed, batch, first_row)

    is_on_mesh = layout.shared_mesh is not None
    lower = functools.partial(_lowered_on_mesh, layout) if is_on_mesh else compiler.lowered

    def build(programs: ProgramSet) -> Programs:
        parameters = layout.shapes(fixed), layout.shapes(varied, "run")
        keys = layout.shapes(batch.keys_of(layout.padded(first_row)), "run")

        def add(fn: Callable[..., Any], per_run: Any, shared: Any, **options: Any) -> Any:
            arguments = *parameters, per_run, layout.shapes(shared)
            return programs.add(fn.__name__, layout.batched(fn), *arguments, lower=lower, **options)

        # XLA compiles one program while the next is traced.
        with platform.targeting(layout.platform):
            states = layout.shapes(add(start, keys, start_arguments), "run")
            add(steps.advance, states, np.int32(0), donate_argnums=2)
            add(finish, states, None)
            one_state = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), states)
            generation_size = programs.fact(
                "generation size",
                lambda: steps.generation_size(batch.algorithm, one_state, fixed[1]),
            )
        return Programs(
            layout=layout,
            start=programs["start"],
            advance=programs["advance"],
            finish=programs["finish"],
            state_shapes=one_state,
            generation_size=generation_size,
            peak_bytes=programs.peak_bytes(),
        )

    data_shardings = tuple(map(layout.own_sharding, jax.tree.leaves(fixed[1].data)))
    signature = tracing.signature((varied, start_arguments))
    is_on_first_device = layout.devices == (jax.local_devices()[0],) and not is_on_mesh
    stored_name = (layout.width, layout.is_vectorized, signature) if is_on_first_device else None
    return program_cache.cached_program(
        (layout, data_shardings, signature), fixed, build, batch.algorithm_traces, stored_name
    )


def _lowered_on_mesh(
    layout: Layout, program: Callable[..., Any], *arguments: Any, **options: Any
) -> Lowered:
    """Lowers a program for a problem that spreads its own work over the layout's shared mesh."""
    options["out_shardings"] = layout.sharding()
    if layout.platform != "cpu":
        return compiler.lowered(program, *arguments, **options)
    # XLA may shard any operation of this program, and a native function cannot communicate between
    # devices. So the kernels take their plain form.
    program = lapack.single_threaded(program) if lapack.may_hang() else program
    return jax.jit(program, **options).lower(*arguments)
